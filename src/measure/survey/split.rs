//! Splits one block into tones, impulses and background.
//!
//! Tones are cut from the spectrum, the rest is flattened, and impulses are found in time. If there
//! are any, they are cut out and the tones are judged again without them. The gaps are made only in
//! the flattened, tone-free part, so they give tones no sidebands and smear no loud band.

use std::sync::Arc;

use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::colour::Colour;
use super::impulses::find_spans;
use super::parts::Parts;
use super::spectrum::{COMB_HZ, cell_maxima};
use crate::measure::stats::{HANN_POWER, hann, median};

/// Two passes nearly always agree on the tones; long, loud bursts need more.
const MOST_PASSES: usize = 4;
/// A tone has this many times the power of the usual peak around it.
const OUTSTANDING: f32 = 6.0;
/// How many cells on each side decide what the usual peak is.
const REACH_CELLS: usize = 5;
/// A matched filter gains next to nothing on flattening unless some band is turned down by this gain.
const COLOURED_GAIN: f32 = 0.5;
/// Between two edges of one pulse, every sample has this many times the background's power.
const BRIDGING: f32 = 4.0;
/// Rounding leaves errors of about this share of a block's power; they are not a background.
const ROUNDING: f32 = 1e-10;
/// Impulses are sought again if the background has moved by more than these 0.4 dB.
const SAME_SCALE: std::ops::Range<f32> = 0.9..1.1;

pub(super) struct Splitter {
    transform: Transform,
    colour: Colour,
    cell_bins: usize,
    tones: Vec<Complex32>,
    scratch: Vec<f32>,
    /// The power behind the matched filter, over its background's. It is empty in white noise.
    matched: Vec<f32>,
    parts: Parts,
}

impl Splitter {
    pub(super) fn new(rate_hz: f64, length: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let bins = vec![Complex32::ZERO; length / 2 + 1];
        Self {
            transform: Transform::new(&mut planner, length),
            colour: Colour::new(&mut planner, bins.len()),
            cell_bins: ((COMB_HZ * length as f64 / rate_hz).ceil() as usize).max(8),
            tones: bins.clone(),
            scratch: vec![0.0; length],
            matched: Vec::new(),
            parts: Parts {
                total: bins.clone(),
                steady: bins,
                window: (0..length).map(|n| hann(n, length)).collect(),
                toneless: vec![0.0; length],
                flat: vec![0.0; length],
                power: vec![0.0; length],
                ..Parts::default()
            },
        }
    }

    pub(super) fn parts(&self) -> &Parts {
        &self.parts
    }

    pub(super) fn split(&mut self, block: &[f32]) -> &Parts {
        let count = block.len() as f64;
        let offset = (block.iter().map(|&x| f64::from(x)).sum::<f64>() / count) as f32;
        let power = block.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>() / count;
        let least_background = (power as f32 * ROUNDING).max(1e-30);
        for ((out, sample), window) in self.scratch.iter_mut().zip(block).zip(&self.parts.window) {
            *out = (sample - offset) * window;
        }
        self.transform
            .forward(&mut self.scratch, &mut self.parts.total);
        self.parts.steady.copy_from_slice(&self.parts.total);
        let mut picked_before = None;
        for _ in 0..MOST_PASSES {
            let picked = Some(self.pick_tones());
            self.flatten();
            self.match_spikes(least_background);
            self.find_impulses(least_background);
            self.bridge_impulses();
            self.cut_impulses();
            if self.parts.spans.is_empty()
                || std::mem::replace(&mut picked_before, picked) == picked
            {
                break;
            }
        }
        &self.parts
    }

    /// Takes as tones the bins that stand over the peaks around them, as those of a comb do not.
    /// Returns how many cells hold one.
    fn pick_tones(&mut self) -> usize {
        let steady = &self.parts.steady;
        let power: Vec<f32> = steady.iter().map(Complex32::norm_sqr).collect();
        let peaks = cell_maxima(&power, self.cell_bins);
        self.tones.fill(Complex32::ZERO);
        // The offset was judged with the impulses in, so some of it is always left.
        self.tones[..2].copy_from_slice(&steady[..2]);
        let mut picked = 0;
        for cell in 0..peaks.len() {
            let around =
                cell.saturating_sub(REACH_CELLS)..(cell + REACH_CELLS + 1).min(peaks.len());
            let threshold = OUTSTANDING * median(&peaks[around]);
            picked += usize::from(peaks[cell] > threshold);
            for bin in cell * self.cell_bins..((cell + 1) * self.cell_bins).min(power.len()) {
                if power[bin] > threshold {
                    let lobe = bin.saturating_sub(2)..(bin + 3).min(power.len());
                    self.tones[lobe.clone()].copy_from_slice(&steady[lobe]);
                }
            }
        }
        picked
    }

    fn flatten(&mut self) {
        let (parts, tones) = (&mut self.parts, &self.tones);
        let toneless = |bin: usize| parts.total[bin] - tones[bin];
        self.transform.inverse(toneless, &mut parts.toneless);
        self.colour.fit(&parts.toneless[parts.middle()]);
        let flat = |bin: usize| toneless(bin) * self.colour.gain[bin];
        self.transform.inverse(flat, &mut parts.flat);
    }

