//! Another system's frames: stretches in which part of the spectrum stands over its usual level.
//!
//! Each cell of a few milliseconds is the median of several short spectra, so impulses do not
//! count. Frames are longer than half a cycle of the mains and further apart than a whole one, so
//! dimmers and cyclic noise do not count either, and tones are part of the usual level.

use std::sync::Arc;

use num_complex::Complex32;
use realfft::{RealFftPlanner, RealToComplex};

use super::Traffic;
use crate::measure::stats::{
    HANN_POWER, hann, mean, median, quantile, quantile_in_place, rounded, to_db,
};

/// A cell lasts this long, or at low rates as long as its spectra take. The median of fewer would
/// scatter enough to make frames of white noise.
const CELL_S: f64 = 0.0027;
const SPECTRA_IN_CELL: usize = 8;
const SHORTEST_SPECTRUM: usize = 32;
const BANDS: usize = 32;
/// Cells are judged this many at a time, against the usual level among them: about 20 s.
const BATCH_CELLS: usize = 8192;
/// The usual level is this quantile, so traffic may fill four fifths of the time. In Gaussian
/// noise it lies this far under the median.
const USUAL: (f64, f32) = (0.15, 1.5);
/// A frame starts when three neighbouring bands are this far over their usual level, and lasts
/// while they are over the second figure.
const START: f32 = 4.0;
const HOLD: f32 = 2.2;
const FRAME_S: std::ops::Range<f64> = 0.012..2.0;
/// Dense impulses and tones that beat also make runs by chance, but few that are longer than the
/// shortest that count. So the median frame must have this many cells: about 19 ms, or 37 at 48 kHz.
const LEAST_MEDIAN_CELLS: f32 = 7.0;
const LEAST_GAP_S: f32 = 0.007;
const LEAST_PERIOD_S: f32 = 0.026;
const LEAST_FRAMES: u64 = 3;
/// The medians rest on this many frames at most.
const MOST_KEPT: usize = 4096;
/// The traffic's band ends where its density has fallen to this share of the highest.
const EDGE: f64 = 0.2;

pub(super) struct TrafficFinder {
    fft: Arc<dyn RealToComplex<f32>>,
    window: Vec<f32>,
    pending: Vec<f32>,
    bins: Vec<Complex32>,
    bins_per_band: usize,
    band_hz: f64,
    spectra_in_cell: usize,
    cell_s: f64,
    /// The spectra of the cell that is being filled.
    open: Vec<[f32; BANDS]>,
    cells: Vec<[f32; BANDS]>,
    tally: Tally,
}

#[derive(Clone, Default)]
struct Tally {
    cells: u64,
    frames: u64,
    busy_cells: u64,
    /// The length of each frame, and the time from it to the next, in cells.
    lengths: Vec<f32>,
    gaps: Vec<f32>,
    /// The sum over busy cells of what each band has over its usual level.
    excess: [f64; BANDS],
}

impl TrafficFinder {
    /// A finder for frames below about `top_hz`.
    pub(super) fn new(rate_hz: f64, top_hz: f64) -> Self {
        let wanted = (rate_hz * CELL_S / SPECTRA_IN_CELL as f64 / 1.4) as usize;
        let length = wanted.clamp(SHORTEST_SPECTRUM, 1 << 16).next_power_of_two();
        let bin_hz = rate_hz / length as f64;
        let bins_per_band = ((top_hz / bin_hz) as usize)
            .min(length / 2)
            .div_ceil(BANDS)
            .max(1);
        let spectra_in_cell =
            ((CELL_S * bin_hz).round() as usize).clamp(SPECTRA_IN_CELL, 4 * SPECTRA_IN_CELL);
        // A band's squared magnitudes add up to its power.
        let scale = (2.0 / HANN_POWER as f32).sqrt() / length as f32;
        let fft = RealFftPlanner::new().plan_fft_forward(length);
        Self {
            window: (0..length).map(|n| scale * hann(n, length)).collect(),
            pending: Vec::new(),
            bins: fft.make_output_vec(),
            fft,
            bins_per_band,
            band_hz: bin_hz * bins_per_band as f64,
            spectra_in_cell,
            cell_s: spectra_in_cell as f64 / bin_hz,
            open: Vec::new(),
            cells: Vec::new(),
            tally: Tally::default(),
        }
    }

    pub(super) fn take(&mut self, sample: f32) {
        self.pending.push(sample * self.window[self.pending.len()]);
        if self.pending.len() < self.window.len() {
            return;
        }
        self.fft
            .process(&mut self.pending, &mut self.bins)
            .expect("the buffers were made for this transform");
        self.pending.clear();
        // The two lowest bins hold the offset and the hum.
        self.bins[..2].fill(Complex32::ZERO);
        let mut bands = self.bins.chunks(self.bins_per_band);
        self.open.push(std::array::from_fn(|_| {
            let bins = bands.next().unwrap_or_default();
            bins.iter().map(Complex32::norm_sqr).sum()
        }));
        if self.open.len() == self.spectra_in_cell {
            self.close_cell();
        }
    }

