//! What can be wrong with a settings file, and the guess at what a misspelt word meant.

use super::{VERSION, printable};

/// Why a settings file could not be used. The text in it is safe to show on a terminal.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// The file could not be opened or read.
    #[error("cannot read {path}: {cause}")]
    Unreadable {
        /// The file.
        path: String,
        /// What the system said.
        cause: std::io::Error,
    },
    /// The file is over the limit for its kind.
    #[error(
        "{path} is larger than the limit of {max_bytes} bytes; check that it is the right file"
    )]
    TooLarge {
        /// The file.
        path: String,
        /// The limit.
        max_bytes: u64,
    },
    /// The file holds something other than text.
    #[error("{path} is not a text file; save it as plain text, in UTF-8 or UTF-16")]
    NotText {
        /// The file.
        path: String,
    },
    /// A name is neither built in nor a file.
    #[error("there is no built-in {kind} and no file called `{name}`; {advice}")]
    UnknownName {
        /// What was looked for, such as "profile".
        kind: String,
        /// The name as given.
        name: String,
        /// The nearest name, and all the others.
        advice: String,
    },
    /// The file is in a format that this build does not know.
    #[error(
        "{origin}, line {line}: the file is version {found}, and this polarline reads version \
         {VERSION}; update polarline, or correct `version`"
    )]
    UnknownVersion {
        /// The file.
        origin: String,
        /// The line of the `version` key, from 1.
        line: usize,
        /// The version as written.
        found: String,
    },
    /// Bad syntax, an unknown or missing key, or an impossible value.
    #[error("{origin}{}: {message}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    Invalid {
        /// The file.
        origin: String,
        /// The line, from 1, unless the trouble is with the file as a whole.
        line: Option<usize>,
        /// What is wrong there.
        message: String,
    },
}

impl SettingsError {
    /// A complaint about one line of `origin`, or about all of it.
    pub(crate) fn at(origin: &str, line: Option<usize>, message: impl AsRef<str>) -> Self {
        /// Messages quote the file, and one line of a file can be as long as the file.
        const MAX_CHARS: usize = 600;
        let mut message = printable(message.as_ref());
        if let Some((end, _)) = message.char_indices().nth(MAX_CHARS) {
            message.replace_range(end.., "...");
        }
        Self::Invalid {
            origin: printable(origin),
            line,
            message,
        }
    }
}

/// Names the choice nearest to `word`, if one is near, and then lists them all as `what`.
pub(super) fn advice(word: &str, choices: &[&str], what: &str) -> String {
    /// Jaro-Winkler similarity above which a guess helps more often than it misleads; clap's value.
    const NEAR: f64 = 0.7;
    let word: String = word.to_lowercase().chars().take(64).collect();
    let guess = choices
        .iter()
        .map(|choice| (strsim::jaro_winkler(&word, choice), choice))
        .filter(|(similarity, _)| *similarity > NEAR)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let all = choices.join(", ");
    match guess {
        Some((_, choice)) => format!("did you mean `{choice}`? ({what} are {all})"),
        None => format!("{what} are {all}"),
    }
}