    /// Flattening leaves a loud band as much noise as any other, and little of a spike. The filter
    /// that is matched to a spike in that noise is the same gain twice over, which drops such a band.
    fn match_spikes(&mut self, least_background: f32) {
        let (parts, gain) = (&self.parts, &self.colour.gain);
        self.matched.clear();
        if gain.iter().any(|&gain| gain < COLOURED_GAIN) {
            let matched = |bin: usize| (parts.total[bin] - self.tones[bin]) * gain[bin].powi(2);
            self.transform.inverse(matched, &mut self.scratch);
            let background = (parts.rough_background(&self.scratch, 4096)).max(least_background);
            let power = |n: usize| parts.power_of(&self.scratch, n) / background;
            self.matched.extend((0..self.scratch.len()).map(power));
        }
    }

    /// Judges the background by the median sample, and then better by those between the impulses.
    fn find_impulses(&mut self, least_background: f32) {
        let parts = &mut self.parts;
        let rough = (parts.rough_background(&parts.flat, 4096)).max(least_background);
        for n in 0..parts.power.len() {
            parts.power[n] = parts.power_of(&parts.flat, n) / rough;
        }
        parts.spans = find_spans(&parts.power, &self.matched, self.colour.independence);

        let correction = parts.mean_between_impulses(|n| parts.power[n]);
        parts.background = (rough * correction).max(least_background);
        let scale = rough / parts.background;
        parts.power.iter_mut().for_each(|power| *power *= scale);
        if !SAME_SCALE.contains(&scale) {
            parts.spans = find_spans(&parts.power, &self.matched, self.colour.independence);
        }
    }

    /// Flattening can hollow out a slow pulse and leave only its edges. The plain samples join them.
    fn bridge_impulses(&mut self) {
        let parts = &mut self.parts;
        let loud = BRIDGING * parts.rough_background(&parts.toneless, 1024);
        let mut spans = std::mem::take(&mut parts.spans);
        spans.dedup_by(|next, last| {
            let mut gap = last.end..next.start;
            let is_one = gap.all(|n| parts.power_of(&parts.toneless, n) > loud);
            if is_one {
                last.end = next.end;
            }
            is_one
        });
        parts.spans = spans;
    }

    fn cut_impulses(&mut self) {
        let parts = &mut self.parts;
        if parts.spans.is_empty() {
            return parts.steady.copy_from_slice(&parts.total);
        }
        let length = parts.flat.len();
        self.scratch.copy_from_slice(&parts.flat);
        let (mut lost, mut cut_to) = (0.0, 0);
        for span in &parts.spans {
            // A decaying impulse goes on below the noise, and that tail would leave a comb.
            let cut = span.start.max(cut_to)..(span.end + span.len().min(256) / 2).min(length);
            cut_to = cut_to.max(cut.end);
            lost += cut.clone().map(|n| parts.window[n].powi(2)).sum::<f32>();
            cut.for_each(|n| self.scratch[n] = 0.0);
        }
        let kept = (1.0 - lost / (HANN_POWER as f32 * length as f32)).max(0.05);
        self.transform.forward(&mut self.scratch, &mut parts.steady);
        for ((bin, tone), gain) in parts
            .steady
            .iter_mut()
            .zip(&self.tones)
            .zip(&self.colour.gain)
        {
            // The gaps took that share of the noise's power, but of a tone's amplitude.
            let left = if *tone == Complex32::ZERO {
                kept.sqrt()
            } else {
                kept
            };
            *bin = tone + *bin / (gain * left);
        }
    }
}

/// A real FFT and its inverse, which together leave samples as they were.
struct Transform {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Transform {
    fn new(planner: &mut RealFftPlanner<f32>, length: usize) -> Self {
        let forward = planner.plan_fft_forward(length);
        let inverse = planner.plan_fft_inverse(length);
        let scratch = forward.get_scratch_len().max(inverse.get_scratch_len());
        Self {
            bins: forward.make_output_vec(),
            scratch: vec![Complex32::ZERO; scratch],
            forward,
            inverse,
        }
    }

    /// Leaves `samples` spoilt.
    fn forward(&mut self, samples: &mut [f32], bins: &mut [Complex32]) {
        self.forward
            .process_with_scratch(samples, bins, &mut self.scratch)
            .expect("the buffers were made for this transform");
    }

    fn inverse(&mut self, bin: impl Fn(usize) -> Complex32, samples: &mut [f32]) {
        let scale = 1.0 / samples.len() as f32;
        for (index, out) in self.bins.iter_mut().enumerate() {
            *out = bin(index) * scale;
        }
        self.bins[0].im = 0.0;
        self.bins[samples.len() / 2].im = 0.0;
        self.inverse
            .process_with_scratch(&mut self.bins, samples, &mut self.scratch)
            .expect("the buffers were made for this transform, and its ends are real");
    }
}
