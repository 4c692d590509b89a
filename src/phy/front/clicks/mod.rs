//! Finding impulses in the spectrum that the modem does not use, and cancelling the short ones.
//!
//! A short impulse spreads over all frequencies, and outside the band there is no signal to hide
//! it. So it can be found and measured to the accuracy of the background noise, even when it is
//! far smaller than the signal, and subtracted without the hole that blanking leaves. This is how
//! clicks are taken out of old records: the rest of the input is modelled as an autoregressive
//! process, and a filter is matched to the click in that noise. Here the click's [`shape`] is
//! learnt, and it may come between samples. Ringing and bursts cannot be subtracted so, but their
//! place and strength are passed on.
//!
//! Lengths here are counted in samples, not in time. A click is as long as the converter's anti-alias
//! filter rings, and that filter is a fixed number of samples at any rate.

mod background;
mod fit;
mod ringing;
mod shape;

use std::ops::Range;

use super::signal::Signal;
use super::threshold::AdaptiveThreshold;
use crate::dsp::kernels::{add_scaled, correlate, dot, median, peak};
use crate::dsp::tape::Tape;
use crate::phy::waveform::Waveform;
use background::Background;
use fit::{Fit, Found, MARGIN, MAX_CLICKS, SPAN};
use ringing::{Clicks, Ringing};
use shape::{FILTER_REACH, LEARNT, PHASES, REACH, Shape};

const HALF: usize = SPAN / 2;
/// A click this near a window's edge may be the skirt of one outside it, so it is left for later.
const EDGE: usize = 4;
/// A peak is part of a burst unless it is this many times the median size around it. That is
/// 3.7 standard deviations.
const ISOLATED: f32 = 5.5;
/// A burst is a window whose mean squared filter output is this share of a click's threshold.
const BURST_SHARE: f32 = 0.22;
/// The shape is learnt from clicks this many variances strong, which alone explain this share of their window.
const TELLING: (f32, f32) = (60.0, 0.5);
/// Clicks explain a window if they leave this many variances, and this share of what was there.
const EXPLAINED: (f32, f32) = (3.0, 0.03);
/// A saturating amplifier splatters outside the band at each of the signal's peaks, which must not
/// be blanked. Less distortion means fewer such events rather than much smaller ones. So a click's
/// squared size must exceed the signal's power times this, times the root of the distortion ratio.
/// On `driver`, 4 left half of the harm, and 40 gained nothing on 12.
const SPLATTER: f32 = 16.0;
/// A click's threshold, in squared deviations. Noise passes 16 a few times a second, and 45 never.
const THRESHOLDS: Range<f32> = 16.0..45.0;
/// It falls by this much for each e-fold in the rate of clicks.
const THRESHOLD_SLOPE: f32 = 2.5;
/// A window of noise has a peak with this many times its mean power, at the least.
const BURST_CREST: f32 = 2.5;
/// A window may hold one click, and this many more for each factor of ten in its power.
const CLICKS_PER_DECADE: f32 = 1.8;
/// A burst's level is held to this many times a shorter mean, which keeps its edges sharp.
const EDGE_SLACK: f32 = 3.0;

/// A click that has been subtracted, kept so that a later fit can take it back.
#[derive(Clone, Copy)]
struct Click {
    position: i64,
    /// How far after that sample it came, in [`PHASES`] of one.
    phase: usize,
    amplitude: f32,
    /// Whether it was taken from the band too, which the start of ringing is not.
    is_in_band: bool,
}

impl Click {
    fn new(start: i64, found: &Found) -> Self {
        let parts = (found.time * PHASES as f32).round() as usize;
        Self {
            position: start + (parts / PHASES) as i64,
            phase: parts % PHASES,
            amplitude: found.amplitude,
            is_in_band: true,
        }
    }

    /// Adds `scale` times this click's entry in a table of centred `rows` to `values`, which start at `first`.
    fn add_to(&self, values: &mut [f32], first: i64, rows: &[impl AsRef<[f32]>], scale: f32) {
        let row = rows[self.phase].as_ref();
        let offset = self.position - (row.len() / 2) as i64 - first;
        if let (Some(values), Some(row)) = (
            values.get_mut(offset.max(0) as usize..),
            row.get((-offset).max(0) as usize..),
        ) {
            add_scaled(values, row, scale * self.amplitude);
        }
    }
}

