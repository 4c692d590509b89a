//! Why a line is slow: a known probe and a stretch of silence, analysed from their raw samples.
//!
//! What is there in silence too is the line's noise, and sets the true SNR. What grows with the
//! signal is taken apart in turn: the delay, the gain, distortion, echoes, and what follows the
//! mains. None of it uses the receiver, so a fault that the modem overcomes is still found.

mod clock;
mod distortion;
mod gain;
mod heard;
mod impairment;
mod probe;
mod response;
#[cfg(test)]
mod tests;
mod timing;
mod varying;

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::analysis::{Frames, Transform, band_spectrum, mean_power};
use super::cost::SteadyLink;
use super::noise_model::add_noise;
use super::snr_findings::snr_findings;
use super::stats::{from_db, mean, quantile, rounded, to_db};
use super::survey::{Band, Survey, Surveyor};
use super::{Cause, CycleMap, Finding, Severity};
use crate::dsp::DEFAULT_LEVEL_DB;
use crate::line::{Agc, Amplifier, Channel, Conditions, Line, Slip};
use crate::phy::Profile;
use crate::settings::SettingsError;
use clock::{UnsteadyClock, detrended};
use distortion::Distortion;
use gain::{Follower, Gain};
use heard::Heard;
pub(crate) use impairment::Impairment;
pub use probe::Probe;
use response::Fit;
use timing::Timing;
use varying::Variation;

/// The wait after the probe for its echoes to die, and for an automatic gain to recover.
pub(crate) const SETTLING_S: f64 = 0.5;
/// Long enough for a hundred mains cycles, and for impulses that come a few times a second.
pub(crate) const SILENCE_S: f64 = 2.5;
const LEAST_SILENCE_S: f64 = 0.4;
/// Echoes beyond the prefix count from this share of the signal's power.
const LONG_ECHOES_DB: f64 = -27.0;
/// What fits no cause counts from this share of the signal's power, if it outweighs the noise too.
const UNEXPLAINED_DB: f64 = -32.0;
/// A receiver's clock offset beyond this is no hint: a line file allows 200,000.
const MOST_PPM: f64 = 3e5;
/// Silence counts from this share of the settling time, which leaves the rest for the latency's error.
const SETTLED_SHARE: f64 = 0.8;

/// What a probe and a silence showed of a line.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The signal over the steady noise alone, which is there in silence too.
    pub true_snr_db: f64,
    /// The power of all that grows with the signal, over the signal's: distortion, long echoes, a
    /// varying response, and what fits no cause. None if there is none to speak of.
    pub signal_borne_db: Option<f64>,
    /// Shannon's limit if the line held still, with the steady noise alone.
    pub steady_capacity_bps: f64,
    /// An estimate of what the modem would carry then.
    pub steady_goodput_bps: f64,
    /// The noise's density in dBFS per hertz, if anything follows the mains.
    pub noise_map: Option<CycleMap>,
    /// The gain in dB, over its mean through the cycle.
    pub gain_map: Option<CycleMap>,
    /// The response's phase in degrees, likewise.
    pub phase_map: Option<CycleMap>,
    /// What was found, each with its cost to a receiver that does nothing about it.
    #[serde(skip)]
    pub(crate) findings: Vec<Finding>,
    #[serde(skip)]
    pub(crate) impairments: Vec<Impairment>,
    /// A line like it, for bursts that are sent at the default level.
    #[serde(skip)]
    pub(crate) line: Option<Box<Line>>,
}

/// A recording of a probe and of the silence after it.
pub(crate) struct Capture {
    pub samples: Vec<f32>,
    pub rate_hz: f64,
    /// How much of its end is sure to be silence.
    pub silence_s: f64,
    /// Roughly how much faster the sender's clock runs, and how far its carriers are shifted.
    pub clock_offset_ppm: f64,
    pub carrier_offset_hz: f64,
}

