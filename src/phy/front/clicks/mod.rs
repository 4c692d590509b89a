//! Finding impulses in the spectrum that the modem does not use, and cancelling the short ones.
//!
//! An impulse of a sample or two spreads evenly over all frequencies, and outside the band there
//! is no signal to hide it. So it can be found and measured to the accuracy of the background
//! noise, even when it is far smaller than the signal, and subtracted without the hole that
//! blanking leaves. This is how clicks are taken out of old records: the input is modelled as an
//! autoregressive process, and a click is a sample that its neighbours do not predict. Ringing
//! and bursts cannot be subtracted so, but their place and strength are passed on.

mod background;
mod fit;
mod ringing;

use std::ops::Range;

use super::blanker::Signal;
use super::vigilance::Vigilance;
use crate::dsp::kernels::{add_scaled, correlate, median, peak};
use crate::dsp::tape::Tape;
use crate::phy::waveform::Waveform;
use background::{Background, ORDER};
use fit::{Fit, SPAN};
use ringing::{Clicks, Ringing};

const HALF: usize = SPAN / 2;
/// A click this near a window's edge may be the skirt of one outside it, so it is left for later.
const EDGE: usize = 4;
/// A peak is part of a burst unless it is this many times the median size around it. That is
/// 3.7 standard deviations.
const ISOLATED: f32 = 5.5;
/// A burst is a window whose mean squared surprise is this share of a click's threshold.
const BURST_SHARE: f32 = 0.22;

/// A click that has been subtracted, kept so that a later fit can take it back.
#[derive(Clone, Copy)]
struct Click {
    position: i64,
    amplitude: f32,
    /// Whether it was taken from the band too, which the start of ringing is not.
    is_in_band: bool,
}

pub(super) struct ClickCanceller {
    background: Background,
    ringing: Ringing,
    vigilance: Vigilance,
    /// The share of white noise that passes the blanker's band-pass.
    band_share: f32,
    /// How far each sample lies from its prediction, over that prediction's variance.
    surprise: Vec<f32>,
    /// The position of the first entry of `surprise`.
    first: i64,
    /// 1 where a peak has yet to be looked at, else 0; and the surprise times that.
    unvisited: Vec<f32>,
    scratch: Vec<f32>,
    clicks: Vec<Click>,
}

impl ClickCanceller {
    /// How far before and after its range a call may change the signal.
    pub const BEHIND: i64 = HALF as i64;
    pub const AHEAD: i64 = (3 * HALF + ORDER) as i64;
    /// How far before its range a call reads.
    pub const HISTORY: usize = background::SIZE + ORDER + SPAN;

