//! What the two ends of a speed test say to each other over the link's byte stream.
//!
//! A message is a tag, a length of three bytes and a body. Bodies are kept short, since the line
//! under test may carry only a few kilobits a second.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;

use super::{PerfError, Plan};
use crate::measure::diagnosis::Diagnosis;
use crate::measure::survey::Survey;
use crate::measure::{Blocks, Carrier, Reception};
use crate::phy::Profile;

/// The first message's tag tells `perf` from other commands, and its first number is the version.
const VERSION: f64 = 1.0;
const START: u8 = b'P';
const GO: u8 = b'g';
const DATA: u8 = b'd';
const RECEPTION: u8 = b'r';
const NEWS: u8 = b'n';
const END: u8 = b'e';
const TALLY: u8 = b't';
const SURVEY: u8 = b's';
const OUTCOME: u8 = b'o';
/// Release 0.1 knows neither of these, and gets them only if it asks, which it never does.
const WILLING: u8 = b'w';
const RESULTS: u8 = b'x';

pub(super) const HEADER_BYTES: usize = 4;
/// Ten times a survey, which is the longest message.
const MOST_BODY_BYTES: usize = 1 << 18;
/// A carrier's SNR and level each take a byte of half decibels, counted from these.
const LEAST_SNR_DB: f64 = -40.0;
const LEAST_LEVEL_DBFS: f64 = -127.5;

#[derive(Debug)]
pub(super) enum Message {
    /// From the caller: a test in one direction.
    Start(Request),
    /// From the listener, if the caller has asked for a probe: it agrees, and may want a survey too.
    Willing {
        survey: bool,
    },
    /// From the receiver: its clock runs from now.
    Go,
    Data(Vec<u8>),
    /// From the receiver, before and after the timed part.
    Reception(Reception),
    /// From the receiver, during it.
    News(News),
    /// From the sender: that was all the data.
    End,
    /// From the sender, once it knows the fate of every block.
    Tally {
        blocks: Blocks,
        overruns: u64,
    },
    Survey(Box<Survey>),
    /// From the receiver, in place of the survey if there was a probe. It travels compressed.
    Results(Option<Box<Survey>>, Option<Box<Diagnosis>>),
    /// From the receiver, last of all.
    Outcome(Outcome),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Request {
    pub reverse: bool,
    pub survey: bool,
    pub warm_up: bool,
    /// The sender is to follow the test with a probe. Release 0.1 ignores this flag.
    pub probe: bool,
    pub seconds: f64,
    pub interval_s: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Outcome {
    pub bytes: u64,
    pub seconds: f64,
    pub impulses: u64,
    pub overruns: u64,
}

/// A reception's SNR, capacity and clock offset: short enough to ride in an acknowledgement.
#[derive(Clone, Copy, Debug)]
pub(super) struct News([f64; 3]);

impl News {
    pub(super) fn of(seen: &Reception) -> Self {
        Self([seen.snr_db, seen.capacity_bps, seen.clock_offset_ppm])
    }

    pub(super) fn update(self, mut seen: Reception) -> Reception {
        [seen.snr_db, seen.capacity_bps, seen.clock_offset_ppm] = self.0;
        seen
    }
}

fn pack(numbers: &[f64]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_be_bytes())
        .collect()
}

/// Takes `N` numbers off the front of `body`. None is huge, so sums of them cannot overflow.
fn unpack<const N: usize>(body: &mut &[u8]) -> Option<[f64; N]> {
    let words = body.split_off(..8 * N)?.as_chunks().0;
    let numbers: [f64; N] = std::array::from_fn(|index| f64::from_be_bytes(words[index]));
    numbers
        .iter()
        .all(|number| number.abs() < 1e15)
        .then_some(numbers)
}

impl Message {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let half_db = |db: f64| (2.0 * db).round() as u8;
        let (tag, body) = match self {
            Self::Start(request) => {
                let flags = u8::from(request.reverse)
                    | u8::from(request.survey) << 1
                    | u8::from(request.warm_up) << 2
                    | u8::from(request.probe) << 3;
                (
                    START,
                    pack(&[VERSION, flags.into(), request.seconds, request.interval_s]),
                )
            }
            Self::Willing { survey } => (WILLING, vec![u8::from(*survey)]),
            Self::Results(survey, diagnosis) => (
                RESULTS,
                pack_results(survey.as_deref(), diagnosis.as_deref()),
            ),
            Self::Go => (GO, Vec::new()),
            Self::Data(bytes) => (DATA, bytes.clone()),
            Self::Reception(seen) => {
                let mut body = pack(&News::of(seen).0);
                for carrier in &seen.carriers {
                    let snr = half_db(carrier.snr_db - LEAST_SNR_DB);
                    body.extend([
                        snr,
                        half_db(carrier.level_dbfs - LEAST_LEVEL_DBFS),
                        carrier.bits,
                    ]);
                }
                (RECEPTION, body)
            }
            Self::News(news) => (NEWS, pack(&news.0)),
            Self::End => (END, Vec::new()),
            Self::Tally {
                blocks: b,
                overruns,
            } => {
                let counts = [
                    b.blocks,
                    b.repeats,
                    b.block_errors,
                    b.block_errors_after_repeats,
                    *overruns,
                ];
                (TALLY, pack(&counts.map(|count| count as f64)))
            }
            Self::Survey(survey) => (SURVEY, serde_json::to_vec(survey).unwrap_or_default()),
            Self::Outcome(o) => (
                OUTCOME,
                pack(&[
                    o.bytes as f64,
                    o.seconds,
                    o.impulses as f64,
                    o.overruns as f64,
                ]),
            ),
        };
        [&[tag], &(body.len() as u32).to_be_bytes()[1..], &body].concat()
    }

