//! The line's mean impulse response, by least squares, however long its echoes are.
//!
//! The probe is almost white, so correlating it with what is still unexplained and adding the
//! result converges in a few rounds (Richardson's iteration). That is slow at the edges of the
//! band, so the taps around the strongest are solved for exactly. Late taps are let in a stretch at a
//! time, where they stand over what the same correlation gives at lags that hold no echo.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::{Complex32, Complex64};

use super::Probe;
use crate::line::{Response, Reverberation};
use crate::measure::analysis::{Transform, ease, fast_length, mean_power};
use crate::measure::stats::{mean, quantile, rounded, to_db};

/// The taps that every line gets, around its strongest.
const CORE: Range<i64> = -32..64;
/// Echoes are sought up to this share of the probe's length, and early ones up to this many taps.
const LATEST_SHARE: f64 = 0.11;
const EARLIEST: i64 = 512;
/// Each further stretch of taps is this many times as long as the last.
const GROWTH: f64 = 1.3;
/// A stretch counts if it has this many times the power of the loudest of its length in the noise.
const OUTSTANDING: f64 = 1.5;
/// Keeps the taps small in what they do outside the band, where the probe says nothing.
const RIDGE: f64 = 1e-4;
const MOST_ROUNDS: usize = 6;
/// Tones are limited to this many times the usual power of a bin.
const TONE_LIMIT: f32 = 12.0;
/// Measuring within the band smears each echo over about this many taps.
const SMEAR_TAPS: usize = 12;
/// What comes later than this is reverberation, if it has this share of the power.
const TAIL_S: f64 = 0.002;
const LEAST_TAIL: f64 = 3e-4;
/// A saved response has so many points, and goes no lower than this under its highest.
const POINTS: (usize, usize) = (72, 360);
const DEEPEST_DB: f64 = 55.0;
/// The longest echo makes a ripple across the band, whose period gets this many points: Nyquist's two, and one to spare.
const POINTS_PER_RIPPLE: f64 = 3.0;

fn widened(value: &Complex32) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

pub(super) struct Fit<'a> {
    probe: &'a Probe,
    transform: Transform,
    /// The spectrum of what went onto the line, and its mean power where the probe is.
    sent: Vec<Complex32>,
    density: f32,
    /// Its autocorrelation over that power, for as many lags as the core has taps.
    autocorrelation: Vec<Complex64>,
    /// The impulse response, with negative times at its end.
    taps: Vec<Complex32>,
    stretches: Vec<Range<i64>>,
    /// The power of the error in each tap.
    floor: f64,
    /// What the response makes of what was sent.
    pub expected: Vec<Complex32>,
}

impl<'a> Fit<'a> {
    pub fn new(probe: &'a Probe, sent: Vec<Complex32>) -> Self {
        let length = fast_length((probe.length as f64 * (1.0 + LATEST_SHARE)) as usize);
        let mut fit = Self {
            probe,
            transform: Transform::new(length),
            sent: Vec::new(),
            density: 0.0,
            autocorrelation: Vec::new(),
            taps: vec![Complex32::ZERO; length],
            stretches: vec![CORE],
            floor: 0.0,
            expected: Vec::new(),
        };
        fit.set_sent(sent);
        fit
    }

    pub fn set_sent(&mut self, sent: Vec<Complex32>) {
        self.expected = self.filtered(sent.clone());
        self.sent = self.transform.forward(sent);
        let active_share = self.probe.active_width_hz() / self.probe.grid.rate_hz;
        self.density = (mean_power(&self.sent) / active_share) as f32;
        let powers = self
            .sent
            .iter()
            .map(|bin| (bin.norm_sqr() / self.density).into());
        let lags = self.transform.inverse(powers.collect());
        self.autocorrelation = lags[..CORE.count()].iter().map(widened).collect();
    }

    /// `signal` through the response.
    pub fn filtered(&mut self, signal: Vec<Complex32>) -> Vec<Complex32> {
        let spectrum = self.transform.forward(signal);
        self.through(&spectrum)
    }

    fn through(&mut self, spectrum: &[Complex32]) -> Vec<Complex32> {
        let mut gains = self.transform.forward(self.taps.clone());
        gains
            .iter_mut()
            .zip(spectrum)
            .for_each(|(gain, bin)| *gain *= bin);
        let mut out = self.transform.inverse(gains);
        out.truncate(self.probe.length);
        out
    }

    fn index(&self, lag: i64) -> usize {
        lag.rem_euclid(self.taps.len() as i64) as usize
    }

    /// What is left of `heard`. Samples of exactly zero were not heard, and leave nothing.
    pub fn residual(&self, heard: &[Complex32]) -> Vec<Complex32> {
        let pairs = heard.iter().zip(&self.expected);
        Vec::from_iter(pairs.map(|(&heard, expected)| match heard {
            Complex32::ZERO => heard,
            _ => heard - expected,
        }))
    }

