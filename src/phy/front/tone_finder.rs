//! Finding steady tones, and keeping a tracker on each.
//!
//! A tone between two subcarriers leaks into dozens, so it is taken out before any FFT. The
//! search runs on what the trackers leave, in bins far narrower than any carrier, where nothing
//! that a modem sends has a peak. It is a periodogram with a constant false-alarm rate (CFAR): a bin's
//! power is set against the floor around it, in one spectrum for strong tones and over several for weak ones.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use super::gaps::{GapSearch, Peak};
use super::tone::ToneTracker;
use crate::dsp::kernels::{dot, median};
use crate::dsp::to_db;
use crate::phy::waveform::{SKIRT, Waveform};
use crate::phy::{Monitor, Tone};

/// Bins to a carrier, at least.
const RESOLUTION: f64 = 64.0;
/// The floor is measured over stretches of this many bins.
const STRETCH: usize = 32;
/// How far above the floor's median a bin must be in one look, or in the running mean of many.
/// Noise does either less than once a day.
const STRONG: f32 = 60.0;
const PERSISTENT: f32 = 6.0;
const MAX_TONES: usize = 64;
/// Subtracting tones does harm if it raises the power by this factor, for so many blocks in a row.
/// True tones lower it, but for the moments in which noise or another tone cancels them.
const HARMFUL_RISE: f32 = 1.2;
const HARMFUL_BLOCKS: u32 = 4;
/// After these first looks, the search rests for every other one.
const EAGER_LOOKS: u64 = 12;
const MONITOR_BINS: usize = 256;
/// A bin's prominence is a running mean over this many spectra.
const PROMINENCE_LOOKS: f32 = 10.0;
/// One spectrum counts for no more than this, so that a burst alone makes no tone.
const MOST_PROMINENT: f32 = 3.0 * PERSISTENT;
/// A peak this near a tracked tone is that tone: it lies within the window's main lobe.
const SAME_TONE_BINS: f64 = 1.5;

pub(super) struct ToneFinder {
    trackers: Vec<ToneTracker>,
    gaps: GapSearch,
    removes: bool,
    rate_hz: f64,
    block: usize,
    /// The bins that the band filter lets through.
    band: std::ops::Range<usize>,
    fft: Arc<dyn RealToComplex<f32>>,
    window: Vec<f32>,
    samples: Vec<f32>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// Each bin's share of the input's power in the last look.
    power: Vec<f32>,
    floors: Vec<f32>,
    /// The running mean of each bin's power over its floor.
    prominence: Vec<f32>,
    position: u64,
    excused_until: u64,
    /// The latest blocks in a row that subtracting made louder.
    harmful_blocks: u32,
}

impl ToneFinder {
    pub fn new(waveform: &Waveform, block: usize, removes: bool) -> Self {
        let spacing_hz = waveform.profile.spacing_hz();
        let size = ((RESOLUTION * waveform.rate_hz / spacing_hz) as usize)
            .next_power_of_two()
            .max(2 * MONITOR_BINS)
            .max(block);
        let fft = RealFftPlanner::new().plan_fft_forward(size);
        let (low, high) = waveform.profile.band_hz();
        let bin = |hz: f64| ((hz / waveform.rate_hz * size as f64) as usize).min(size / 2);
        Self {
            trackers: Vec::with_capacity(MAX_TONES),
            gaps: GapSearch::new(waveform, block),
            removes,
            rate_hz: waveform.rate_hz,
            block,
            band: bin(low - SKIRT * spacing_hz)..bin(high + SKIRT * spacing_hz),
            window: super::gaps::hann_window(size),
            samples: vec![0.0; size],
            spectrum: fft.make_output_vec(),
            scratch: fft.make_scratch_vec(),
            power: vec![0.0; size / 2],
            floors: vec![0.0; size / 2 / STRETCH],
            prominence: vec![1.0; size / 2],
            position: 0,
            excused_until: 0,
            harmful_blocks: 0,
            fft,
        }
    }

    /// Drops the tones found since sample `from`, and looks for none until sample `to`.
    pub fn excuse(&mut self, from: i64, to: i64) {
        let blocks = (self.position as i64 - from) / self.block as i64;
        self.trackers
            .retain(|tracker| i64::from(tracker.age()) > blocks);
        self.excused_until = to.max(0) as u64;
    }

    /// Takes the known tones out of one block, and looks for more in what is left.
    pub fn process(&mut self, block: &mut [f32]) {
        let input_power = dot(block, block) / block.len() as f32;
        self.trackers
            .iter_mut()
            .for_each(|tracker| tracker.subtract(block));
        let power = dot(block, block) / block.len() as f32;
        for index in 0..self.trackers.len() {
            // A block tells two tones apart as far as the sidelobes of its plain window fall.
            let own = self.trackers[index].frequency();
            let shared = |other: &ToneTracker| {
                (2.0 / ((other.frequency() - own).abs() * block.len() as f64)).min(1.0) as f32
            };
            let overlap = self.trackers.iter().map(shared).sum();
            self.trackers[index].learn(block, power, overlap);
        }
        self.trackers.retain(|tracker| !tracker.is_gone());
        self.drop_phantoms(input_power, power);
        if self.removes {
            self.gaps.process(block, power);
            while let Some(peak) = self.gaps.found.pop() {
                self.add(peak);
            }
        }

        let size = self.samples.len() as u64;
        let (look, at) = (self.position / size, (self.position % size) as usize);
        self.position += block.len() as u64;
        if look < EAGER_LOOKS || look.is_multiple_of(2) {
            for ((windowed, sample), weight) in self.samples[at..]
                .iter_mut()
                .zip(&*block)
                .zip(&self.window[at..])
            {
                *windowed = sample * weight;
            }
            if self.position.is_multiple_of(size) {
                self.look();
            }
        }
    }