pub(super) struct ClickCanceller {
    background: Background,
    /// The input before this position was filtered otherwise, so its spectrum is not learnt.
    steady_from: i64,
    shape: Shape,
    ringing: Ringing,
    threshold: AdaptiveThreshold,
    /// The power of the sender's distortion over that of its signal.
    pub distortion: f32,
    /// The share of white noise that passes the blanker's band-pass.
    band_share: f32,
    /// The band's mean squared frequency in radians a sample: what an error in time costs.
    band_slope: f32,
    /// The matched filter's output.
    matched: Vec<f32>,
    /// The position of the first entry of `matched`.
    first: i64,
    /// 1 where a peak has yet to be looked at, else 0; and the output times that.
    unvisited: Vec<f32>,
    scratch: Vec<f32>,
    clicks: Vec<Click>,
}

impl ClickCanceller {
    /// How far before and after its range a call may change the signal.
    pub const BEHIND: i64 = (HALF + REACH) as i64;
    pub const AHEAD: i64 = (3 * HALF + MARGIN + FILTER_REACH) as i64;
    /// How far before its range a call reads.
    pub const HISTORY: usize = background::SIZE + FILTER_REACH + SPAN;
    /// The entries of `matched` before the range.
    const LEAD: usize = HALF + MARGIN;

    /// `taps` is the blanker's band-pass.
    pub fn new(waveform: &Waveform, taps: &[f32]) -> Self {
        let ((low, high), band_share) = (waveform.profile.band_hz(), dot(taps, taps));
        let radians_per_hz = std::f64::consts::TAU / waveform.rate_hz;
        Self {
            background: Background::new(waveform, band_share),
            steady_from: i64::MIN,
            shape: Shape::new(taps),
            ringing: Ringing::new((waveform.rate_hz / (high - low)) as f32, band_share),
            threshold: AdaptiveThreshold::new(THRESHOLDS, THRESHOLD_SLOPE, waveform.rate_hz),
            distortion: 0.0,
            band_share,
            band_slope: ((low * low + low * high + high * high) / 3.0 * radians_per_hz.powi(2))
                as f32,
            matched: Vec::new(),
            first: 0,
            unvisited: Vec::new(),
            scratch: Vec::new(),
            clicks: Vec::new(),
        }
    }

    /// Looks for no clicks below this `frequency`, in cycles a sample, where the input is empty from
    /// the position `from` on.
    pub fn ignore_below(&mut self, frequency: f64, from: i64) {
        if self.background.ignore_below(frequency) {
            self.steady_from = from;
        }
    }

    /// Cancels the clicks in `range`, where the band holds `power`. The power of what cannot be
    /// cancelled is entered in `disturbance`.
    pub fn cancel(
        &mut self,
        signal: &mut Signal,
        disturbance: &mut Tape<f32>,
        range: Range<i64>,
        power: f32,
    ) {
        let length = (range.end - range.start) as usize;
        let latest = range.start - background::SIZE as i64..range.start;
        if latest.start < self.steady_from {
            self.background.restart();
        }
        if self.background.update(&signal.raw[latest], power) {
            // A click can be taken back only under the shape that it was subtracted with.
            self.clicks.clear();
            self.shape.match_to(&self.background);
        }
        if !self.background.is_drowned() {
            self.threshold.pass(length);
        }
        self.first = range.start - Self::LEAD as i64;
        self.matched.resize(length + 2 * SPAN + 2 * MARGIN, 0.0);
        let raw =
            &signal.raw[self.first - (self.shape.filter.len() / 2) as i64..range.end + Self::AHEAD];
        correlate(raw, &self.shape.filter, &mut self.matched);
        self.clicks
            .retain(|click| click.position >= range.start - HALF as i64);

        let limit = self.threshold(power) * self.shape.precision();
        // No window's mean square can pass the bursts' limit unless some peak is well above it.
        if peak(&self.matched).powi(2) < BURST_CREST * BURST_SHARE * limit {
            return;
        }
        self.unvisited.clear();
        self.unvisited.resize(self.matched.len(), 0.0);
        self.unvisited[Self::LEAD..Self::LEAD + length + SPAN].fill(1.0);
        while let Some(centre) = self.strongest_unvisited(limit.sqrt()) {
            if !self.background.is_drowned() {
                self.threshold
                    .detected(self.matched[centre].powi(2) / self.shape.precision());
            }
            if self.is_isolated(centre) {
                self.shape.make_tables();
                self.treat(signal, disturbance, centre, power);
            } else {
                self.unvisited[centre - HALF / 2..centre + HALF / 2].fill(0.0);
            }
        }
        if self.background.is_measured() {
            self.mark_bursts(&mut disturbance[range], BURST_SHARE * limit);
        }
    }