impl Diagnosis {
    /// Sends a probe through a simulated `line`, and diagnoses it from the samples that arrive.
    pub fn of_line(
        line: &Line,
        conditions: &Conditions,
        profile: &Profile,
    ) -> Result<Option<Self>, SettingsError> {
        let (probe, rate_hz) = (Probe::new(profile), conditions.rate_hz);
        let rms = from_db(conditions.level_db).sqrt() as f32;
        let mut sent: Vec<f32> = probe.samples(rate_hz).iter().map(|x| rms * x).collect();
        sent.resize(
            sent.len() + ((SETTLING_S + SILENCE_S) * rate_hz) as usize,
            0.0,
        );
        let (mut channel, mut samples) = (Channel::new(line, conditions)?, Vec::new());
        channel.process(&sent, &mut samples);
        channel.finish(&mut samples);
        // A receiver would start to record when it expects the probe, and would know the offsets.
        samples.drain(..((line.delay_ms * 1e-3 * rate_hz) as usize).min(samples.len()));
        let capture = Capture {
            samples,
            rate_hz,
            silence_s: SILENCE_S,
            clock_offset_ppm: 1e6 / (1.0 + line.clock_offset_ppm * 1e-6) - 1e6,
            carrier_offset_hz: line.carrier_offset_hz,
        };
        Ok(capture.diagnose(&probe).1)
    }
}

/// What the probe alone showed.
struct Sounded<'a> {
    fit: Fit<'a>,
    timing: Timing,
    distortion: Option<Distortion>,
    gain_range_db: Option<f64>,
    follower: Option<Follower>,
    /// The signal's power, and the short-time spectra of it and of what it leaves unexplained.
    signal: f64,
    expected: Frames,
    left: Frames,
}

impl<'a> Sounded<'a> {
    fn new(probe: &'a Probe, heard: &Heard, mut sent: Vec<Complex32>, rate_hz: f64) -> Self {
        let steady = heard.resampled(probe, probe.length, |_| (0.0, 0.0));
        let timing = Timing::follow(probe, &sent, &steady, rate_hz.recip());
        drop(steady);
        let mut timed = heard.resampled(probe, probe.length, |u| timing.at(u));
        for (n, piece) in timed.chunks_mut(64).enumerate() {
            if timing.is_unsure((64 * n) as f64 / probe.grid.rate_hz) {
                piece.fill(Complex32::ZERO);
            }
        }
        let mut fit = Fit::new(probe, sent.clone());
        fit.refine(&timed);
        // Saturation also changes the gain with the level, so the gain is judged again without it.
        let level = |fit: &mut Fit| {
            let gain = Gain::measure(probe, &timed, &fit.expected);
            let levelled = gain
                .range_db()
                .map(|_| gain.undone(&timed, gain.settled(probe)));
            levelled.iter().for_each(|levelled| fit.refine(levelled));
            (gain, levelled)
        };
        let (mut gain, mut levelled) = level(&mut fit);
        let found = Distortion::find(probe, &mut fit, levelled.as_ref().unwrap_or(&timed));
        let distortion = found.map(|(distortion, error)| {
            sent.iter_mut()
                .zip(error)
                .for_each(|(x, error)| *x += error);
            fit.set_sent(sent);
            fit.refine(levelled.as_ref().unwrap_or(&timed));
            (gain, levelled) = level(&mut fit);
            if levelled.is_none() {
                fit.refine(&timed);
            }
            distortion
        });
        let gain_range_db = gain.range_db();
        let loud = (probe.quiet_s().start * probe.grid.rate_hz) as usize;
        Self {
            follower: gain_range_db.and_then(|_| gain.follower(probe)),
            signal: mean_power(&fit.expected[..loud]),
            expected: Frames::new(&fit.expected, &probe.grid),
            left: Frames::new(
                &fit.residual(levelled.as_ref().unwrap_or(&timed)),
                &probe.grid,
            ),
            fit,
            timing,
            distortion,
            gain_range_db,
        }
    }