    /// Drops trackers while their subtraction makes the input louder. When a dense comb stops, its
    /// trackers would otherwise chase each other's errors, and grow without bound.
    fn drop_phantoms(&mut self, input_power: f32, output_power: f32) {
        self.harmful_blocks = match output_power > HARMFUL_RISE * input_power {
            true => self.harmful_blocks + 1,
            false => 0,
        };
        if self.harmful_blocks >= HARMFUL_BLOCKS {
            let strongest = self.trackers.iter().map(ToneTracker::power);
            let limit = strongest.fold(0.0, f32::max).min(input_power);
            self.trackers.retain(|tracker| tracker.power() < limit);
        }
    }

    fn look(&mut self) {
        self.fft
            .process_with_scratch(&mut self.samples, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers were sized for this plan");
        self.power
            .iter_mut()
            .zip(&self.spectrum)
            .for_each(|(power, bin)| *power = bin.norm_sqr());
        if !self.removes {
            return;
        }
        for (floor, bins) in self
            .floors
            .iter_mut()
            .zip(self.power.as_chunks::<STRETCH>().0)
        {
            // Neighbouring bins are correlated, so every other one tells nearly as much.
            *floor = median(&mut std::array::from_fn::<_, { STRETCH / 2 }, _>(|n| {
                bins[2 * n]
            }));
        }
        let band_power: f32 = self.power[self.band.clone()].iter().sum();
        // A block must hold a few cycles of a tone, and of its beat with its alias.
        let edge = (2 * self.samples.len() / self.block).max(5);
        for stretch in 0..self.floors.len() {
            // The highest of three, so that the edge of a band is not taken for a peak.
            let around =
                &self.floors[stretch.saturating_sub(1)..(stretch + 2).min(self.floors.len())];
            let floor = around
                .iter()
                .fold(1e-10 * band_power + 1e-30, |a, &b| a.max(b));
            let bins = stretch * STRETCH..(stretch + 1) * STRETCH;
            let mut highest: f32 = 0.0;
            for (mean, power) in self.prominence[bins.clone()]
                .iter_mut()
                .zip(&self.power[bins.clone()])
            {
                *mean += ((power / floor).min(MOST_PROMINENT) - *mean) / PROMINENCE_LOOKS;
                highest = highest.max(*mean / PERSISTENT).max(power / floor / STRONG);
            }
            if highest < 1.0 {
                continue;
            }
            for bin in bins.start.max(edge)..bins.end.min(self.power.len() - edge) {
                let power = self.power[bin];
                let stands_out = power > STRONG * floor
                    || self.prominence[bin] > PERSISTENT && power > PERSISTENT * floor;
                // Outside the band, the filters deal with all but the very strongest.
                let matters = self.band.contains(&bin) || power > band_power;
                if stands_out
                    && matters
                    && self.power[bin - 4..=bin + 4]
                        .iter()
                        .all(|&other| other <= power)
                {
                    self.track(bin, floor);
                }
            }
        }
    }

    fn track(&mut self, bin: usize, floor: f32) {
        if self.add(Peak::at(&self.power, bin, self.samples.len(), floor)) {
            self.prominence[bin - 2..=bin + 2].fill(1.0);
        }
    }

    /// Starts a tracker on a tone, if it is new and there is room.
    fn add(&mut self, peak: Peak) -> bool {
        let Peak {
            frequency,
            radians_per_bin,
            spread,
            power,
        } = peak;
        if self.position
            < self.excused_until + self.samples.len() as u64 * u64::from(self.excused_until > 0)
            || self.trackers.iter().any(|tracker| {
                (tracker.frequency() - frequency).abs() < SAME_TONE_BINS * radians_per_bin
            })
        {
            return false;
        }
        if self.trackers.len() == MAX_TONES {
            self.trackers
                .sort_unstable_by(|a, b| b.power().total_cmp(&a.power()));
            self.trackers
                .pop_if(|weakest| 10.0 * weakest.power() < power);
        }
        let has_room = self.trackers.len() < MAX_TONES;
        if has_room {
            self.trackers
                .push(ToneTracker::new(frequency, spread, power, self.block));
        }
        has_room
    }

    /// The input's level, spectrum and tones, with the `hum_power` that was taken out before.
    pub fn monitor(&self, hum_power: f32) -> Monitor {
        let mut bins: Vec<f32> = self
            .power
            .chunks(self.power.len() / MONITOR_BINS)
            .map(|part| part.iter().sum())
            .collect();
        bins[0] += hum_power;
        let mut tones = Vec::new();
        for tracker in &self.trackers {
            let share = tracker.frequency() / TAU;
            bins[((2.0 * share * MONITOR_BINS as f64) as usize).min(MONITOR_BINS - 1)] +=
                tracker.power();
            tones.push(Tone {
                hz: share * self.rate_hz,
                level_db: to_db(tracker.power() + 1e-20),
            });
        }
        tones.sort_by(|a, b| a.hz.total_cmp(&b.hz));
        Monitor {
            input_level_db: to_db(bins.iter().sum::<f32>() + 1e-20),
            spectrum_db: bins.iter().map(|power| to_db(power + 1e-20)).collect(),
            spectrum_bin_hz: self.rate_hz / 2.0 / MONITOR_BINS as f64,
            tones,
            ..Monitor::default()
        }
    }
}