    /// Improves the fit to `heard` until no more taps are let in.
    pub fn refine(&mut self, heard: &[Complex32]) {
        for round in 0..MOST_ROUNDS {
            let mut bins = self.transform.forward(self.residual(heard));
            let some = bins.iter().step_by(61).map(Complex32::norm_sqr);
            // The band fills half of the bins, so this is the level of its strongest fifth.
            let limit = TONE_LIMIT * quantile(some, 0.9);
            for (bin, sent) in bins.iter_mut().zip(&self.sent) {
                let kept = (limit / bin.norm_sqr().max(f32::MIN_POSITIVE))
                    .min(1.0)
                    .sqrt();
                *bin *= sent.conj() * (kept / self.density);
            }
            let mut change = self.transform.inverse(bins);
            // Until the core is right, the band's sharp edges ring on in the correlation.
            let has_grown = round > 0 && self.let_in(&change);
            let core = self.solved(CORE.map(|lag| widened(&change[self.index(lag)])).collect());
            for (lag, tap) in CORE.zip(core) {
                change[self.index(lag)] = Complex32::new(tap.re as f32, tap.im as f32);
            }
            for lag in self.stretches.iter().cloned().flatten() {
                let index = self.index(lag);
                self.taps[index] += change[index];
            }
            let sent = std::mem::take(&mut self.sent);
            self.expected = self.through(&sent);
            self.sent = sent;
            if !has_grown && round > 0 {
                break;
            }
        }
    }

    /// The core's taps that have this `correlation` with the probe, by conjugate gradients.
    fn solved(&self, correlation: Vec<Complex64>) -> Vec<Complex64> {
        let at = |row: usize, column: usize| match row.checked_sub(column) {
            Some(lag) => self.autocorrelation[lag],
            None => self.autocorrelation[column - row].conj(),
        };
        let dot = |a: &[Complex64], b: &[Complex64]| -> f64 {
            a.iter().zip(b).map(|(a, b)| (a * b.conj()).re).sum()
        };
        let count = correlation.len();
        let mut taps = vec![Complex64::ZERO; count];
        let (mut left, mut direction) = (correlation.clone(), correlation);
        let enough = 1e-14 * dot(&left, &left);
        for _ in 0..count {
            let before = dot(&left, &left);
            if before <= enough {
                break;
            }
            let row = |i| {
                (0..count)
                    .map(|j| at(i, j) * direction[j])
                    .sum::<Complex64>()
            };
            let image: Vec<_> = (0..count).map(|i| row(i) + RIDGE * direction[i]).collect();
            let step = before / dot(&direction, &image);
            for i in 0..count {
                taps[i] += step * direction[i];
                left[i] -= step * image[i];
            }
            let kept = dot(&left, &left) / before;
            for (direction, left) in direction.iter_mut().zip(&left) {
                *direction = left + kept * *direction;
            }
        }
        taps
    }

    fn let_in(&mut self, change: &[Complex32]) -> bool {
        let latest = (LATEST_SHARE * self.probe.length as f64) as i64;
        // At negative lags the last samples meet no probe, so a burst or a slip among them would
        // show at the echoes' lags alone. Halfway round, they do meet it.
        let [early, halfway] = [change.len(), change.len() / 2]
            .map(|end| &change[end - latest as usize..end - latest as usize / 4]);
        let noise = std::cmp::max_by(early, halfway, |a, b| {
            mean_power(a).total_cmp(&mean_power(b))
        });
        self.floor = mean_power(noise);
        let before = self.stretches.len();
        for (sign, mut from, end) in [
            (1, CORE.end, latest),
            (-1, -CORE.start, EARLIEST.min(latest / 4)),
        ] {
            while from < end {
                let to = ((from as f64 * GROWTH) as i64)
                    .max(from + CORE.end / 2)
                    .min(end);
                let stretch = if sign > 0 { from..to } else { -to..-from };
                let parts = noise.chunks_exact((to - from) as usize).take(256);
                let loudest = parts.map(mean_power).fold(self.floor, f64::max);
                let power = mean(
                    stretch
                        .clone()
                        .map(|lag| change[self.index(lag)].norm_sqr().into()),
                );
                if power > OUTSTANDING * loudest && !self.stretches.contains(&stretch) {
                    self.stretches.push(stretch);
                }
                from = to;
            }
        }
        self.stretches.len() > before
    }

