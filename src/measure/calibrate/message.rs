//! What calibration frames say in their control sections.

use super::reading::Reading;
use crate::loading::CodeRate;
use crate::measure::Cause;
use crate::measure::diagnosis::Impairment;
use crate::modulation::Constellation;
use crate::phy::{Frame, FrameHead, Mode, Payload, Profile, Robustness};

/// Calibration frames go from this address to itself, which no link does, so links pass them by.
const ADDRESS: u8 = 255;
/// Begins every message; the last byte is the version of their format.
const MARK: [u8; 4] = *b"cal\x01";
/// The head is good to about -4 dB: anywhere that a link would be worth having.
const ROBUSTNESS: Robustness = Robustness::new(2);
/// A probe ends in a payload this many symbols long, so that a swallowed end shows as lost data.
const PAYLOAD_SYMBOLS: f64 = 24.0;
/// A number travels as a signed count of hundredths, which 40 bits hold up to 5e9.
const NUMBER_BYTES: usize = 5;

/// The tones around a burst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Leads {
    pub(super) in_ms: u8,
    pub(super) out_ms: u8,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Message {
    /// To be measured. The answer is to be padded alike.
    Probe { number: u8, leads: Leads },
    /// How probe `number` arrived, and how long after its start this was sent.
    Answer {
        number: u8,
        turnaround_ms: f64,
        reading: Reading,
    },
    /// No more probes will come.
    Done,
    /// A burst of full length follows at once. Release 0.1 ignores this, and gives no answer.
    Burst { leads: Leads },
    /// What that burst showed.
    Diagnosed(Vec<Impairment>),
}

fn push_number(control: &mut Vec<u8>, value: f64) {
    let hundredths = (value * 100.0).round() as i64;
    control.extend(&hundredths.to_le_bytes()[..NUMBER_BYTES]);
}

fn number([a, b, c, d, e]: [u8; NUMBER_BYTES]) -> f64 {
    (i64::from_le_bytes([0, 0, 0, a, b, c, d, e]) >> 24) as f64 / 100.0
}

impl Message {
    pub(super) fn to_frame(&self, profile: &Profile) -> Frame {
        let mut control = MARK.to_vec();
        match *self {
            Self::Probe { number, leads } => control.extend([0, number, leads.in_ms, leads.out_ms]),
            Self::Answer {
                number,
                turnaround_ms,
                reading,
            } => {
                control.extend([1, number]);
                for value in [turnaround_ms].into_iter().chain(reading.to_numbers()) {
                    push_number(&mut control, value);
                }
            }
            Self::Done => control.push(2),
            Self::Burst { leads } => control.extend([3, leads.in_ms, leads.out_ms]),
            Self::Diagnosed(ref found) => {
                control.push(4);
                for one in found {
                    let cause = Cause::ALL.iter().position(|&cause| cause == one.cause);
                    control.push(cause.unwrap_or(0) as u8);
                    for value in [one.size, one.detail, one.cost_bps] {
                        push_number(&mut control, value);
                    }
                }
            }
        }
        let is_probe = matches!(self, Self::Probe { .. });
        Frame {
            source: ADDRESS,
            destination: ADDRESS,
            robustness: ROBUSTNESS,
            control,
            // A sounding gives the clock offset, which the analysis of a burst starts from.
            sounding: is_probe || matches!(self, Self::Burst { .. }),
            payload: is_probe.then(|| filler(profile)),
        }
    }

    /// The version of a message that this release cannot read, if `head` has one.
    pub(super) fn other_version(head: &FrameHead) -> Option<u8> {
        let [mark @ .., own] = MARK;
        let version = head.control.strip_prefix(&mark)?.first().copied();
        version.filter(|&version| version != own && head.source == ADDRESS)
    }

    pub(super) fn from_head(head: &FrameHead) -> Option<Self> {
        match *head.control.strip_prefix(&MARK)? {
            [0, number, in_ms, out_ms] => Some(Self::Probe {
                number,
                leads: Leads { in_ms, out_ms },
            }),
            [1, probe, ref numbers @ ..] => {
                let numbers: [[u8; NUMBER_BYTES]; 9] = numbers.as_chunks().0.try_into().ok()?;
                let [turnaround_ms, reading @ ..] = numbers.map(number);
                Some(Self::Answer {
                    number: probe,
                    turnaround_ms,
                    reading: Reading::from_numbers(reading),
                })
            }
            [2] => Some(Self::Done),
            [3, in_ms, out_ms] => Some(Self::Burst {
                leads: Leads { in_ms, out_ms },
            }),
            [4, ref found @ ..] => {
                let found = found
                    .as_chunks::<{ 1 + 3 * NUMBER_BYTES }>()
                    .0
                    .iter()
                    .map(|bytes| {
                        let figure = |index: usize| number(bytes[1..].as_chunks().0[index]);
                        Impairment {
                            cause: *Cause::ALL
                                .get(usize::from(bytes[0]))
                                .unwrap_or(&Cause::Unexplained),
                            size: figure(0),
                            detail: figure(1),
                            cost_bps: figure(2),
                        }
                    });
                Some(Self::Diagnosed(found.collect()))
            }
            _ => None,
        }
    }
}

fn filler(profile: &Profile) -> Payload {
    let mode = Mode::uniform(profile, Constellation::Qpsk, CodeRate::at_most(0.5));
    let plan = mode.plan(
        profile,
        1 << 20,
        0,
        PAYLOAD_SYMBOLS * profile.symbol_seconds(),
    );
    Payload {
        blocks: vec![Vec::new(); plan.blocks],
        plan,
        repeats: 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_keeps_its_figures_and_a_cut_one_is_refused() {
        let answer = Message::Answer {
            number: 7,
            turnaround_ms: 123.25,
            reading: Reading::from_numbers([
                -35.1, 48.5, 154_687.5, 487_500.0, 0.97, 5.6e7, -0.3, 1.0,
            ]),
        };
        let control = answer.to_frame(&Profile::default()).control;
        let mut head = FrameHead {
            control,
            ..FrameHead::default()
        };
        assert_eq!(Message::from_head(&head), Some(answer));
        let mut later = FrameHead {
            source: ADDRESS,
            ..head.clone()
        };
        assert_eq!(Message::other_version(&later), None);
        later.control[3] = 2;
        assert_eq!(
            (Message::from_head(&later), Message::other_version(&later)),
            (None, Some(2))
        );
        while head.control.pop().is_some() {
            assert_eq!(Message::from_head(&head), None);
        }
    }
}
