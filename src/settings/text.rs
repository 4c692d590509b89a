//! Text as editors save it, turned into plain UTF-8 lines.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{SettingsError, printable};

/// Reads a text file of at most `max_bytes`, with `\n` for every kind of line end.
///
/// It may be UTF-8 or UTF-16, with or without a byte-order mark, or Windows-1252.
pub fn read_text(path: impl AsRef<Path>, max_bytes: u64) -> Result<String, SettingsError> {
    let path = path.as_ref();
    let shown = || printable(&path.to_string_lossy());
    let mut bytes = Vec::new();
    // The length on disk says nothing about a pipe or a device, so count while reading.
    File::open(path)
        .and_then(|file| {
            file.take(max_bytes.saturating_add(1))
                .read_to_end(&mut bytes)
        })
        .map_err(|cause| SettingsError::Unreadable {
            path: shown(),
            cause,
        })?;
    if bytes.len() as u64 > max_bytes {
        return Err(SettingsError::TooLarge {
            path: shown(),
            max_bytes,
        });
    }
    let (text, _, _) = encoding_of(&bytes).decode(&bytes);
    if text.contains('\0') {
        return Err(SettingsError::NotText { path: shown() });
    }
    Ok(normalise(&text))
}

/// The encoding to assume if there is no byte-order mark. Our formats are nearly all ASCII, which
/// in UTF-16 makes every second byte zero.
fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    let mostly_zero_from = |first: usize| {
        let zeros = bytes.iter().skip(first).step_by(2).filter(|&&b| b == 0);
        zeros.count() > bytes.len() / 4
    };
    if mostly_zero_from(1) {
        UTF_16LE
    } else if mostly_zero_from(0) {
        UTF_16BE
    } else if std::str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}

/// Drops byte-order marks and the DOS end-of-file mark, and makes line ends and spaces plain.
pub(super) fn normalise(text: &str) -> String {
    text.trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{a0}', '\u{202f}'], " ")
}
