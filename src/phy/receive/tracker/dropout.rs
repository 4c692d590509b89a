//! Finding the timing again after a dropout: a whole buffer of samples that was lost or inserted.
//!
//! From the dropout on, the pilots are noise. A cumulative sum (CUSUM) test over the steps' misfits
//! finds where that begins. The pilots from there on are synthesised alone, and cross-correlated
//! with baseband, where the data acts as noise: n pilots give a peak of n times the mean power.
//! Pilots lie on a lattice, so the peak has grating lobes. The group is therefore demodulated at
//! each high one, and the delay is taken at which the pilots are cleanest.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::{Pilot, Tracker, correlation};
use crate::dsp::interpolate::rotate;
use crate::dsp::kernels::{add_turned, energy};
use crate::dsp::tape::Tape;
use crate::phy::receive::cells::Cells;
use crate::phy::receive::path::Slip;
use crate::phy::receive::transforms::Transforms;
use crate::phy::waveform::Waveform;

/// The longest dropout that is looked for: two buffers of 1,024 samples at 44.1 kHz.
pub(in crate::phy::receive) const MAX_DROPOUT_S: f64 = 0.05;
/// Timing counts as lost in a step whose misfit is this share of its signal. Three pilots that are
/// noise leave 0.67 on average, and a load that has not been undone about 0.1.
const LOST_SHARE: f32 = 0.35;
/// The sum of the shares beyond that which is worth a search: two lost steps.
const LOST_SUM: f32 = 0.6;
/// The pilots that are used: with fewer the peak is lost among the lags, and more add only work.
const PILOTS: (usize, usize) = (16, 96);
/// They must lie within this time, which bounds the transform.
const TEMPLATE_S: f64 = 0.4;
/// A peak has this many times the mean power. Chance gives that to one lag in 8,000.
const PEAK: f32 = 9.0;
/// The peaks that are tried: the true one, and two grating lobes on each side.
const MOST_PEAKS: usize = 5;
/// Around a peak the delay is sought out to this many baseband samples, in so many steps each way.
const FINE: (f64, i32) = (0.75, 30);
/// At the true delay the pilots explain this many nats, against what they leave. Noise reaches about
/// 15 at the best of the delays tried.
const FOUND_NATS: f32 = 25.0;

impl Tracker {
    /// The symbol from which on the section just fitted has lost its timing, if there is one.
    pub fn lost_from(&self) -> Option<usize> {
        let sums = self.steps.iter().rev().scan(0.0, |sum, step| {
            let share = (step.misfit - step.pilots.len() as f32) / step.snr;
            *sum += share.clamp(0.0, 1.0) - LOST_SHARE;
            Some((*sum, step.symbols.start))
        });
        let best = sums.max_by(|a, b| a.0.total_cmp(&b.0));
        best.filter(|best| best.0 > LOST_SUM).map(|best| best.1)
    }

    fn pilots_from(&self, symbol: usize, cells: &Cells) -> &[Pilot] {
        let end = symbol + (TEMPLATE_S / cells.grid.symbol_s) as usize;
        let [from, to] = [symbol, end].map(|n| self.pilots.partition_point(|x| x.symbol < n));
        &self.pilots[from..to.min(from + PILOTS.1)]
    }

    /// The delays, in baseband samples, at which the pilots from `symbol` on seem to have arrived.
    pub fn likely_lags(
        &self,
        symbol: usize,
        cells: &Cells,
        (baseband, waveform): (&Tape<Complex32>, &Waveform),
        transforms: &mut Transforms,
    ) -> Vec<i64> {
        let pilots = self.pilots_from(symbol, cells);
        let Some((start, mut template)) = synthesise(pilots, cells) else {
            return Vec::new();
        };
        let reach = (MAX_DROPOUT_S * waveform.baseband_hz) as usize;
        let length = (template.len() + 2 * reach).next_power_of_two();
        let sample = |n: i64| match (baseband.start()..baseband.end()).contains(&n) {
            true => baseband[n],
            false => Complex32::ZERO,
        };
        let first = start.saturating_sub(reach as i64);
        let mut heard: Vec<_> = (0..length as i64)
            .map(|n| sample(first.saturating_add(n)))
            .collect();
        template.resize(length, Complex32::ZERO);
        transforms.correlate(&mut heard, &mut template);

        let lags = &heard[..=2 * reach];
        let least = PEAK * energy(lags) / lags.len() as f32;
        let peaks = (1 - reach as i64..)
            .zip(lags.array_windows())
            .filter_map(|(lag, around)| {
                let [before, at, after] = around.map(|x: Complex32| x.norm_sqr());
                (at > least && at > before && at >= after).then_some((at, lag))
            });
        let mut peaks: Vec<_> = peaks.collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.iter().take(MOST_PEAKS).map(|peak| peak.1).collect()
    }