    /// The squared deviations that make a click, where the band holds `power`.
    fn threshold(&self, power: f32) -> f32 {
        let splatter = SPLATTER * self.distortion.sqrt() * power;
        (self.threshold.value()).max(splatter * self.shape.precision())
    }

    /// Strongest first, since its skirts may be all that the others are.
    fn strongest_unvisited(&mut self, least: f32) -> Option<usize> {
        self.scratch.clear();
        self.scratch.extend(
            self.matched
                .iter()
                .zip(&self.unvisited)
                .map(|(matched, open)| matched.abs() * open),
        );
        let strongest = Some(peak(&self.scratch)).filter(|strongest| *strongest > least)?;
        self.scratch.iter().position(|size| *size == strongest)
    }

    fn is_isolated(&mut self, centre: usize) -> bool {
        let around = &self.matched
            [centre.saturating_sub(3 * HALF)..(centre + 3 * HALF).min(self.matched.len())];
        self.scratch.clear();
        self.scratch
            .extend(around.iter().step_by(3).map(|matched| matched.abs()));
        self.matched[centre].abs() > ISOLATED * median(&mut self.scratch)
    }

    /// Fits the window around `centre` afresh, and subtracts what it finds.
    fn treat(
        &mut self,
        signal: &mut Signal,
        disturbance: &mut Tape<f32>,
        centre: usize,
        power: f32,
    ) {
        let start = self.first + (centre - HALF) as i64;
        let mut window: [f32; SPAN + 2 * MARGIN] =
            std::array::from_fn(|n| self.matched[centre - Self::LEAD + n]);
        let is_inside =
            |click: &Click| (EDGE as i64..(SPAN - EDGE) as i64).contains(&(click.position - start));
        for click in self.clicks.iter().filter(|click| is_inside(click)) {
            click.add_to(&mut window, start - MARGIN as i64, &self.shape.grams, 1.0);
        }
        if !self.clicks.iter().any(is_inside) && !self.background.is_drowned() {
            self.learn_shape(signal, &window, start, power);
        }
        let (mut fit, threshold) = (
            Fit::new(&window, &self.shape, self.shape.falls_on_samples()),
            self.threshold(power),
        );
        // The weaker the output, the more easily a burst of plain noise passes for clicks.
        let most =
            ((1.0 + CLICKS_PER_DECADE * fit.powers()[0].log10()) as usize).clamp(1, MAX_CLICKS);
        while fit.clicks().len() < most && fit.add_best(threshold) {}
        let [before, left] = fit.powers();
        let fit = (left < EXPLAINED.0 + EXPLAINED.1 * before).then(|| fit.clicks());
        let found = || {
            fit.iter()
                .flat_map(|fit| fit.iter())
                .filter(|found| is_inside(&Click::new(start, found)))
        };
        let visited = if fit.is_some() { 2 } else { HALF / 2 };
        self.unvisited[centre - visited..=centre + visited].fill(0.0);
        while let Some(index) = self
            .clicks
            .iter()
            .position(is_inside)
            .filter(|_| fit.is_some())
        {
            let click = self.clicks.swap_remove(index);
            self.add(signal, click, 1.0);
        }

        let mut in_band = [0.0; 2 * SPAN];
        let first = start - HALF as i64;
        found().for_each(|found| {
            Click::new(start, found).add_to(&mut in_band, first, &self.shape.banded, 1.0)
        });
        let follows = |own: &&Found| {
            found().any(|other| other.time < own.time && own.time - other.time <= EDGE as f32)
        };
        let clicks = fit.is_some().then(|| Clicks {
            energy: 2.0 * dot(&in_band, &signal.banded[first..first + 2 * SPAN as i64])
                - dot(&in_band, &in_band),
            neighbours: found().filter(follows).count(),
        });
        let onset = start + HALF as i64 - Ringing::BEFORE;
        let tail = onset..onset + self.ringing.span();
        let ringing = self.ringing.weigh(
            &signal.banded[tail.clone()],
            power,
            clicks,
            !self.background.is_drowned(),
        );
        let is_in_band = ringing.is_none();
        for (entry, noise) in disturbance[tail]
            .iter_mut()
            .zip(ringing.unwrap_or_default())
        {
            *entry = entry.max(*noise);
        }
        for found in found() {
            let click = Click {
                is_in_band,
                ..Click::new(start, found)
            };
            self.add(signal, click, -1.0);
            self.clicks.push(click);
            if is_in_band {
                let doubt = (found.variances[0] + self.band_slope * found.variances[1])
                    * left.max(1.0)
                    + self.shape.doubt * found.amplitude.powi(2);
                // The error lies on both of the samples that the click lies between.
                let left =
                    self.band_share * doubt.min(found.amplitude.powi(2) + found.variances[0]) / 2.0;
                (disturbance[click.position..click.position + 2].iter_mut())
                    .for_each(|entry| *entry = entry.max(left));
            }
        }
    }

