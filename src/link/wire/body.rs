//! What one end of a session tells the other in every frame. With a key it is sealed.

use super::{NUMBER_BITS, low_bits, put_number, take_number};

/// The most blocks in a frame: their bitmap takes a third of a control section.
pub(in crate::link) const MAX_BLOCKS: usize = 512;
/// Up to this much data costs less in the control section than as a payload with its training.
pub(in crate::link) const MAX_INLINE_BYTES: usize = 32;
/// How much of the stream's final length is sent.
pub(in crate::link) const END_BITS: u32 = 24;

// The first three bytes, above the number of the frame last heard.
const PROMPT: u64 = 1 << 12;
const RETRY: u64 = 1 << 13;
const FULL: u64 = 1 << 14;
const HAS_END: u64 = 1 << 15;
const HAS_ADVICE: u64 = 1 << 16;
const REPORT_SHIFT: u32 = 17;
const ROBUSTNESS_SHIFT: u32 = 19;
const SLIPPED: u64 = 1 << 22;
const CROWDED: u64 = 1 << 23;

// The forms of a report.
const NO_REPORT: u64 = 0;
const ALL_ARRIVED: u64 = 1;
const BITMAP: u64 = 2;
const RUNS: u64 = 3;

#[derive(Debug, Clone, Default, PartialEq)]
pub(in crate::link) struct Body {
    /// The number of the peer's latest frame that was heard.
    pub heard: u64,
    /// This frame followed that one at once, so its delay is a round trip.
    pub prompt: bool,
    /// This frame is sent because an answer did not come.
    pub retry: bool,
    /// The reader has fallen behind: send no data.
    pub full: bool,
    /// This end hears another pair on the wire, which the peer may not.
    pub crowded: bool,
    /// The robustness that the peer's frames need.
    pub robustness: u8,
    /// Which blocks of the peer's latest data were lost. Those past the end arrived.
    pub report: Option<Vec<bool>>,
    /// They were lost to dropped samples, not to noise.
    pub slipped: bool,
    /// The mode that the peer should use, as the bit-loading wrote it.
    pub advice: Option<Vec<u8>>,
    /// The stream's final length.
    pub end: Option<u64>,
    /// A small block of data, in place of a payload.
    pub inline: Vec<u8>,
}

impl Body {
    pub fn to_bytes(&self) -> Vec<u8> {
        let (form, report) = match &self.report {
            None => (NO_REPORT, None),
            Some(lost) => shortest_report(lost),
        };
        let flags = [
            (self.prompt, PROMPT),
            (self.retry, RETRY),
            (self.full, FULL),
            (self.crowded, CROWDED),
            (self.slipped, SLIPPED),
            (self.end.is_some(), HAS_END),
            (self.advice.is_some(), HAS_ADVICE),
        ];
        let word = low_bits(self.heard, NUMBER_BITS)
            | flags.iter().filter(|x| x.0).map(|x| x.1).sum::<u64>()
            | form << REPORT_SHIFT
            | u64::from(self.robustness) << ROBUSTNESS_SHIFT;
        let mut bytes = Vec::new();
        put_number(&mut bytes, word, 3);
        for field in report.iter().chain(&self.advice) {
            bytes.push(field.len() as u8);
            bytes.extend(field);
        }
        if let Some(end) = self.end {
            put_number(&mut bytes, end, 3);
        }
        bytes.extend(&self.inline);
        bytes
    }

    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let word = take_number(&mut bytes, 3)?;
        let report = match low_bits(word >> REPORT_SHIFT, 2) {
            NO_REPORT => None,
            ALL_ARRIVED => Some(Vec::new()),
            BITMAP => Some(from_bitmap(take_field(&mut bytes)?)),
            _ => Some(from_runs(take_field(&mut bytes)?)),
        };
        let advice = match word & HAS_ADVICE {
            0 => None,
            _ => Some(take_field(&mut bytes)?.to_vec()),
        };
        let end = match word & HAS_END {
            0 => None,
            _ => Some(take_number(&mut bytes, 3)?),
        };
        Some(Self {
            heard: low_bits(word, NUMBER_BITS),
            prompt: word & PROMPT != 0,
            retry: word & RETRY != 0,
            full: word & FULL != 0,
            crowded: word & CROWDED != 0,
            robustness: low_bits(word >> ROBUSTNESS_SHIFT, 3) as u8,
            report,
            slipped: word & SLIPPED != 0,
            advice,
            end,
            inline: bytes.to_vec(),
        })
    }
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = *bytes.split_off_first()?;
    bytes.split_off(..usize::from(length))
}

/// Runs suit a few losses or a lost tail; a bitmap bounds the worst case.
fn shortest_report(lost: &[bool]) -> (u64, Option<Vec<u8>>) {
    let Some(last) = lost.iter().rposition(|&lost| lost) else {
        return (ALL_ARRIVED, None);
    };
    let (bitmap, runs) = (to_bitmap(&lost[..=last]), to_runs(&lost[..=last]));
    if runs.len() < bitmap.len() {
        (RUNS, Some(runs))
    } else {
        (BITMAP, Some(bitmap))
    }
}

fn to_bitmap(lost: &[bool]) -> Vec<u8> {
    let byte = |bits: &[bool]| (0..8).zip(bits).map(|(i, &x)| u8::from(x) << (7 - i)).sum();
    lost.chunks(8).map(byte).collect()
}

fn from_bitmap(bytes: &[u8]) -> Vec<bool> {
    let bits = |&byte: &u8| (0..8).map(move |i| byte & (0x80 >> i) != 0);
    bytes.iter().flat_map(bits).collect()
}

/// The lengths of runs that arrived and were lost, in turn.
fn to_runs(mut lost: &[bool]) -> Vec<u8> {
    let mut runs = Vec::new();
    while !lost.is_empty() {
        let state = runs.len() % 2 == 1;
        let length = lost.iter().take(255).take_while(|&&x| x == state).count();
        runs.push(length as u8);
        lost = &lost[length..];
    }
    runs
}

fn from_runs(runs: &[u8]) -> Vec<bool> {
    let run = |(i, &length): (usize, &u8)| std::iter::repeat_n(i % 2 == 1, length.into());
    runs.iter().enumerate().flat_map(run).collect()
}