    /// The unexplained power that is there at any level, and that which grows with the signal.
    fn noise_and_excess(&self, probe: &Probe) -> (f64, f64) {
        let quiet_s = probe.quiet_s();
        let quiet = usual_power(&self.left, quiet_s.start..quiet_s.end, probe);
        let loud = usual_power(&self.left, quiet_s.start / 2.0..quiet_s.start, probe);
        let excess = ((loud - quiet) / (1.0 - probe::QUIET_POWER)).max(0.0);
        (
            (quiet - excess * probe::QUIET_POWER).max(quiet / 4.0),
            excess,
        )
    }
}

/// The power in the band during the median frame of a stretch of time.
fn usual_power(frames: &Frames, during_s: std::ops::Range<f64>, probe: &Probe) -> f64 {
    let rows = frames.rows().enumerate();
    let rows = rows.filter(|(index, _)| during_s.contains(&frames.seconds(*index)));
    let densities = rows
        .map(|(_, row)| mean_power(row) as f32)
        .filter(|&density| density > 0.0);
    f64::from(quantile(densities, 0.5)) * probe.grid.width_hz()
}

impl Capture {
    /// The end of the recording, in which there is only noise.
    pub fn silence(&self) -> &[f32] {
        let count = (self.silence_s * self.rate_hz) as usize;
        &self.samples[self.samples.len().saturating_sub(count)..]
    }

