//! One section as it was received: what each cell holds, and what is known of what was sent.

use num_complex::Complex32;

use crate::dsp::interpolate::rotate;
use crate::dsp::to_db;
use crate::phy::event::BAND_CARRIERS;
use crate::phy::waveform::Grid;

/// The differences that the per-tone equaliser takes from each symbol. They span 240 µs in band A,
/// which covers the longer of the usual prefixes and the band filter's ringing on each side.
pub(super) const TERMS: usize = 24;

/// Where a symbol's FFT window lay in baseband.
#[derive(Debug, Clone, Copy)]
pub(super) struct Window {
    pub first: f64,
    pub step: f64,
    /// How far its first sample was turned, and how much more each later one.
    pub radians: (f64, f64),
    /// Its start in line time, with any samples that its section has lost; the same in the frame's own
    /// time; and its length.
    pub start_s: f64,
    pub frame_s: f64,
    pub seconds: f32,
    /// What its power was multiplied by, to undo a change in the input's gain.
    pub power_scale: f32,
}

/// What a symbol suffered beyond the steady noise, as power in the band.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Disturbance {
    pub total: f32,
    /// The part of `total` whose place in the symbol is known, so that it may be cancelled.
    pub located: f32,
    /// What `total` was taken to be before any data was known.
    pub trusted: f32,
}

/// Cells are scaled so that a point of 1 sent at some level arrives with that level's RMS.
#[derive(Default)]
pub(super) struct Cells {
    pub grid: Grid,
    /// When the section starts, counted from the start of the frame as it was sent.
    pub start_s: f64,
    pub received: Vec<Complex32>,
    /// The point that was sent, where that is known.
    pub sent: Vec<Option<Complex32>>,
    /// What each FFT bin was multiplied by to give `received`.
    pub factors: Vec<Complex32>,
    /// What has been cancelled from `received`.
    pub removed: Vec<Complex32>,
    /// Each cell's noise over its subcarrier's usual, where that follows the mains.
    pub noise_scales: Vec<f32>,
    pub windows: Vec<Window>,
    /// For each symbol, what [`turn`](Self::turn) has done to it since: gain, phase and slope.
    pub corrections: Vec<(f32, f64, f64)>,
    /// For each symbol, how the samples at its window's end differ from those at its start.
    pub differences: Vec<[Complex32; TERMS]>,
    pub disturbances: Vec<Disturbance>,
    /// The disturbance as first measured, for each stretch of the profile's own symbol length.
    pub slices: Vec<f32>,
    /// The same before any was discounted as usual for its phase of the mains.
    pub marks: Vec<f32>,
    /// The part of that which the front end left.
    pub holes: Vec<f32>,
}

impl Cells {
    /// Whether impulses outweigh the steady `noise` in every symbol.
    pub fn is_all_disturbed(&self, noise: &[f32]) -> bool {
        (self.disturbances.iter()).all(|x| x.total > noise[noise.len() / 2])
    }

    pub fn symbols(&self) -> usize {
        self.windows.len()
    }

    pub fn seconds(&self) -> f64 {
        self.symbols() as f64 * self.grid.symbol_s
    }

    /// The middle of a symbol, on the same scale as `start_s`.
    pub fn middle_s(&self, symbol: usize) -> f64 {
        self.start_s + (symbol as f64 + 0.5) * self.grid.symbol_s
    }

    pub fn range(&self, symbol: usize) -> std::ops::Range<usize> {
        symbol * self.grid.width..(symbol + 1) * self.grid.width
    }

