//! Meters on the wire beside two whole modems. They contend a slot to a step of the wire.
//!
//! A meter's frame is noise to the modems. The meters sense the modems' power, and lose any frame
//! that another frame overlaps.

use std::collections::VecDeque;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::super::Setup;
use super::contention::Contention;
use crate::dsp::decibels;
use crate::lab::{LabError, Rng};
use crate::line::{Conditions, Line, Wire};
use crate::link::{LinkConfig, Modem, ModemConfig};
use crate::phy::Profile;

const METERS: usize = 5;
/// About 100 bytes in G3-PLC's robust mode, and the silence that it leaves after any frame.
const FRAME_S: f64 = 0.08;
const SPACE_S: f64 = 0.006;
/// The modems' SNR, the meters' level against theirs, and the sound cards' latency.
pub(super) const SNR_DB: f64 = 20.0;
const METER_DB: f64 = -6.0;
const LATENCY_MS: f64 = 10.0;

/// The frames that each meter wants to send.
#[derive(Clone, Copy)]
pub(super) enum Load {
    /// So many at once, every so many seconds.
    Rounds(usize, f64),
    /// So many a second, at random.
    Random(f64),
    Saturated,
}

#[derive(Default)]
pub(super) struct Outcome {
    pub modem_bps: f64,
    pub frames_per_s: f64,
    /// The share of the meters' transmissions that nothing overlapped.
    pub clear: f64,
    /// The mean time from a frame's reaching the head of its queue until it has arrived.
    pub delay_s: Option<f64>,
}

struct Meters {
    contention: Contention,
    /// Each meter's waiting frames, and since when the first has been first.
    queues: [(usize, f64); METERS],
    senders: Vec<usize>,
    is_spoiled: bool,
    busy_until_s: f64,
    attempts: u32,
    delays_s: Vec<f64>,
}

impl Meters {
    fn offer(&mut self, load: Load, (from_s, now_s): (f64, f64), rng: &mut Rng) {
        for (waiting, since_s) in &mut self.queues {
            if *waiting == 0 {
                *since_s = now_s;
            }
            *waiting += match load {
                Load::Rounds(frames, every_s) => {
                    let [before, now] = [from_s, now_s].map(|s| (s / every_s + 0.8).floor());
                    frames * usize::from(now > before)
                }
                Load::Random(per_s) => usize::from(rng.random_bool(per_s * (now_s - from_s))),
                Load::Saturated => usize::from(*waiting == 0),
            };
        }
    }

    /// One step, in which a modem `is_heard` or not. Returns whether a meter is sending.
    fn step(&mut self, now_s: f64, is_heard: bool, rng: &mut Rng) -> bool {
        if !self.senders.is_empty() && now_s < self.busy_until_s {
            self.is_spoiled |= is_heard;
            return true;
        }
        for meter in std::mem::take(&mut self.senders) {
            self.attempts += 1;
            let (waiting, since_s) = &mut self.queues[meter];
            self.delays_s
                .extend((!self.is_spoiled).then_some(now_s - *since_s));
            if self.contention.settle(meter, !self.is_spoiled, rng) {
                (*waiting, *since_s) = (*waiting - 1, now_s);
            }
        }
        if is_heard {
            self.busy_until_s = now_s;
        } else if now_s >= self.busy_until_s + SPACE_S {
            self.senders = self.contention.slot(|meter| self.queues[meter].0 > 0);
            if !self.senders.is_empty() {
                (self.busy_until_s, self.is_spoiled) = (now_s + FRAME_S, self.senders.len() > 1);
            }
        }
        !self.senders.is_empty()
    }
}

/// Runs the meters under `load` beside a pair of modems with the airtime that `policy` sets, one of
/// which always has data. Either side may be absent.
pub(super) fn run(
    setup: &Setup,
    load: Option<Load>,
    policy: Option<fn(&mut LinkConfig)>,
    seconds: f64,
) -> Result<Outcome, LabError> {
    let profile = Profile::default();
    let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    (conditions.snr_db, conditions.seed) = (Some(SNR_DB), setup.seed);
    let mut line = Line::load("flat")?;
    line.delay_ms = LATENCY_MS;
    let mut wire = Wire::new(&line, &conditions, 2)?;
    let mut modems = Vec::new();
    let ends = [LinkConfig::caller(), LinkConfig::listener()];
    for ((mut config, policy), seed) in ends.into_iter().filter_map(|x| Some((x, policy?))).zip(0..)
    {
        policy(&mut config);
        let config = ModemConfig::new(profile.clone(), config.with_seed(setup.seed ^ seed));
        modems.push(Modem::new(config).map_err(|error| LabError::Failed(error.to_string()))?);
    }
    let [mut arrivals, mut draws, mut noise] =
        ["arrivals", "back-off", "frames"].map(|x| setup.rng(x));
    let mut meters = Meters {
        contention: Contention::new(METERS, &mut draws),
        queues: Default::default(),
        senders: Vec::new(),
        is_spoiled: false,
        busy_until_s: 0.0,
        attempts: 0,
        delays_s: Vec::new(),
    };
    // White noise, of which the band holds its share.
    let band_share = 2.0 * (profile.band_hz().1 - profile.band_hz().0) / wire.rate_hz();
    let level_db = conditions.level_db - line.attenuation_db + METER_DB;
    let meter_rms = (decibels::power(level_db) / band_share).sqrt() as f32;
    // The times at which the modems' samples reach the meters.
    let mut on_line_s = VecDeque::new();
    let (mut samples, mut data, mut bytes) = (Vec::new(), vec![0; 1 << 16], 0);
    let mut is_sending = false;
    while wire.seconds() < seconds {
        setup.check_stop()?;
        let from_s = wire.seconds();
        for station in 0..2 {
            wire.hear(station, &mut samples);
            let Some(modem) = modems.get_mut(station) else {
                continue;
            };
            for sample in samples.iter_mut().filter(|_| is_sending) {
                *sample += meter_rms * noise.sample::<f32, _>(StandardNormal);
            }
            modem.receive(&samples);
            match station {
                0 => _ = modem.link_mut().write(&data),
                _ => bytes += modem.link_mut().read(&mut data),
            }
            let count = modem.transmit(&mut samples);
            wire.say(station, &samples[..count]);
            on_line_s.extend((count > 0).then_some(wire.seconds() + LATENCY_MS * 1e-3));
        }
        let now_s = wire.seconds();
        let arrived = on_line_s.partition_point(|&at_s| at_s <= now_s);
        on_line_s.drain(..arrived);
        if let Some(load) = load {
            meters.offer(load, (from_s, now_s), &mut arrivals);
            is_sending = meters.step(now_s, arrived > 0, &mut draws);
        }
    }
    let frames = meters.delays_s.len() as f64;
    Ok(Outcome {
        modem_bps: 8.0 * bytes as f64 / seconds,
        frames_per_s: frames / seconds,
        clear: frames / f64::from(meters.attempts.max(1)),
        delay_s: (frames > 0.0).then(|| meters.delays_s.iter().sum::<f64>() / frames),
    })
}
