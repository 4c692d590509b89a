//! Builds the stand-ins for hardware in `tests/mocks` and `tests/soapy`.

use std::process::Command;

use crate::support::{exited, has_tools};

/// Compiles `source`, a path within `tests`, to a shared library, and returns that library's path.
/// `None` if there is no compiler.
pub fn build(source: &str, libraries: &[&str]) -> Option<String> {
    let compiler = if source.ends_with(".c") { "gcc" } else { "g++" };
    has_tools(&[compiler]).then(|| {
        let name = source.replace(['/', '.'], "-");
        let library = format!("{}/lib{name}.so", env!("CARGO_TARGET_TMPDIR"));
        // Renamed into place, since another test process may have the last one loaded.
        let fresh = format!("{library}.{}", std::process::id());
        let source = format!("{}/tests/{source}", env!("CARGO_MANIFEST_DIR"));
        let mut compile = Command::new(compiler);
        compile.args(["-O1", "-shared", "-fPIC", &source, "-o", &fresh]);
        exited(compile.args(libraries).output().unwrap(), 0);
        std::fs::rename(fresh, &library).unwrap();
        library
    })
}