    /// Takes a message off the front of `bytes`, if a whole one is there.
    pub(super) fn take(bytes: &mut &[u8], profile: &Profile) -> Result<Option<Self>, PerfError> {
        let Some((&[tag, a, b, c], rest)) = bytes.split_first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes([0, a, b, c]) as usize;
        let tags = [
            START, GO, DATA, RECEPTION, NEWS, END, TALLY, SURVEY, OUTCOME, WILLING, RESULTS,
        ];
        if !tags.contains(&tag) || length > MOST_BODY_BYTES {
            return Err(PerfError::NotPerf);
        }
        let Some((body, rest)) = rest.split_at_checked(length) else {
            return Ok(None);
        };
        *bytes = rest;
        match unpack(&mut { body }) {
            Some([version]) if tag == START && version != VERSION => {
                Err(PerfError::Version(version as u32))
            }
            _ => Self::parse(tag, body, profile)
                .map(Some)
                .ok_or(PerfError::NotPerf),
        }
    }

    fn parse(tag: u8, mut body: &[u8], profile: &Profile) -> Option<Self> {
        Some(match tag {
            START => {
                let [_, flags, seconds, interval_s] = unpack(&mut body)?;
                (seconds > 0.0 && Plan::INTERVAL_S.contains(&interval_s)).then_some(())?;
                let [reverse, survey, warm_up, probe] =
                    [1, 2, 4, 8].map(|bit| flags as u8 & bit != 0);
                Self::Start(Request {
                    reverse,
                    survey,
                    warm_up,
                    probe,
                    seconds,
                    interval_s,
                })
            }
            WILLING => Self::Willing {
                survey: *body.first()? & 1 != 0,
            },
            RESULTS => parse_results(body)?,
            GO => Self::Go,
            DATA => Self::Data(body.to_vec()),
            RECEPTION => Self::Reception(parse_reception(body, profile)?),
            NEWS => Self::News(News(unpack(&mut body)?)),
            END => Self::End,
            TALLY => {
                let [
                    blocks,
                    repeats,
                    block_errors,
                    block_errors_after_repeats,
                    overruns,
                ] = unpack(&mut body)?.map(|count| count as u64);
                let blocks = Blocks {
                    blocks,
                    repeats,
                    block_errors,
                    block_errors_after_repeats,
                };
                Self::Tally { blocks, overruns }
            }
            SURVEY => Self::Survey(serde_json::from_slice(body).ok()?),
            _ => {
                let [bytes, seconds, impulses, overruns] = unpack(&mut body)?;
                let [bytes, impulses, overruns] = [bytes, impulses, overruns].map(|n| n as u64);
                Self::Outcome(Outcome {
                    bytes,
                    seconds,
                    impulses,
                    overruns,
                })
            }
        })
    }
}

