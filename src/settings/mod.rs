//! Reading the text files that users write: profiles, lines and experiments.
//!
//! A file reads the same however an editor saved it and in any letter case, and every
//! complaint names the file and the line, because the person reading it has to fix it there.

mod deserialize;
mod durable;
mod error;
mod printable;
mod text;
mod tree;

use std::path::Path;

use serde::de::DeserializeOwned;

#[doc(hidden)]
pub use durable::create_private;
pub(crate) use durable::{create_folders, rename_new, sync_folder};
pub use error::SettingsError;
#[doc(hidden)]
pub use printable::printable;
#[doc(hidden)]
pub use text::read_text;
use tree::Node;

/// The only version of the settings formats so far. A file without a `version` key is version 1.
pub(crate) const VERSION: u32 = 1;

/// The largest settings file. A measured line of 4,096 points takes a quarter of this.
pub(crate) const MAX_FILE_BYTES: u64 = 1 << 20;

/// A value read from a settings file, with what is needed to point back into that file.
#[derive(Debug, Clone)]
pub(crate) struct Parsed<T> {
    /// What the file says.
    pub value: T,
    origin: String,
    root: Node,
}

impl<T> Parsed<T> {
    /// The path or built-in name that the value came from.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// An error that names an impossible value and its line.
    ///
    /// `key` is a path such as `fft_size` or `tone[2].hz`, counting from 0. `why` continues the
    /// sentence that the key starts: "must be a power of two". A key that the file leaves out is
    /// reported at the table that would hold it.
    pub fn invalid(&self, key: &str, why: impl std::fmt::Display) -> SettingsError {
        SettingsError::at(
            &self.origin,
            self.root.line_of(key),
            format!("`{key}` {why}"),
        )
    }
}

/// Reads TOML `text` as a `T`. `origin` names the text in errors.
///
/// Keys and the names of enum variants may be in any letter case, with `-` for `_`. Keys that `T`
/// lacks, numbers that are not finite and unknown versions are refused.
pub(crate) fn parse<T: DeserializeOwned>(
    text: &str,
    origin: &str,
) -> Result<Parsed<T>, SettingsError> {
    let located = |problem: tree::Problem| SettingsError::at(origin, problem.line, problem.message);
    let root = Node::parse(&text::normalise(text)).map_err(located)?;
    if let Some((found, line)) = root.version_other_than(VERSION) {
        return Err(SettingsError::UnknownVersion {
            origin: printable(origin),
            line,
            found: printable(&found),
        });
    }
    Ok(Parsed {
        value: T::deserialize(&root).map_err(located)?,
        origin: origin.to_owned(),
        root,
    })
}

/// Reads one of the `built_in` (name, text) pairs by its name in any case, or else a file.
///
/// `kind` is what to call the thing in errors, such as "profile".
pub(crate) fn load<T: DeserializeOwned>(
    kind: &str,
    name_or_path: &str,
    built_in: &[(&str, &str)],
) -> Result<Parsed<T>, SettingsError> {
    let wanted = tree::fold(name_or_path);
    if let Some((name, text)) = built_in.iter().find(|(name, _)| tree::fold(name) == wanted) {
        return parse(text, name);
    }
    let path = Path::new(name_or_path);
    let looks_like_a_name = path.extension().is_none() && path.components().count() <= 1;
    if looks_like_a_name && !path.exists() {
        let names: Vec<&str> = built_in.iter().map(|(name, _)| *name).collect();
        return Err(SettingsError::UnknownName {
            kind: kind.to_owned(),
            name: printable(name_or_path),
            advice: error::advice(name_or_path, &names, "the built-in ones"),
        });
    }
    let text = read_text(path, MAX_FILE_BYTES)?;
    if text.trim().is_empty() {
        let why = format!("the file is empty; write the {kind}'s keys in it");
        return Err(SettingsError::at(name_or_path, None, why));
    }
    parse(&text, name_or_path)
}

#[cfg(test)]
mod tests;