    /// Judges a section that was demodulated with a `rough` dropout at `symbol`, and then fitted.
    /// If that is near the truth, gives the nats that the pilots explain, and the dropout more exactly.
    pub fn judge_dropout(
        &self,
        (symbol, rough): (usize, Slip),
        cells: &Cells,
        waveform: &Waveform,
        reference_hz: f64,
    ) -> Option<(f32, Slip)> {
        let pilots = self.pilots_from(symbol, cells);
        let step_s = FINE.0 / f64::from(FINE.1) / waveform.baseband_hz;
        let delays = (-FINE.1..=FINE.1).map(|n| f64::from(n) * step_s);
        let sums = delays.map(|s| {
            (
                s,
                correlation(pilots, (TAU * reference_hz * s) as f32, true),
            )
        });
        let (delay_s, sum) = sums.max_by(|a, b| a.1.norm_sqr().total_cmp(&b.1.norm_sqr()))?;
        let signal: f32 = pilots.iter().map(|x| x.expected.norm_sqr()).sum();
        let heard: f32 = pilots.iter().map(|x| x.received.norm_sqr()).sum();
        // The generalised likelihood ratio for a gain and a noise that are both unknown.
        let nats =
            -(pilots.len() as f32) * (-sum.norm_sqr() / (signal * heard)).max(-0.9999).ln_1p();
        let dropout = Slip {
            delay_s: rough.delay_s + delay_s,
            radians: sum.arg().into(),
            ..rough
        };
        (heard > 0.0 && nats > FOUND_NATS).then_some((nats, dropout))
    }
}

/// What `pilots` alone put into baseband, and the sample at which that starts.
fn synthesise(pilots: &[Pilot], cells: &Cells) -> Option<(i64, Vec<Complex32>)> {
    let (grid, start) = (&cells.grid, cells.windows[pilots.first()?.symbol].first);
    if pilots.len() < PILOTS.0 || !start.is_finite() {
        return None;
    }
    let (mut template, mut tone) = (Vec::new(), Vec::new());
    let mut values = vec![Complex32::ZERO; grid.width];
    for pilots in pilots.chunk_by(|a, b| a.symbol == b.symbol) {
        let window = cells.windows[pilots[0].symbol];
        values.fill(Complex32::ZERO);
        for pilot in pilots {
            // A matched filter weights by the noise, and the data is noise here.
            let weight = pilot.expected.norm_sqr() + 1.0;
            values[pilot.subcarrier] = pilot.expected * pilot.scale / weight;
        }
        cells.back_to_bins(pilots[0].symbol, &mut values);
        let (first, length) = (
            window.first.ceil(),
            (grid.size as f64 * window.step) as usize,
        );
        let offset = (first - start.ceil()) as usize;
        template.resize(template.len().max(offset + length), Complex32::ZERO);
        for pilot in pilots {
            let turn = TAU * grid.bin(pilot.subcarrier) / grid.size as f64 - window.radians.1;
            let step = turn / window.step;
            tone.clear();
            tone.resize(length, Complex32::ONE);
            rotate(
                &mut tone,
                step * (first - window.first) - window.radians.0,
                step,
            );
            add_turned(
                &mut template[offset..][..length],
                &tone,
                values[pilot.subcarrier],
            );
        }
    }
    Some((start.ceil() as i64, template))
}