    pub fn new(waveform: &Waveform, band_share: f32) -> Self {
        let (low, high) = waveform.profile.band_hz();
        Self {
            background: Background::new(waveform, band_share),
            ringing: Ringing::new((waveform.rate_hz / (high - low)) as f32, band_share),
            // Squared deviations: noise passes 16 a few times a second, and 45 never.
            vigilance: Vigilance::new(16.0, 45.0, 2.5),
            band_share,
            surprise: Vec::new(),
            first: 0,
            unvisited: Vec::new(),
            scratch: Vec::new(),
            clicks: Vec::new(),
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
        self.background.update(
            &signal.raw[range.start - background::SIZE as i64..range.start],
            power,
        );
        self.vigilance.pass(length);
        self.first = range.start - HALF as i64;
        self.surprise.resize(length + 2 * SPAN, 0.0);
        let raw = &signal.raw[self.first - ORDER as i64..range.end + Self::AHEAD];
        correlate(raw, self.background.kernel(), &mut self.surprise);
        self.clicks.retain(|click| click.position >= self.first);

        let limit = self.vigilance.threshold() * self.background.precision();
        // No window's mean square can pass the bursts' limit unless some peak is well above it.
        if peak(&self.surprise).powi(2) < 2.5 * BURST_SHARE * limit {
            return;
        }
        self.unvisited.clear();
        self.unvisited.resize(self.surprise.len(), 0.0);
        self.unvisited[HALF..length + SPAN + HALF].fill(1.0);
        while let Some(centre) = self.strongest_unvisited(limit.sqrt()) {
            self.vigilance
                .detected(self.surprise[centre].powi(2) / self.background.precision());
            if self.is_isolated(centre) {
                self.treat(signal, disturbance, centre, power);
            } else {
                self.unvisited[centre - HALF / 2..centre + HALF / 2].fill(0.0);
            }
        }
        self.mark_bursts(&mut disturbance[range], BURST_SHARE * limit);
    }

    /// Strongest first, since its skirts may be all that the others are.
    fn strongest_unvisited(&mut self, least: f32) -> Option<usize> {
        self.scratch.clear();
        self.scratch.extend(
            self.surprise
                .iter()
                .zip(&self.unvisited)
                .map(|(surprise, open)| surprise.abs() * open),
        );
        let strongest = Some(peak(&self.scratch)).filter(|strongest| *strongest > least)?;
        self.scratch.iter().position(|size| *size == strongest)
    }

    fn is_isolated(&mut self, centre: usize) -> bool {
        let around = &self.surprise
            [centre.saturating_sub(3 * HALF)..(centre + 3 * HALF).min(self.surprise.len())];
        self.scratch.clear();
        self.scratch
            .extend(around.iter().step_by(3).map(|surprise| surprise.abs()));
        self.surprise[centre].abs() > ISOLATED * median(&mut self.scratch)
    }

    fn treat(
        &mut self,
        signal: &mut Signal,
        disturbance: &mut Tape<f32>,
        centre: usize,
        power: f32,
    ) {
        let start = self.first + (centre - HALF) as i64;
        let kernel = self.background.kernel();
        let mut window: [f32; SPAN] = std::array::from_fn(|n| self.surprise[centre - HALF + n]);
        let is_inside =
            |click: &Click| (EDGE as i64..(SPAN - EDGE) as i64).contains(&(click.position - start));
        for click in self.clicks.iter().filter(|click| is_inside(click)) {
            add_scaled(
                &mut window,
                &kernel[ORDER - (click.position - start) as usize..],
                click.amplitude,
            );
        }
        let fit = Fit::find(&window, kernel, self.vigilance.threshold());
        let found = || {
            fit.iter()
                .flat_map(Fit::clicks)
                .filter(|(index, ..)| (EDGE..SPAN - EDGE).contains(index))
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

        let (reach, taps) = (signal.taps.len() as i64 / 2, &signal.taps);
        let in_band = |(index, amplitude, _): (usize, f32, f32)| {
            let others = found().map(|(other, amplitude, _)| {
                amplitude
                    * taps
                        .get((reach as usize + other).wrapping_sub(index))
                        .unwrap_or(&0.0)
            });
            amplitude * (2.0 * signal.banded[start + index as i64] - others.sum::<f32>())
        };
        let follows =
            |index: usize| found().any(|(other, ..)| other < index && index - other <= EDGE);
        let neighbours = found().filter(|(index, ..)| follows(*index)).count();
        let clicks = fit.is_some().then(|| Clicks {
            energy: found().map(in_band).sum(),
            neighbours,
        });
        let onset = start + HALF as i64 - Ringing::BEFORE;
        let tail = onset..onset + self.ringing.span();
        let ringing = self
            .ringing
            .weigh(&signal.banded[tail.clone()], power, clicks);
        let is_in_band = ringing.is_none();
        for (entry, noise) in disturbance[tail]
            .iter_mut()
            .zip(ringing.unwrap_or_default())
        {
            *entry = entry.max(*noise);
        }
        for (index, amplitude, variance) in found() {
            let click = Click {
                position: start + index as i64,
                amplitude,
                is_in_band,
            };
            self.add(signal, click, -1.0);
            self.clicks.push(click);
            if is_in_band {
                disturbance[click.position] =
                    disturbance[click.position].max(self.band_share * variance);
            }
        }
    }

    fn add(&mut self, signal: &mut Signal, click: Click, sign: f32) {
        let (amplitude, reach) = (sign * click.amplitude, signal.taps.len() as i64 / 2);
        signal.raw[click.position] += amplitude;
        if click.is_in_band {
            add_scaled(
                &mut signal.banded[click.position - reach..click.position + reach + 1],
                &signal.taps,
                amplitude,
            );
        }
        let index = (click.position - self.first) as usize;
        let kernel = &self.background.kernel()[ORDER.saturating_sub(index)..];
        add_scaled(
            &mut self.surprise[index.saturating_sub(ORDER)..],
            kernel,
            amplitude,
        );
    }

    /// Enters the power of the white noise that would explain the surprise still left.
    fn mark_bursts(&mut self, disturbance: &mut [f32], limit: f32) {
        let precision = self.background.precision();
        self.scratch.clear();
        // Running sums, in units of the background so that they keep their precision.
        self.scratch.push(0.0);
        self.scratch
            .extend(self.surprise.iter().scan(0.0, |sum, surprise| {
                *sum += (surprise * surprise / precision).min(1e6);
                Some(*sum)
            }));
        let mean = |centre: usize, reach: usize| {
            (self.scratch[centre + reach] - self.scratch[centre - reach]) / (2 * reach) as f32
        };
        let (limit, scale) = (
            limit / precision,
            self.band_share * self.background.white_variance(),
        );
        for (centre, entry) in (HALF..).zip(disturbance) {
            let level = mean(centre, HALF);
            if level > limit {
                // The shorter mean keeps the burst's edges sharp.
                *entry = entry.max(scale * (level.min(3.0 * mean(centre, HALF / 3)) - 1.0));
            }
        }
    }
}
