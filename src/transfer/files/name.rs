//! Names that come from the line.

use std::io;

use crate::settings::printable;

/// File systems allow 255 bytes; this leaves room for a number.
const MAX_NAME_BYTES: usize = 240;
/// Longer than this, what follows the last dot is no file type.
const MAX_EXTENSION_BYTES: usize = 16;
/// Linux's own limit on a path, and a depth that no real tree reaches.
const MAX_PATH_BYTES: usize = 4096;
const MAX_DEPTH: usize = 64;
/// What Windows and FAT forbid in a name, besides control codes and the slash.
const FORBIDDEN: &str = "\\<>:\"|?*";

/// Refuses a path that is too long or too deep to be stored.
pub(super) fn check_length(path: &str) -> io::Result<()> {
    if path.len() > MAX_PATH_BYTES || path.matches('/').count() > MAX_DEPTH {
        return Err(io::Error::other(format!(
            "its path is over the limit of {MAX_PATH_BYTES} bytes or {MAX_DEPTH} folders; send an \
             archive instead"
        )));
    }
    Ok(())
}

/// `offered` as a path that can only lead downwards: plain names, joined by slashes. A slash at
/// the end, which stands for an empty folder, is kept.
pub(super) fn safe_path(offered: &str) -> String {
    let parts = offered.split('/');
    let parts = parts.filter(|part| !["", ".", ".."].contains(part));
    let parts: Vec<_> = parts.take(MAX_DEPTH + 1).map(safe_name).collect();
    match parts.join("/") {
        path if path.is_empty() => safe_name(""),
        path if offered.ends_with('/') => path + "/",
        path => path,
    }
}

/// `offered` as a plain file name that any disk takes: no folder, nothing that a terminal would act
/// on, and not hidden, as a shell's start-up files and our own partial files are.
pub(super) fn safe_name(offered: &str) -> String {
    let last_part = offered.rsplit('/').find(|part| !part.is_empty());
    let Some(last_part) = last_part.filter(|part| ![".", ".."].contains(part)) else {
        return "unnamed".into();
    };
    let is_plain = |c: char| {
        let text = c.to_string();
        !(c.is_control() || FORBIDDEN.contains(c)) && printable(&text) == text
    };
    let name: String = last_part
        .chars()
        .map(|c| if is_plain(c) { c } else { '_' })
        .collect();
    let mut name = shortened(&name);
    if name.starts_with('.') || is_device(&name) {
        name = shortened(&format!("_{name}"));
    }
    // Windows drops these from the end, so that two names would be one.
    if name.ends_with(['.', ' ']) {
        name.replace_range(name.len() - 1.., "_");
    }
    name
}

fn shortened(name: &str) -> String {
    let (stem, extension) = split(name);
    let stem = &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - extension.len())];
    format!("{stem}{extension}")
}

/// Whether Windows would open a device for this name, as it does whatever the extension.
fn is_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name);
    let stem = stem.trim_end_matches(' ').to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem.as_str())
        || port.is_some_and(|n| n.chars().count() == 1 && "0123456789¹²³".contains(n))
}

/// `name`, then `name` with (1), (2) and so on ahead of its extension.
pub(super) fn alternatives(name: &str) -> impl Iterator<Item = String> {
    let (stem, extension) = split(name);
    let numbered = (1..100_000).map(move |number| format!("{stem} ({number}){extension}"));
    std::iter::once(name.to_owned()).chain(numbered)
}

fn split(name: &str) -> (&str, &str) {
    let dot = name
        .rfind('.')
        .filter(|&dot| dot > 0 && name.len() - dot <= MAX_EXTENSION_BYTES);
    name.split_at(dot.unwrap_or(name.len()))
}
