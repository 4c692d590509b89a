//! The rate at which a sound server runs a card. Its ALSA plugin takes any rate and does not tell,
//! so the server is asked with `pactl`, which both PulseAudio and PipeWire answer.

use std::process::{Command, Stdio};

use alsa::pcm::PCM;

use super::Way;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Card {
    pub(super) rate_hz: u32,
    pub(super) channels: u16,
}

/// The card that `pcm`, this process's newest stream, leads to.
pub(super) fn card(pcm: &PCM, way: Way) -> Option<Card> {
    // A server settles on a card and a rate only for a stream that runs.
    let (streams, cards) = match way {
        Way::Input => {
            pcm.start().ok()?;
            ("source-outputs", "sources")
        }
        Way::Output => {
            let silence = vec![0; pcm.frames_to_bytes(pcm.avail().ok()?) as usize];
            pcm.io_bytes().writei(&silence).ok()?;
            ("sink-inputs", "sinks")
        }
    };
    let streams = pactl(&["list", streams])?;
    let number = card_number(&streams, std::process::id())?;
    card_in(&pactl(&["list", "short", cards])?, number)
}

fn pactl(arguments: &[&str]) -> Option<String> {
    let mut pactl = Command::new("pactl");
    pactl.args(arguments).env("LC_ALL", "C");
    let output = pactl.stdin(Stdio::null()).output().ok()?;
    Some(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The server's number for the card of a process's last stream.
fn card_number(streams: &str, process: u32) -> Option<&str> {
    let (before, _) = streams.rsplit_once(&format!("application.process.id = \"{process}\""))?;
    let mut lines = before.lines().rev().map(str::trim);
    lines.find_map(|line| {
        line.strip_prefix("Sink: ")
            .or(line.strip_prefix("Source: "))
    })
}

/// Each line is a card's number, name, driver and format, such as `s16le 2ch 48000Hz`.
fn card_in(cards: &str, number: &str) -> Option<Card> {
    let mut rows = cards.lines().map(|line| line.split('\t'));
    let format = rows
        .find(|row| row.clone().next() == Some(number))?
        .nth(3)?;
    let figure = |unit| format.split(' ').find_map(|word| word.strip_suffix(unit));
    Some(Card {
        rate_hz: figure("Hz")?.parse().ok()?,
        channels: figure("ch")?.parse().ok()?,
    })
}
