//! Text that waits while the live screen has the terminal, and is printed when it is given back.

use std::collections::VecDeque;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::progress;

/// The screen may be up for days, so only the latest pieces are kept.
const MOST_PIECES: usize = 500;

static HELD: Mutex<Option<VecDeque<String>>> = Mutex::new(None);

fn held() -> MutexGuard<'static, Option<VecDeque<String>>> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps text from the terminal from now on.
pub fn begin() {
    progress::hide();
    *held() = Some(VecDeque::new());
}

/// Keeps `text` if the screen is up and `stream` is a terminal, and says whether it did.
pub fn keeps(stream: &impl IsTerminal, text: &str) -> bool {
    let mut held = held();
    let Some(pieces) = held.as_mut().filter(|_| stream.is_terminal()) else {
        return false;
    };
    pieces.drain(..pieces.len().saturating_sub(MOST_PIECES));
    pieces.push_back(text.to_owned());
    true
}

/// The latest line that is plain text.
pub fn latest_line() -> String {
    let held = held();
    let mut lines = held.iter().flatten().flat_map(|piece| piece.lines());
    let latest = lines.rfind(|line| !line.is_empty() && !line.contains('\x1b'));
    latest.unwrap_or_default().to_owned()
}

/// Writes what was kept to `terminal`, and keeps no more.
pub fn end(terminal: &mut dyn Write) -> io::Result<()> {
    let mut pieces = held().take().into_iter().flatten();
    pieces.try_for_each(|piece| terminal.write_all(piece.as_bytes()))
}
