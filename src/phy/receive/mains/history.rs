//! The known symbols of the last third of a second, from which all that follows the mains is learnt.

use std::ops::Range;

use num_complex::Complex32;

use super::noise::Slice;
use super::operator::Span;
use super::pll::Pll;
use crate::dsp::kernels::energy;
use crate::phy::event::BAND_CARRIERS;
use crate::phy::receive::cells::Cells;
use crate::phy::receive::estimates::Estimates;
use crate::phy::receive::residual::Residual;
use crate::phy::receive::transforms::Transforms;
use crate::phy::waveform::Grid;

/// Symbols are kept for this long: fitting then adds about 1% of noise for each load in band A.
pub(super) const KEPT_S: f32 = 0.35;
/// The loop is corrected once for this much of them: a cycle or two.
const TRACK_EVERY_S: f32 = 0.035;
/// A slice whose marks reach this share of the signal has been blanked in part.
const BLANKED_SHARE: f32 = 0.03;

/// A known symbol, kept to learn from.
#[derive(Default)]
pub(super) struct KnownSymbol {
    pub grid: Grid,
    /// Its window in line time, and in the beat as the loop had it then.
    pub start_s: f64,
    pub seconds: f32,
    pub span: Span,
    /// What the mean line makes of the symbol, what came beyond that, and the noise's precision.
    pub steady: Vec<Complex32>,
    pub change: Vec<Complex32>,
    pub precisions: Vec<f32>,
    /// Its slices, and for each in turn the power of each band's error over the steady noise.
    pub slices: Vec<Slice>,
    pub powers: Vec<f32>,
}

/// Where the window that starts at `start_s` lies in the beat.
pub(super) fn span(pll: &Pll, start_s: f64, seconds: f32, grid: &Grid) -> Span {
    (
        pll.phase_at(start_s) as f32,
        pll.beat_hz as f32 * seconds / grid.size as f32,
    )
}

#[derive(Default)]
pub(super) struct History {
    /// Oldest first. The last `fresh` have yet to be learnt from.
    pub symbols: Vec<KnownSymbol>,
    fresh: usize,
    /// Dropped symbols, whose memory is used again.
    spare: Vec<KnownSymbol>,
    pub transforms: Transforms,
    values: Vec<Complex32>,
    samples: Vec<Complex32>,
    sliced: Vec<Complex32>,
}

impl History {
    pub fn all(&self) -> Range<usize> {
        0..self.symbols.len()
    }

    /// The symbols added since the last call.
    pub fn take_fresh(&mut self) -> Range<usize> {
        self.symbols.len() - std::mem::take(&mut self.fresh)..self.symbols.len()
    }

    pub fn seconds(&self, range: Range<usize>) -> f32 {
        self.symbols[range].iter().map(|known| known.seconds).sum()
    }

    /// Cuts a run of symbols into parts of about [`TRACK_EVERY_S`].
    pub fn parts(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = ((self.seconds(range.clone()) / TRACK_EVERY_S) as usize)
            .max(1)
            .min(range.len());
        let edge = move |part: usize| range.start + range.len() * part / count;
        (0..count).map(move |part| edge(part)..edge(part + 1))
    }

    /// Gives a run of symbols their places in the beat.
    pub fn place(&mut self, range: Range<usize>, pll: &Pll) {
        for known in &mut self.symbols[range] {
            known.span = span(pll, known.start_s, known.seconds, &known.grid);
        }
    }

    pub fn forget(&mut self, range: Range<usize>) {
        self.spare.extend(self.symbols.drain(range));
    }

    /// Forgets all but the last [`KEPT_S`].
    pub fn trim(&mut self) {
        let mut kept_s = 0.0;
        let oldest = self.symbols.iter().rposition(|known| {
            kept_s += known.seconds;
            kept_s > KEPT_S
        });
        self.forget(0..oldest.unwrap_or(0));
    }

    /// Keeps a symbol of `cells`, of which `residual` has been taken.
    pub fn add(
        &mut self,
        cells: &Cells,
        symbol: usize,
        residual: &Residual,
        estimates: &Estimates,
    ) -> &mut KnownSymbol {
        let (grid, window) = (cells.grid, cells.windows[symbol]);
        let mut known = self.spare.pop().unwrap_or_default();
        (known.grid, known.start_s, known.seconds) = (grid, window.start_s, window.seconds);
        known.steady.clone_from(&residual.steady);
        known.precisions.clone_from(&residual.precisions);
        known.change.clone_from(&residual.error);

        let variances = &estimates.noise.variances;
        self.values.clear();
        self.values.extend(
            residual
                .error
                .iter()
                .zip(variances)
                .map(|(error, variance)| error / variance.sqrt()),
        );
        self.transforms
            .slice(&grid, &self.values, &mut self.samples, &mut self.sliced);
        known.powers.clear();
        for slice in self.sliced.chunks(grid.width / grid.stretch) {
            let power = |band: &[Complex32]| {
                band.iter().map(Complex32::norm_sqr).sum::<f32>() / band.len() as f32
            };
            known.powers.extend(
                slice
                    .chunks(BAND_CARRIERS)
                    .map(|band| power(band) / residual.known_share),
            );
        }
        let (slices, steady) = (
            symbol * grid.stretch..(symbol + 1) * grid.stretch,
            estimates.noise.steady(),
        );
        let marked = cells.slices[slices.clone()].iter().sum::<f32>() / grid.stretch as f32;
        let left = if marked > 0.0 {
            (cells.disturbances[symbol].total / marked).min(1.0)
        } else {
            1.0
        };
        let blanked = BLANKED_SHARE * energy(&known.steady) / grid.width as f32;
        known.slices.clear();
        known.slices.extend(
            cells.marks[slices]
                .iter()
                .enumerate()
                .map(|(slice, mark)| Slice {
                    offset_s: (slice as f32 + 0.5) * window.seconds / grid.stretch as f32,
                    mark: mark / steady,
                    left,
                    is_blanked: cells.holes[symbol * grid.stretch + slice] > blanked,
                }),
        );
        self.fresh += 1;
        self.symbols.push_mut(known)
    }
}