    /// Gives the shape the click in the middle of a `window`, if it is strong and alone.
    fn learn_shape(
        &mut self,
        signal: &Signal,
        window: &[f32; SPAN + 2 * MARGIN],
        start: i64,
        power: f32,
    ) {
        if window[Self::LEAD].powi(2) < TELLING.0 * self.shape.precision() {
            return;
        }
        let mut fit = Fit::new(window, &self.shape, false);
        let [before, left] = if fit.add_best(TELLING.0) {
            fit.powers()
        } else {
            return;
        };
        let click = Click::new(start, &fit.clicks()[0]);
        if left > TELLING.1 * before || (click.position - start).abs_diff(HALF as i64) > 2 {
            return;
        }
        let first = click.position - LEARNT.0 as i64;
        let [mut raw, mut banded] = [&signal.raw, &signal.banded].map(|tape| {
            std::array::from_fn::<_, { LEARNT.0 + LEARNT.1 }, _>(|n| tape[first + n as i64])
        });
        click.add_to(&mut raw, first, &self.shape.raw, -1.0);
        click.add_to(&mut banded, first, &self.shape.banded, -1.0);
        // One that has a neighbour, or rings in a way of its own, counts for less.
        let excess = (dot(&banded, &banded) / banded.len() as f32 / power).max(left / EXPLAINED.0);
        self.shape.learn(
            &raw,
            (click.phase as f32 / PHASES as f32, click.amplitude),
            excess,
            &self.background,
        );
    }

    fn add(&mut self, signal: &mut Signal, click: Click, sign: f32) {
        let around =
            |reach: usize| click.position - reach as i64..click.position + reach as i64 + 1;
        let (raw, banded) = (around(REACH), around(self.shape.banded[0].len() / 2));
        click.add_to(
            &mut signal.raw[raw.clone()],
            raw.start,
            &self.shape.raw,
            sign,
        );
        if click.is_in_band {
            click.add_to(
                &mut signal.banded[banded.clone()],
                banded.start,
                &self.shape.banded,
                sign,
            );
        }
        click.add_to(&mut self.matched, self.first, &self.shape.grams, sign);
    }

    /// Enters the power of the white noise that would explain the filter's output that is still left.
    fn mark_bursts(&mut self, disturbance: &mut [f32], limit: f32) {
        let precision = self.shape.precision();
        self.scratch.clear();
        // Running sums, in units of the background so that they keep their precision.
        self.scratch.push(0.0);
        self.scratch
            .extend(self.matched.iter().scan(0.0, |sum, matched| {
                *sum += (matched * matched / precision).min(1e6);
                Some(*sum)
            }));
        let mean = |centre: usize, reach: usize| {
            (self.scratch[centre + reach] - self.scratch[centre - reach]) / (2 * reach) as f32
        };
        // The variance of the noise, white before the coupler, that gives as much output as the background.
        let gram = self.shape.grams[0].map(|value| value / precision);
        let (limit, scale) = (
            limit / precision,
            self.band_share / (precision * dot(&gram, &gram)),
        );
        for (centre, entry) in (Self::LEAD..).zip(disturbance) {
            let level = mean(centre, HALF);
            if level > limit {
                *entry = entry.max(scale * (level.min(EDGE_SLACK * mean(centre, HALF / 3)) - 1.0));
            }
        }
    }
}
