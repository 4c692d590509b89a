//! Tones that sweep or drift.
//!
//! Such a tone makes a hump in the spectrum, as narrowband noise does. What tells them apart is
//! the envelope: a tone's is constant, and that of noise has Rayleigh's distribution.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex32;

use super::WanderingTone;
use crate::measure::analysis::{Grid, Rhythm, Transform, fast_length};
use crate::measure::stats::{mean, median, quantile, rounded, to_db};

/// The spectrum is smoothed over cells this wide, each of which holds a line of any sweep that
/// follows the mains.
const CELL_HZ: f64 = 130.0;
/// The floor is the median over this share of the band, to either side.
const FLOOR_REACH: f64 = 0.25;
/// A hump's top stands this far over the floor, and its foot this far.
const TOP: f32 = 2.5;
const FOOT: f32 = 1.4;
/// The envelope is judged where the hump is within this of its top, and a few cells beyond.
const CORE: f32 = 0.01;
const MARGIN_CELLS: usize = 3;
/// The lower quartile of the power over the upper is 0.21 for noise, and this for a tone 2 dB
/// above noise.
const STEADY_ENVELOPE: f32 = 0.29;
/// A tone that keeps this share of its power within a line of this width holds still.
const STILL: (f32, f64) = (0.4, 3.0);
const MOST_TONES: usize = 8;
const MOST_HUMPS: usize = 48;
const COURSE_POINTS: usize = 32;
/// A tone's width lies between these shares of its power.
const WIDTH_SHARES: [f32; 2] = [0.03, 0.97];

/// A wandering tone, and the bins of the spectrum that it covers.
pub(super) type Found = (WanderingTone, Range<usize>);

/// Searches a `spectrum` whose bins rise in frequency, of a record that is whole during `whole_s`.
pub(super) fn find(spectrum: &[Complex32], grid: &Grid, whole_s: &Range<f64>) -> Vec<Found> {
    let bin_hz = grid.rate_hz / spectrum.len() as f64;
    let cell = (CELL_HZ / bin_hz).ceil().max(8.0) as usize;
    let hz = |bin: usize| grid.centre_hz + (bin as f64 - (spectrum.len() / 2) as f64) * bin_hz;
    let power = |bins: &[Complex32]| bins.iter().map(Complex32::norm_sqr).sum::<f32>();
    let cells: Vec<f32> = spectrum.chunks_exact(cell).map(power).collect();
    let inside: Vec<usize> = (0..cells.len())
        .filter(|i| grid.holds(hz(i * cell)))
        .collect();
    let (Some(&first), Some(&last)) = (inside.first(), inside.last()) else {
        return Vec::new();
    };
    let reach = ((FLOOR_REACH * inside.len() as f64) as usize).max(1);
    let stride = reach.div_ceil(64);
    let floor: Vec<f32> = (0..cells.len())
        .map(|i| i.clamp(first, last))
        .map(|i| &cells[i.saturating_sub(reach).max(first)..=(i + reach).min(last)])
        .map(|around| quantile(around.iter().copied().step_by(stride), 0.5))
        .collect();

    let (mut open, mut found) = (inside, Vec::new());
    open.retain(|&i| cells[i] > TOP * floor[i]);
    for _ in 0..MOST_HUMPS {
        let Some(&top) = open.iter().max_by(|&&a, &&b| cells[a].total_cmp(&cells[b])) else {
            break;
        };
        let spread = |least: f32| {
            let is_low = |&i: &usize| cells[i] <= (FOOT * floor[i]).max(least);
            // Lines of a sweep can leave single cells low between them.
            let ends = |i: &usize| is_low(i) && is_low(&(i + 1).min(cells.len() - 1));
            let from = (0..top).rev().find(ends).unwrap_or(0);
            let to = (top..cells.len()).find(ends).unwrap_or(cells.len());
            from.saturating_sub(MARGIN_CELLS - 1)..(to + MARGIN_CELLS).min(cells.len())
        };
        let core = spread(CORE * cells[top]);
        let noise: f32 = floor[core.clone()].iter().sum();
        let bins = core.start * cell..core.end * cell;
        let hump = Hump {
            bins: &spectrum[bins.clone()],
            from_hz: hz(bins.start),
            bin_hz,
            excess: power(&spectrum[bins]) - noise,
        };
        // The skirts of a tone reach further than its core, but not into its neighbour.
        let skirt = core.len().max(4 * MARGIN_CELLS) / 2;
        let foot = spread(0.0);
        let foot = foot.start.max(core.start.saturating_sub(skirt))..foot.end.min(core.end + skirt);
        match hump.as_tone(whole_s, spectrum.len()) {
            Some(tone) if found.len() < MOST_TONES => {
                open.retain(|i| !foot.contains(i));
                found.push((tone, foot.start * cell..foot.end * cell));
            }
            _ => open.retain(|i| !core.contains(i)),
        }
    }
    found
}