    /// A survey of the silence, and the diagnosis if the probe arrived.
    pub fn diagnose(mut self, probe: &Probe) -> (Survey, Option<Diagnosis>) {
        for sample in &mut self.samples {
            *sample = if sample.is_finite() {
                sample.clamp(-1e3, 1e3)
            } else {
                0.0
            };
        }
        let (mut heard, sent) = (
            Heard::new(&self.samples, self.rate_hz, probe),
            probe.baseband(),
        );
        let hints = [(self.clock_offset_ppm, self.carrier_offset_hz), (0.0, 0.0)];
        let is_found = (hints.into_iter().filter(|hint| hint.0.abs() < MOST_PPM))
            .any(|(ppm, offset_hz)| heard.find(probe, &sent, ppm, offset_hz));
        let seconds = self.samples.len() as f64 / self.rate_hz;
        let after_s =
            seconds - heard.start_s - probe.seconds * heard.stretch - SETTLED_SHARE * SETTLING_S;
        let is_whole = is_found && after_s >= LEAST_SILENCE_S;
        if is_whole {
            self.silence_s = self.silence_s.min(after_s);
        }
        let mut surveyor = Surveyor::new(self.rate_hz).within(probe.grid.band_hz);
        surveyor.push(self.silence());
        let (survey, excerpt) = surveyor.finish_with_excerpt();
        let Some(excerpt) = excerpt.filter(|_| is_whole) else {
            return (survey, None);
        };
        let mut sounded = Sounded::new(probe, &heard, sent, self.rate_hz);
        if !(sounded.signal > 0.0 && sounded.signal.is_finite()) {
            return (survey, None);
        }

        let own_rhythm = varying::rhythm(&sounded.left, &sounded.expected);
        let origin_s = (seconds - self.silence_s - heard.start_s) / heard.stretch;
        let variation = (own_rhythm.or(excerpt.rhythm))
            .map(|rhythm| Variation::fold(&sounded.left, &sounded.expected, rhythm, origin_s));
        let varying = variation
            .as_ref()
            .filter(|v| own_rhythm.is_some() && v.is_notable());
        let rhythm = excerpt.rhythm.or(varying.map(|variation| variation.rhythm));
        let [gain_map, phase_map] = (variation.as_ref().filter(|_| rhythm.is_some()))
            .map_or([None, None], |variation| variation.maps().map(Some));

        // In silence an automatic gain is higher than under the probe, and the noise with it.
        let (noise, excess) = sounded.noise_and_excess(probe);
        let boost = sounded
            .follower
            .map_or(1.0, |_| self.silent_power(probe) / noise)
            .clamp(1e-9, 1e9);
        let floor_db = excerpt.floor_dbfs_per_hz();
        let link = steady_link(probe, &sounded, excerpt.hz(), &floor_db, boost);
        let noise = mean(floor_db.iter().map(|&db| from_db(db))) * probe.grid.width_hz() / boost;
        let true_snr_db = to_db(sounded.signal / noise).clamp(-60.0, 200.0);

        let echoes =
            Some(sounded.fit.beyond_prefix()).filter(|&share| to_db(share) > LONG_ECHOES_DB);
        let clock = UnsteadyClock::find(&sounded.timing, probe.grid.centre_hz);
        let mut impairments = Vec::from_iter(varying.map(|v| Impairment::of_variation(v, &link)));
        impairments.extend(echoes.map(|share| Impairment::of_echoes(share, probe, &link)));
        impairments.extend(sounded.impairments(probe, clock.as_ref(), &link, self.rate_hz));
        let excess = excess / sounded.signal;
        let is_unexplained =
            to_db(excess) > UNEXPLAINED_DB.max(-true_snr_db) && impairments.is_empty();
        if is_unexplained && survey.traffic.is_none() && survey.long_bursts == 0 {
            impairments.push(Impairment::of_share(Cause::Unexplained, excess, 0.0, &link));
        }
        let borne: f64 = impairments
            .iter()
            .filter_map(Impairment::signal_share)
            .sum();

        let mut line = sounded.line(&heard, probe, self.rate_hz);
        line.snr_db = rounded(true_snr_db + sounded.compression_db(), 1);
        line.carrier_offset_hz = Some(rounded(self.carrier_offset_hz, 1))
            .filter(|hz| hz.abs() > 2.0)
            .unwrap_or(0.0);
        line.switched = varying.map(Variation::loads).unwrap_or_default();
        (line.wander, line.sway) = clock.map_or((None, None), |clock| (clock.wander, clock.sway));
        if let Some(agc) = &mut line.agc {
            agc.max_gain_db = rounded(agc.max_gain_db + to_db(boost).max(0.0), 1).min(100.0);
        }
        let signal_dbfs = to_db(sounded.signal * boost) + sounded.compression_db();
        add_noise(
            &mut line,
            &survey,
            (excerpt.hz(), &floor_db),
            signal_dbfs,
            probe.grid.band_hz,
        );
        line.mains_hz = rhythm.map_or(line.mains_hz, |rhythm| rounded(rhythm.mains_hz, 2));

        let band = Band {
            name: probe.name.clone(),
            hz: probe.grid.band_hz,
        };
        let in_silence = SteadyLink {
            signal: link.signal * boost,
            ..link.clone()
        };
        let mut findings = survey.findings_for(&band, &[], &in_silence);
        findings.retain(|finding| finding.severity != Severity::Note);
        findings.extend(impairments.iter().map(|impairment| impairment.finding()));
        let active = excerpt
            .hz()
            .iter()
            .zip(&floor_db)
            .filter(|pair| probe.is_active(*pair.0));
        let (hz, noise_db): (Vec<f64>, Vec<f64>) = active.unzip();
        findings.extend(snr_findings(
            &link,
            (&hz, &noise_db),
            true_snr_db,
            borne,
            impairments.is_empty(),
        ));
        let diagnosis = Diagnosis {
            true_snr_db: rounded(true_snr_db, 1),
            signal_borne_db: (borne > 0.0).then(|| rounded(to_db(borne), 1)),
            steady_capacity_bps: link.capacity_bps().round(),
            steady_goodput_bps: link.goodput_bps().round(),
            noise_map: rhythm.map(|rhythm| excerpt.map(rhythm)),
            gain_map,
            phase_map,
            findings,
            impairments,
            line: Some(Box::new(line)),
        };
        (survey, Some(diagnosis))
    }

