//! One section as it was received: what each cell holds, and what is known of what was sent.

use num_complex::Complex32;

use crate::dsp::to_db;
use crate::phy::waveform::Grid;

/// Where a symbol's FFT window lay in baseband.
#[derive(Debug, Clone, Copy)]
pub(super) struct Window {
    pub first: f64,
    pub step: f64,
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
    pub windows: Vec<Window>,
    pub disturbances: Vec<Disturbance>,
    /// The disturbance as first measured, for each stretch of the profile's own symbol length.
    pub slices: Vec<f32>,
}

impl Cells {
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

    /// A symbol's known cells: each one's subcarrier, what was received and what was sent.
    pub fn known(&self, symbol: usize) -> impl Iterator<Item = (usize, Complex32, Complex32)> + '_ {
        let cells = self.received[self.range(symbol)]
            .iter()
            .zip(&self.sent[self.range(symbol)]);
        cells
            .enumerate()
            .filter_map(|(subcarrier, (received, sent))| Some((subcarrier, *received, (*sent)?)))
    }

    /// Notes what the decoder is about to be told.
    pub fn trust_disturbances(&mut self) {
        self.disturbances
            .iter_mut()
            .for_each(|disturbance| disturbance.trusted = disturbance.total);
    }

    /// What it cost the decoder, in dB, that some symbols turned out to be noisier than it was
    /// told: the arithmetic mean of true over trusted noise, against the geometric.
    pub fn surprise_db(&self, steady: f32) -> f32 {
        // Beyond this a symbol's bits are simply random, and more noise does no more harm.
        const WORST: f32 = 10.0;
        let ratios = self
            .disturbances
            .iter()
            .map(|d| ((steady + d.total) / (steady + d.trusted)).clamp(1.0, WORST));
        let count = self.symbols() as f32;
        to_db(ratios.clone().sum::<f32>() / count) - ratios.map(to_db).sum::<f32>() / count
    }

    /// The disturbance as first measured, and what cancelling left of it, summed over the symbols.
    pub fn cancelling(&self) -> [f32; 2] {
        let first = self
            .slices
            .chunks(self.grid.stretch)
            .map(|slices| slices.iter().sum::<f32>() / slices.len() as f32);
        first
            .zip(&self.disturbances)
            .fold([0.0; 2], |[before, after], (first, now)| {
                [before + first, after + now.trusted.min(first)]
            })
    }

    /// The slices, brought into line with what is now known of each symbol as a whole.
    pub fn final_slices(&self) -> impl Iterator<Item = f32> + '_ {
        self.slices
            .chunks(self.grid.stretch)
            .zip(&self.disturbances)
            .flat_map(|(slices, now)| {
                let first = slices.iter().sum::<f32>() / slices.len() as f32;
                slices.iter().map(move |slice| {
                    if now.total < first {
                        slice * (now.total / first)
                    } else {
                        slice + (now.total - first)
                    }
                })
            })
    }
}