    /// A symbol's known cells: each one's subcarrier, what was received and sent, and its noise scale.
    pub fn known(
        &self,
        symbol: usize,
    ) -> impl Iterator<Item = (usize, Complex32, Complex32, f32)> + '_ {
        let range = self.range(symbol);
        let cells = self.received[range.clone()]
            .iter()
            .zip(&self.sent[range.clone()]);
        (cells.zip(&self.noise_scales[range]).enumerate()).filter_map(
            |(subcarrier, ((received, sent), noise_scale))| {
                Some((subcarrier, *received, (*sent)?, *noise_scale))
            },
        )
    }

    /// The gain that each of a symbol's known cells shows, times that cell's power, by subcarrier.
    pub fn known_gains(&self, symbol: usize) -> impl Iterator<Item = (usize, Complex32)> + '_ {
        (self.known(symbol))
            .map(|(subcarrier, received, sent, _)| (subcarrier, received * sent.conj()))
    }

    /// Scales a symbol by `gain`, and turns it by `radians` and by `step` more for each subcarrier.
    pub fn turn(&mut self, symbol: usize, gain: f32, radians: f64, step: f64) {
        let (range, sum) = (self.range(symbol), &mut self.corrections[symbol]);
        *sum = (sum.0 * gain, sum.1 + radians, sum.2 + step);
        rotate(&mut self.received[range.clone()], radians, step);
        if gain != 1.0 {
            self.received[range]
                .iter_mut()
                .for_each(|cell| *cell *= gain);
        }
    }

    /// Takes a symbol's worth of values from the form of `received` to that of the FFT's bins,
    /// whose inverse transform is the window's samples. Their scale stays that of cells.
    pub fn back_to_bins(&self, symbol: usize, values: &mut [Complex32]) {
        let (factors, (gain, radians, step)) =
            (&self.factors[self.range(symbol)], self.corrections[symbol]);
        let scale = (factors[0].norm() * gain).recip();
        values
            .iter_mut()
            .zip(factors)
            .for_each(|(value, factor)| *value *= factor.conj() * scale);
        if (radians, step) != (0.0, 0.0) {
            rotate(values, -radians, -step);
        }
    }

    /// Undoes [`back_to_bins`](Self::back_to_bins).
    pub fn onto_cells(&self, symbol: usize, values: &mut [Complex32]) {
        let (factors, (gain, radians, step)) =
            (&self.factors[self.range(symbol)], self.corrections[symbol]);
        let scale = gain / factors[0].norm();
        values
            .iter_mut()
            .zip(factors)
            .for_each(|(value, factor)| *value *= factor * scale);
        if (radians, step) != (0.0, 0.0) {
            rotate(values, radians, step);
        }
    }

    /// A symbol's typical noise scale.
    pub fn noise_scale(&self, symbol: usize) -> f32 {
        let bands = self.noise_scales[self.range(symbol)]
            .iter()
            .step_by(BAND_CARRIERS * self.grid.stretch);
        bands.clone().sum::<f32>() / bands.count() as f32
    }

    /// Notes what the decoder is about to be told.
    pub fn trust_disturbances(&mut self) {
        self.disturbances
            .iter_mut()
            .for_each(|disturbance| disturbance.trusted = disturbance.total);
    }

    /// Goes back to what the decoder was first told. When no block decodes, the search for the
    /// cause finds impulses that were never there.
    pub fn forget_suspicions(&mut self) {
        for (disturbance, slices) in self
            .disturbances
            .iter_mut()
            .zip(self.slices.chunks(self.grid.stretch))
        {
            disturbance.total = disturbance
                .trusted
                .min(slices.iter().sum::<f32>() / slices.len() as f32);
        }
    }

    /// What it cost the decoder, in dB, that some symbols turned out to be noisier than it was
    /// told: the arithmetic mean of true over trusted noise, against the geometric.
    pub fn unseen_db(&self, steady: f32) -> f32 {
        // Beyond this a symbol's bits are simply random, and more noise does no more harm.
        const WORST: f32 = 10.0;
        let ratios = self
            .disturbances
            .iter()
            .enumerate()
            .map(|(symbol, d)| (d, steady * self.noise_scale(symbol)))
            .map(|(d, steady)| ((steady + d.total) / (steady + d.trusted)).clamp(1.0, WORST));
        let count = self.symbols() as f32;
        to_db(ratios.clone().sum::<f32>() / count) - ratios.map(to_db).sum::<f32>() / count
    }

    /// The disturbance as first measured, and what cancelling left of it, summed over the symbols.
    pub fn cancelling(&self) -> [f32; 2] {
        let first = self
            .slices
            .chunks(self.grid.stretch)
            .map(|slices| slices.iter().sum::<f32>() / slices.len() as f32);
        first.zip(&self.disturbances).enumerate().fold(
            [0.0; 2],
            |[before, after], (symbol, (first, now))| {
                let noise_scale = self.noise_scale(symbol);
                [
                    before + first / noise_scale,
                    after + now.trusted.min(first) / noise_scale,
                ]
            },
        )
    }

    /// The slices, brought into line with what is now known of each symbol as a whole, and
    /// scaled to the quiet part of a beat.
    pub fn final_slices(&self) -> impl Iterator<Item = f32> + '_ {
        self.slices
            .chunks(self.grid.stretch)
            .zip(&self.disturbances)
            .enumerate()
            .flat_map(|(symbol, (slices, now))| {
                let noise_scale = self.noise_scale(symbol);
                let first = slices.iter().sum::<f32>() / slices.len() as f32;
                slices.iter().map(move |slice| {
                    if now.total < first {
                        slice * (now.total / first) / noise_scale
                    } else {
                        (slice + (now.total - first)) / noise_scale
                    }
                })
            })
    }
}