    /// The power in the band during the median frame of the silence.
    fn silent_power(&self, probe: &Probe) -> f64 {
        let silence = self.silence();
        let silence = &silence[..silence.len().min((SILENCE_S * self.rate_hz) as usize)];
        let (grid, spectrum) = band_spectrum(silence, self.rate_hz, probe.grid.band_hz, 0.01);
        let frames = Frames::new(&Transform::new(spectrum.len()).inverse(spectrum), &grid);
        usual_power(&frames, 0.0..silence.len() as f64 / self.rate_hz, probe)
    }
}

/// The link that the mean response allows over the noise `floor_db`, which is `boost` times too high.
fn steady_link(
    probe: &Probe,
    sounded: &Sounded,
    hz: &[f64],
    floor_db: &[f64],
    boost: f64,
) -> SteadyLink {
    let step_hz = probe.grid.width_hz() / hz.len() as f64;
    let gain =
        |hz: f64| mean([-0.3, 0.0, 0.3].map(|x| sounded.fit.gain(hz + x * step_hz).norm_sqr()));
    let active = || {
        hz.iter()
            .zip(floor_db)
            .filter(|pair| probe.is_active(*pair.0))
    };
    let mean_gain = mean(active().map(|(&hz, _)| gain(hz))).max(f64::MIN_POSITIVE);
    let density = sounded.signal * boost / probe.active_width_hz();
    SteadyLink {
        width_hz: probe.active_width_hz(),
        snr: active()
            .map(|(&hz, &db)| density * gain(hz) / mean_gain / from_db(db))
            .collect(),
        signal: sounded.signal,
    }
}

impl Sounded<'_> {
    /// What the amplifier took from the probe. A line file's levels are those of a linear one, since
    /// the simulator takes that off again.
    fn compression_db(&self) -> f64 {
        (self.distortion.as_ref()).map_or(0.0, Distortion::compression_db)
    }

    /// The response and the equipment as a line file, without its noise.
    fn line(&self, heard: &Heard, probe: &Probe, rate_hz: f64) -> Line {
        let signal_db = to_db(self.signal);
        let drift = detrended(&self.timing.delay_s).0 / self.timing.hop_s;
        let mut line = Line {
            attenuation_db: rounded(DEFAULT_LEVEL_DB - signal_db - self.compression_db(), 1),
            clock_offset_ppm: rounded(1e6 * (heard.stretch * (1.0 + drift) - 1.0), 1),
            response: self.fit.table(),
            reverberation: self.fit.reverberation(),
            amplifier: (self.distortion.as_ref())
                .map(|found| Amplifier::new(rounded(DEFAULT_LEVEL_DB + found.headroom_db, 1))),
            ..Line::default()
        };
        for sign in [-1.0, 1.0] {
            let sizes = self
                .timing
                .slips
                .iter()
                .map(|slip| (sign * slip.1 * rate_hz) as f32);
            let sizes = sizes.filter(|&samples| samples > 0.0);
            let samples = quantile(sizes.clone(), 0.5).round().clamp(1.0, 16.0);
            let per_second = rounded(sizes.count() as f64 / probe.seconds, 2);
            line.slip.extend(
                (per_second > 0.0).then(|| Slip::new(per_second, -sign as i32 * samples as i32)),
            );
        }
        if let Some(follower) = self.follower {
            // The gain hides the loss. What is known is that our own burst was at least so much louder.
            line.attenuation_db = rounded(2.0 * to_db(follower.start), 0).clamp(20.0, 60.0);
            let target_db = rounded(signal_db, 1).clamp(-80.0, 0.0);
            line.agc = Some(Agc {
                attack_ms: rounded(1e3 * follower.attack_s, 1),
                release_ms: rounded(1e3 * follower.release_s, 0),
                target_db,
                max_gain_db: (target_db - DEFAULT_LEVEL_DB + line.attenuation_db).max(0.0),
            });
        }
        line
    }
}