struct Hump<'a> {
    bins: &'a [Complex32],
    from_hz: f64,
    bin_hz: f64,
    /// The sum of the bins' powers, less the floor's.
    excess: f32,
}

impl Hump<'_> {
    fn as_tone(&self, whole_s: &Range<f64>, length: usize) -> Option<WanderingTone> {
        let powers: Vec<f32> = self.bins.iter().map(Complex32::norm_sqr).collect();
        let line = ((STILL.1 / self.bin_hz).ceil() as usize).max(4);
        let in_line = powers.windows(line).map(|bins| bins.iter().sum::<f32>());
        if in_line.fold(0.0, f32::max) > STILL.0 * self.excess {
            return None;
        }
        // Twice the hump's width keeps each step of the phase under half a turn.
        let mut transform = Transform::new(fast_length(2 * self.bins.len()));
        let step_s = 1.0 / (self.bin_hz * transform.len() as f64);
        let mut bins = self.bins.to_vec();
        bins.resize(transform.len(), Complex32::ZERO);
        bins.rotate_left(self.bins.len() / 2);
        let middle_hz = self.from_hz + (self.bins.len() / 2) as f64 * self.bin_hz;
        let first = (whole_s.start / step_s) as usize;
        let tone = transform.inverse(bins);
        let tone = tone.get(first..(whole_s.end / step_s) as usize)?;
        let envelope = || tone.iter().map(Complex32::norm_sqr);
        // Chance alone moves the ratio of the quartiles by about this much.
        let chance = 2.0 / (tone.len() as f32).sqrt();
        if quantile(envelope(), 0.25) <= (STEADY_ENVELOPE + chance) * quantile(envelope(), 0.75) {
            return None;
        }

        let turns: Vec<Complex32> = tone
            .windows(2)
            .map(|pair| pair[1] * pair[0].conj())
            .collect();
        let offset_hz = |turn: Complex32| f64::from(turn.arg()) / TAU / step_s;
        let series = turns.iter().map(|turn| turn.arg().into()).collect();
        let rhythm = Rhythm::find(vec![series], step_s);
        let mut course = vec![Complex32::ZERO; rhythm.map_or(0, |_| COURSE_POINTS)];
        for (n, turn) in turns.iter().enumerate() {
            if let Some(rhythm) = rhythm {
                course[rhythm.slot(((first + n) as f64 + 0.5) * step_s, COURSE_POINTS)] += turn;
            }
        }
        let floor = median(&powers[..line.max(powers.len() / 16).min(powers.len())]);
        let [from_hz, to_hz] = WIDTH_SHARES.map(|share| self.hz_below(&powers, floor, share));
        let hz = mean([from_hz, to_hz]).round();
        let course_hz = course
            .iter()
            .map(|&turn| (middle_hz + offset_hz(turn) - hz).round());
        // Each faded end of the record kept 3/8 of its power.
        let whole_share = (whole_s.end - whole_s.start / 4.0) * self.bin_hz;
        let power = f64::from(self.excess) / (length as f64).powi(2) / whole_share;
        Some(WanderingTone {
            hz,
            width_hz: (to_hz - from_hz).round(),
            level_dbfs: rounded(to_db(power), 1),
            mains_hz: rhythm.map(|rhythm| rounded(rhythm.mains_hz, 3)),
            per_cycle: rhythm.map(|rhythm| rhythm.per_cycle),
            course_hz: course_hz.collect(),
        })
    }

    /// The frequency below which `share` of the power over the `floor` lies.
    fn hz_below(&self, powers: &[f32], floor: f32, share: f32) -> f64 {
        // The median of an exponential distribution is ln 2 times its mean.
        let over = || {
            powers
                .iter()
                .map(|power| power - floor / std::f32::consts::LN_2)
        };
        let mut left = share * over().sum::<f32>();
        let bin = over().position(|power| {
            left -= power;
            left <= 0.0
        });
        self.from_hz + bin.unwrap_or(powers.len()) as f64 * self.bin_hz
    }
}
