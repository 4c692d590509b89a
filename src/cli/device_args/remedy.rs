//! The user's own command, mended so that it works on a sound card that is too slow for it.

use polarline::device::DeviceError;

/// Ends the error with the whole command to run, if another profile is the remedy.
pub fn with_command(error: DeviceError) -> anyhow::Error {
    let DeviceError::TooSlow {
        device,
        why,
        profile,
        ..
    } = &error
    else {
        return error.into();
    };
    let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let command = with_profile(words, profile);
    anyhow::anyhow!("{device}: {why}; with the same profile at the other end, run: {command}")
}

/// The command line with `profile`, and with no rate, since the card's own will be chosen.
fn with_profile(mut words: impl Iterator<Item = String>, profile: &str) -> String {
    let mut kept = Vec::new();
    let mut after_options = Vec::new();
    while let Some(word) = words.next() {
        match word.as_str() {
            "--" => after_options = [word].into_iter().chain(words.by_ref()).collect(),
            "--profile" | "--rate" => drop(words.next()),
            _ if word.starts_with("--profile=") || word.starts_with("--rate=") => {}
            _ => kept.push(word),
        }
    }
    kept.extend(["--profile".into(), profile.into()]);
    let words: Vec<_> = kept
        .iter()
        .chain(&after_options)
        .map(|x| quoted(x))
        .collect();
    words.join(" ")
}

/// A word as this system's shell needs it.
fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./:=,+@".contains(c);
    if !word.is_empty()
        && word
            .chars()
            .all(|c| is_plain(c) || (cfg!(windows) && c == '\\'))
    {
        word.into()
    } else if cfg!(windows) {
        format!("\"{}\"", word.replace('"', "\"\""))
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn the_profile_is_replaced_and_the_rest_survives_a_shell() {
        let typed = "polarline|send|it's $5.txt|--rate|192k|--profile=fcc|--|--rate";
        assert_eq!(
            with_profile(typed.split('|').map(str::to_owned), "sound-48k"),
            r"polarline send 'it'\''s $5.txt' --profile sound-48k -- --rate"
        );
    }
}