fn pack_results(survey: Option<&Survey>, diagnosis: Option<&Diagnosis>) -> Vec<u8> {
    let diagnosis = diagnosis.map(|all| (all, &all.findings, &all.line));
    let json = serde_json::to_vec(&(survey, diagnosis)).unwrap_or_default();
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
    let packed = encoder.write_all(&json).and_then(|()| encoder.finish());
    packed.unwrap_or_default()
}

/// Results that cannot be read, as a later release's might be, are as good as none.
fn parse_results(body: &[u8]) -> Option<Message> {
    let mut json = Vec::new();
    let mut decoder = DeflateDecoder::new(body).take(4 * MOST_BODY_BYTES as u64);
    decoder.read_to_end(&mut json).ok()?;
    let (survey, diagnosis): (_, Option<(Diagnosis, _, _)>) =
        serde_json::from_slice(&json).unwrap_or_default();
    let diagnosis = diagnosis.map(|(diagnosis, findings, line)| Diagnosis {
        findings,
        line,
        ..diagnosis
    });
    Some(Message::Results(survey, diagnosis.map(Box::new)))
}

fn parse_reception(mut body: &[u8], profile: &Profile) -> Option<Reception> {
    let news = News(unpack(&mut body)?);
    let active = (0..profile.carriers()).filter(|&index| profile.is_active(index));
    let carriers = active
        .zip(body.as_chunks().0)
        .map(|(index, &[snr, level, bits])| Carrier {
            hz: profile.carrier_hz(index),
            snr_db: LEAST_SNR_DB + f64::from(snr) / 2.0,
            level_dbfs: LEAST_LEVEL_DBFS + f64::from(level) / 2.0,
            bits,
        });
    (body.len() == 3 * profile.active_carriers())
        .then(|| news.update(Reception::new(carriers.collect(), 0.0, profile)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_request_has_its_fixed_bytes_and_a_later_version_is_named() {
        let profile = Profile::load("cenelec-a").unwrap();
        let request = Request {
            reverse: true,
            survey: false,
            warm_up: true,
            probe: false,
            seconds: 2.0,
            interval_s: 1.0,
        };
        let mut bytes = Message::Start(request).to_bytes();
        assert_eq!(bytes[..6], *b"P\0\0\x20\x3f\xf0");
        assert!(matches!(
            Message::take(&mut &bytes[..35], &profile),
            Ok(None)
        ));
        let taken = Message::take(&mut &bytes[..], &profile);
        assert!(matches!(taken, Ok(Some(Message::Start(same))) if same == request));
        bytes[4..6].copy_from_slice(b"\x40\0");
        assert!(matches!(
            Message::take(&mut &bytes[..], &profile),
            Err(PerfError::Version(2))
        ));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn any_whole_message_is_taken_or_refused(
            tag in prop::sample::select(b"Pgdrnetsowxz".as_slice()),
            body in prop::collection::vec(0..0x44u8, 0..140),
        ) {
            let bytes = [&[tag, 0, 0, body.len() as u8], &body[..]].concat();
            let taken = Message::take(&mut &bytes[..], &Profile::load("cenelec-a").unwrap());
            prop_assert!(!matches!(taken, Ok(None)));
        }
    }
}