    fn close_cell(&mut self) {
        let mut column = Vec::with_capacity(self.open.len());
        self.cells.push(std::array::from_fn(|band| {
            column.clear();
            column.extend(self.open.iter().map(|spectrum| spectrum[band]));
            quantile_in_place(&mut column, 0.49)
        }));
        self.open.clear();
        if self.cells.len() == BATCH_CELLS {
            self.tally.add(&self.cells, self.cell_s);
            self.cells.clear();
        }
    }

    pub(super) fn traffic(&self) -> Option<Traffic> {
        let mut tally = self.tally.clone();
        tally.add(&self.cells, self.cell_s);
        let [frame_s, gap_s] =
            [&tally.lengths, &tally.gaps].map(|c| median(c) * self.cell_s as f32);
        if median(&tally.lengths) < LEAST_MEDIAN_CELLS {
            return None;
        }
        if tally.frames < LEAST_FRAMES || gap_s < LEAST_GAP_S || frame_s + gap_s < LEAST_PERIOD_S {
            return None;
        }
        let highest = tally.excess.iter().copied().fold(0.0, f64::max);
        let is_inside = |excess: &f64| *excess >= EDGE * highest;
        let first = tally.excess.iter().position(is_inside)?;
        let last = tally.excess.iter().rposition(is_inside)?;
        // The outermost bands count for as much of their width as their level suggests.
        let usual = mean(tally.excess[first..=last].iter().copied());
        let filled = |band: usize| (tally.excess[band] / usual).min(1.0);
        let hz = |bands: f64| ((bands - 0.5 / self.bins_per_band as f64) * self.band_hz).round();
        // A cell is a median, which for a few bins of noise is about this share of the mean.
        let median_share = 1.0 - 0.36 / self.bins_per_band as f64;
        let power = tally.excess.iter().sum::<f64>() / tally.busy_cells as f64 / median_share;
        Some(Traffic {
            band_hz: (
                hz((first + 1) as f64 - filled(first)),
                hz(last as f64 + filled(last)),
            ),
            frames: tally.frames,
            frame_ms: rounded(1e3 * f64::from(frame_s), 1),
            gap_ms: rounded(1e3 * f64::from(gap_s), 1),
            time_share: rounded(tally.busy_cells as f64 / tally.cells as f64, 4),
            level_dbfs: rounded(to_db(power), 1),
        })
    }
}

impl Tally {
    fn add(&mut self, cells: &[[f32; BANDS]], cell_s: f64) {
        self.cells += cells.len() as u64;
        let usual: [f32; BANDS] = std::array::from_fn(|band| {
            USUAL.1 * quantile(cells.iter().map(|cell| cell[band]), USUAL.0)
        });
        // Bands 60 dB under the loudest are empty, and what moves in them is rounding.
        let least = (1e-6 * usual.iter().copied().fold(0.0, f32::max)).max(1e-20);
        let rise = |cell: &[f32; BANDS]| {
            let ratios: [f32; BANDS] = std::array::from_fn(|i| cell[i] / usual[i].max(least));
            let products = ratios.array_windows().map(|[a, b, c]| a * b * c);
            products.fold(0.0, f32::max).cbrt()
        };
        let rises: Vec<f32> = cells.iter().map(rise).collect();
        let (mut start, mut last_end) = (0, None);
        for run in rises.chunk_by(|a, b| (*a > HOLD) == (*b > HOLD)) {
            let span = start..start + run.len();
            start = span.end;
            if median(run) < START || !FRAME_S.contains(&(run.len() as f64 * cell_s)) {
                continue;
            }
            // Noise alone holds a frame for a cell more now and then.
            let is_loud = |rise: &f32| *rise > START.min(median(run)).max(median(run).sqrt());
            let from = span.start + run.iter().position(is_loud).unwrap_or(0);
            let to = span.start
                + run
                    .iter()
                    .rposition(is_loud)
                    .map_or(run.len(), |last| last + 1);
            self.frames += 1;
            self.busy_cells += (to - from) as u64;
            if self.lengths.len() < MOST_KEPT {
                self.lengths.push((to - from) as f32);
                self.gaps.extend(last_end.map(|end| (from - end) as f32));
            }
            last_end = Some(to);
            for cell in &cells[from..to] {
                for (band, sum) in self.excess.iter_mut().enumerate() {
                    *sum += f64::from(cell[band] - usual[band]);
                }
            }
        }
    }
}