    /// The share of the power that no window as long as the cyclic prefix takes in.
    pub fn beyond_prefix(&mut self) -> f64 {
        // The band's sharp edges would ring on like echoes, so the outer thirds are tapered.
        let mut gains = self.transform.forward(self.taps.clone());
        let (length, mut kept) = (gains.len(), 0.0);
        for (bin, gain) in gains.iter_mut().enumerate() {
            let hz = self.probe.grid.hz(bin, length);
            let runs = self.probe.active_hz.iter();
            let inside = runs.map(|run| (hz - run.start).min(run.end - hz) / (run.end - run.start));
            let is_masked = self.probe.active_hz.len() > 1;
            let weight = ease(inside.fold(0.0, f64::max) * if is_masked { 2.0 } else { 3.0 });
            *gain *= weight as f32;
            kept += weight * weight * self.probe.grid.rate_hz / length as f64;
        }
        let mut tapered = self.transform.inverse(gains);
        tapered.rotate_right(EARLIEST.min(length as i64 / 4) as usize);
        let power: Vec<f64> = tapered.iter().map(|tap| tap.norm_sqr().into()).collect();
        let narrowest = self.probe.active_hz.iter().map(|run| run.end - run.start);
        let smear = self.probe.grid.width_hz() / narrowest.fold(f64::MAX, f64::min);
        let window =
            (self.probe.prefix_s * self.probe.grid.rate_hz + smear * SMEAR_TAPS as f64) as usize;
        let sums = power
            .windows(window)
            .take(4 * EARLIEST as usize)
            .map(|taps| taps.iter().sum());
        let (within, all) = (sums.fold(0.0, f64::max), power.iter().sum::<f64>());
        let taps = self.stretches.iter().cloned().flatten().count() as f64;
        let error = taps * self.floor * kept / self.probe.active_width_hz();
        ((all - within - 2.0 * error) / all.max(f64::MIN_POSITIVE)).max(0.0)
    }

    fn lags(&self) -> impl Iterator<Item = (f64, Complex64)> + Clone {
        self.stretches.iter().cloned().flatten().map(|lag| {
            let tap = self.taps[self.index(lag)];
            (
                lag as f64 / self.probe.grid.rate_hz,
                Complex64::new(tap.re.into(), tap.im.into()),
            )
        })
    }

    /// The dense tail of late echoes, if there is one. Its mean delay is its time constant.
    pub fn reverberation(&self) -> Option<Reverberation> {
        let tail = || self.lags().filter(|tap| tap.0 >= TAIL_S);
        let late: f64 = tail().map(|tap| tap.1.norm_sqr() - self.floor).sum();
        // The late taps lie within the probe's band. The early ones reach beyond it, and by
        // Parseval's theorem this is their energy within it.
        let in_band = mean(self.gains().iter().map(|gain| gain.1.norm_sqr()));
        let early = in_band * self.probe.active_width_hz() / self.probe.grid.rate_hz;
        let delay_s: f64 = tail()
            .map(|tap| (tap.0 - TAIL_S) * (tap.1.norm_sqr() - self.floor))
            .sum();
        (late > LEAST_TAIL * early).then(|| Reverberation {
            direct_db: rounded(to_db(early / late), 1).max(-20.0),
            decay_s: rounded(delay_s / late * 1e6f64.ln(), 3).clamp(0.001, 3.0),
        })
    }

    /// The gain at `hz` without the reverberation.
    pub fn gain(&self, hz: f64) -> Complex64 {
        let early = self.lags().filter(|tap| tap.0 < TAIL_S);
        early
            .map(|(t, tap)| tap * Complex64::cis(-TAU * (hz - self.probe.grid.centre_hz) * t))
            .sum()
    }

    /// The same across the probe's band, at as many frequencies as its echoes need.
    fn gains(&self) -> Vec<(f64, Complex64)> {
        let early = self.lags().filter(|tap| tap.0 < TAIL_S);
        let longest_s = early.map(|tap| tap.0.abs()).fold(0.0, f64::max);
        let grid = &self.probe.grid;
        let count =
            ((POINTS_PER_RIPPLE * longest_s * grid.width_hz()) as usize).clamp(POINTS.0, POINTS.1);
        let hz =
            (0..count).map(|i| grid.band_hz.0 + (i as f64 + 0.5) * grid.width_hz() / count as f64);
        let active = hz.filter(|&hz| self.probe.is_active(hz));
        active.map(|hz| (hz, self.gain(hz))).collect()
    }

    /// The same as a table.
    pub fn table(&self) -> Response {
        let gains = self.gains();
        let highest = gains.iter().map(|gain| gain.1.norm()).fold(1e-30, f64::max);
        table_of(gains.into_iter().map(|(hz, gain)| (hz, gain / highest)))
    }
}

/// Complex gains of about 1 or less, in rising frequency, as a table of a line file.
pub(super) fn table_of(gains: impl Iterator<Item = (f64, Complex64)>) -> Response {
    let (mut table, mut degrees) = (Response::default(), 0.0);
    table.linear_phase = true;
    for (hz, gain) in gains {
        let db = to_db(gain.norm_sqr());
        if db > -DEEPEST_DB {
            degrees += (gain.arg().to_degrees() - degrees + 180.0).rem_euclid(360.0) - 180.0;
        }
        table
            .points
            .push([hz.round(), rounded(db.max(-DEEPEST_DB), 2)]);
        table.phase.push([hz.round(), rounded(degrees, 1)]);
    }
    table
}
