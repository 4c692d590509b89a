//! Names that come from the line.

use std::path::Path;

use crate::settings::printable;

/// File systems allow 255 bytes; this leaves room for a number.
const MAX_NAME_BYTES: usize = 240;
/// Longer than this, what follows the last dot is no file type.
const MAX_EXTENSION_BYTES: usize = 16;

/// `offered` as a plain file name: no folder, nothing that a terminal would act on, and not hidden,
/// as a shell's start-up files and our own partial files are.
pub(super) fn safe_name(offered: &str) -> String {
    let last_part = offered
        .rsplit('/')
        .find(|part| !part.is_empty())
        .unwrap_or_default();
    let is_plain = |c: char| {
        let text = c.to_string();
        !(c.is_control() || c == '\\' || (cfg!(windows) && c == ':')) && printable(&text) == text
    };
    let mut name: String = last_part
        .chars()
        .map(|c| if is_plain(c) { c } else { '_' })
        .collect();
    if name.starts_with('.') && ![".", ".."].contains(&name.as_str()) {
        name.insert(0, '_');
    }
    let (stem, extension) = split(&name);
    let stem = &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - extension.len())];
    match format!("{stem}{extension}") {
        name if Path::new(&name).file_name().is_some() => name,
        _ => "unnamed".into(),
    }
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
