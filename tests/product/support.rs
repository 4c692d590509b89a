//! What the tests share: a scratch folder to run the binary in, and processes that cannot outlive
//! their test.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Only a hung process takes this long, however loaded the machine.
const PATIENCE: Duration = Duration::from_secs(180);

/// A temporary folder that commands run in, so that tests name their files by bare names.
/// Arguments are given as one string and split at white space.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Writes a file of random bytes, the same for the same length, and returns them.
    pub fn random_file(&self, name: &str, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        Xoshiro256PlusPlus::seed_from_u64(length as u64).fill_bytes(&mut bytes);
        self.write(name, &bytes);
        bytes
    }

    /// Any program, set to run in this folder.
    pub fn tool(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .stdin(Stdio::null())
            // No test may find, let alone sound, a real device.
            .env("ALSA_CONFIG_PATH", "/dev/null")
            .env("SOAPY_SDR_ROOT", self.0.path());
        command
    }

    pub fn polarline(&self, arguments: &str) -> Command {
        self.tool(env!("CARGO_BIN_EXE_polarline"), arguments)
    }

    /// Runs `polarline`, which must exit 0.
    #[track_caller]
    pub fn succeeds(&self, arguments: &str) -> Output {
        exited(Running::start(&mut self.polarline(arguments)).wait(), 0)
    }

    /// Runs `polarline`, which must exit with `status`, and returns its standard error.
    #[track_caller]
    pub fn fails(&self, arguments: &str, status: i32) -> String {
        let output = Running::start(&mut self.polarline(arguments)).wait();
        stderr(&exited(output, status))
    }

    /// Runs sox, with repeatable dither and noise.
    #[track_caller]
    pub fn sox(&self, arguments: &str) -> Output {
        let mut sox = self.tool("sox", &format!("-R {arguments}"));
        exited(sox.output().unwrap(), 0)
    }
}

/// A process in the background, killed if its test ends first. What it prints goes to files, so
/// it never blocks on a full pipe.
pub struct Running {
    child: Child,
    logs: Scratch,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let logs = Scratch::new();
        let child = command
            .stdout(File::create(logs.path("stdout")).unwrap())
            .stderr(File::create(logs.path("stderr")).unwrap())
            .spawn()
            .unwrap();
        Self { child, logs }
    }

    /// The same, but what it prints goes where the test says.
    #[cfg(all(feature = "audio", target_os = "linux"))]
    pub fn start_with(command: &mut Command, out: impl Into<Stdio>, log: impl Into<Stdio>) -> Self {
        let logs = Scratch::new();
        for name in ["stdout", "stderr"] {
            logs.write(name, "");
        }
        let child = command.stdout(out).stderr(log).spawn().unwrap();
        Self { child, logs }
    }

    #[cfg(all(feature = "audio", target_os = "linux"))]
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends signals by name, such as `INT`, one straight after another.
    pub fn signal(&self, names: &str) {
        let kill = format!(
            "for name in {names}; do kill -$name {}; done",
            self.child.id()
        );
        let status = Command::new("sh").args(["-c", &kill]).status().unwrap();
        assert!(status.success());
    }

    /// Waits until the process has written `text` to standard error.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        let log = || String::from_utf8_lossy(&self.logs.read("stderr")).into_owned();
        let seen = eventually(|| log().contains(text).then_some(()));
        assert!(seen.is_some(), "never logged {text:?}:\n{}", log());
    }

    #[track_caller]
    pub fn wait(mut self) -> Output {
        let status = eventually(|| self.child.try_wait().unwrap());
        let (stdout, stderr) = (self.logs.read("stdout"), self.logs.read("stderr"));
        let Some(status) = status else {
            panic!("the process hung:\n{}", String::from_utf8_lossy(&stderr));
        };
        Output {
            status,
            stdout,
            stderr,
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Polls until `check` gives a value; `None` if it never does.
pub fn eventually<T>(mut check: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = check() {
            return Some(value);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    None
}

/// Passes the output on if the process exited with `status`.
#[track_caller]
pub fn exited(output: Output, status: i32) -> Output {
    assert_eq!(output.status.code(), Some(status), "{}", stderr(&output));
    output
}

pub fn stdout(output: &Output) -> String {
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// Standard output as one JSON object a line.
#[track_caller]
pub fn json_lines(output: &Output) -> Vec<serde_json::Value> {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
    stdout(output).lines().map(parse).collect()
}

/// Whether all of `programs` are installed; see [`available`].
pub fn has_tools(programs: &[&str]) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    programs.iter().all(|program| {
        let found = std::env::split_paths(&path).any(|folder| folder.join(program).is_file());
        available(found, program)
    })
}

/// Passes `present` on. If a test lacks what it needs it fails in CI; elsewhere it is skipped,
/// with a line that the test runner does not swallow.
pub fn available(present: bool, what: &str) -> bool {
    use std::io::Write;
    if !present {
        let in_ci = std::env::var_os("CI").is_some_and(|value| value == "true");
        assert!(!in_ci, "CI lacks {what}");
        let test = std::thread::current();
        let test = test.name().unwrap_or("a test");
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: needs {what}");
    }
    present
}
