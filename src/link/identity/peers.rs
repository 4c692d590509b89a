//! The devices that may talk to this one, and the file that lists them: a key and a name to a line.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

use super::{IdentityError, PublicKey, to_hex};
use crate::settings::{self, SettingsError, printable};

/// Room for some ten thousand peers.
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_NAME_CHARS: usize = 64;
/// A peer without a name goes by this many bytes of its key.
const SHORT_KEY_BYTES: usize = 4;

type Names = HashMap<PublicKey, Arc<str>>;

/// A list of public keys with their names. Its clones share it, so it can be changed while links
/// use it: a peer that leaves the list loses its session at once.
#[derive(Debug, Clone, Default)]
pub struct Peers(Arc<RwLock<Names>>);

impl Peers {
    /// Reads a peers file, every line of which must be right.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, IdentityError> {
        let (peers, path) = (Self::default(), path.as_ref());
        let complaints = peers.set_text(&Self::read_text(path)?, &path.to_string_lossy());
        complaints.into_iter().next().map_or(Ok(peers), Err)
    }

    /// The text of a peers file, in whatever encoding it was saved.
    pub fn read_text(path: impl AsRef<Path>) -> Result<String, IdentityError> {
        Ok(settings::read_text(path, MAX_FILE_BYTES)?)
    }

    /// Makes the list the good lines of `text`, and returns a complaint about each of the others.
    /// So a mistake in one line never keeps another's removal from taking effect.
    pub fn set_text(&self, text: &str, origin: &str) -> Vec<IdentityError> {
        let (mut names, mut complaints) = (Names::new(), Vec::new());
        for (number, line) in (1..).zip(text.lines()) {
            let why = match parse_line(line) {
                Ok(None) => continue,
                Ok(Some((key, _))) if names.contains_key(&key) => {
                    "this key is listed twice, so removing one line would not shut it out; keep one"
                        .into()
                }
                Ok(Some((key, name))) => {
                    names.insert(key, name.into());
                    continue;
                }
                Err(why) => why,
            };
            complaints.push(SettingsError::at(origin, Some(number), why).into());
        }
        // The old list is dropped after the lock, which the modem's thread also takes.
        std::mem::swap(
            &mut *self.0.write().unwrap_or_else(PoisonError::into_inner),
            &mut names,
        );
        complaints
    }

    /// The name of a listed key, safe to print.
    pub fn name_of(&self, key: &PublicKey) -> Option<Arc<str>> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(key)
            .cloned()
    }

    /// How many keys are listed.
    pub fn count(&self) -> usize {
        self.0.read().unwrap_or_else(PoisonError::into_inner).len()
    }
}

/// The key and the name may come in either order, and be separated as a spreadsheet would.
/// No complaint quotes the line, which may be a secret that was pasted by mistake.
fn parse_line(line: &str) -> Result<Option<(PublicKey, String)>, String> {
    let words = line.split(|c: char| c.is_whitespace() || ",;\"".contains(c));
    let words = words
        .filter(|word| !word.is_empty())
        .take_while(|word| !word.starts_with('#'));
    let (keys, name): (Vec<&str>, Vec<&str>) =
        words.partition(|word| word.parse::<PublicKey>().is_ok());
    let key: PublicKey = match (&keys[..], name.is_empty()) {
        ([], true) => return Ok(None),
        ([] | [_], _) => keys
            .concat()
            .parse()
            .map_err(|error| format!("no public key; {error}"))?,
        _ => return Err("more than one key; give each device a line of its own".into()),
    };
    match name.join(" ") {
        name if name.is_empty() => Ok(Some((key, to_hex(&key.0[..SHORT_KEY_BYTES])))),
        name if name.chars().count() <= MAX_NAME_CHARS => Ok(Some((key, printable(&name)))),
        _ => Err(format!(
            "the name is longer than {MAX_NAME_CHARS} characters; shorten it"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_read_as_people_write_them_and_a_bad_one_spoils_only_itself() {
        let [a, b, c, d] = [1, 2, 3, 4].map(|byte| PublicKey([byte; 32]));
        let text = format!(
            "# house\n{a}  the garage # new\n\n\"K\u{fc}che\u{1b}\";{b}\n{c}\n#{d} lost\n{d}0 typo\n{a} again\n"
        );
        let peers = Peers::default();
        let complaints: Vec<String> = peers
            .set_text(&text, "peers")
            .iter()
            .map(|x| x.to_string())
            .collect();
        let names = [a, b, c, d].map(|key| peers.name_of(&key));
        let expected = [
            Some("the garage"),
            Some("K\u{fc}che\\u{1b}"),
            Some("03030303"),
            None,
        ];
        assert_eq!(names.each_ref().map(Option::as_deref), expected);
        assert!(
            complaints[0].contains("line 7") && complaints[1].contains("twice"),
            "{complaints:?}"
        );
    }
}
