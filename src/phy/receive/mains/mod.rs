//! Following a line that changes within every cycle of the mains.
//!
//! Decoded symbols are kept for a third of a second. Now and then they are [`search`]ed for a
//! period. Once there is one, a [`pll`] follows its phase, and the [`response`] and the [`noise`]
//! are learnt by that phase. Each is used only while it predicts new symbols better than a steady
//! line does, and when neither does, the lock is dropped. A *beat* is the period with which the
//! line repeats: usually half a cycle.

mod noise;
mod pll;
mod response;
mod search;

use std::ops::Range;

use num_complex::Complex32;

use super::cells::{Cells, Disturbance};
use super::estimates::Estimates;
use super::residual::Residual;
use super::transforms::Transforms;
use crate::dsp::kernels::energy;
use crate::phy::event::{BAND_CARRIERS, Cycle};
use crate::phy::slots::SLOTS_BURST_S;
use crate::phy::waveform::Grid;
use noise::{BINS_PER_SLICE, CyclicNoise, Slice};
use pll::Pll;
use response::{Aim, Response, Span};
use search::Search;

/// Lessons are kept for this long: fitting then adds about 1% of noise for each load in band A.
const KEPT_S: f32 = 0.35;
/// The first search comes after this much of them: four cycles. Each later one waits twice as
/// long, and on a steady line they end up this far apart.
const FIRST_SEARCH_S: f32 = 0.07;
const SEARCH_EVERY_S: f32 = 2.5;
/// The loop is corrected once for this much of them: a cycle or two.
const TRACK_EVERY_S: f32 = 0.035;
/// One more load is looked for after this much of them.
const EXTEND_EVERY_S: f32 = 0.5;
/// A lock that has been of no use for this long is dropped.
const IDLE_S: f32 = 0.8;
/// A first fit rests on a few beats, and the loop then only confirms its errors. So for this long
/// the two are fitted to each other afresh after each section, coarsely and then finely.
const YOUNG_S: f32 = 1.0;
/// How far a search's rate may be off, as a share of it.
const SEARCH_ERROR: f64 = 2e-3;
/// The most bins for a load's course: 60 µs each in a beat of 10 ms, a fifth of a rectifier's edge.
const MAX_COURSE_BINS: f64 = 160.0;

/// A slice whose marks reach this share of the signal has been blanked in part.
const BLANKED_SHARE: f32 = 0.03;
/// A correction of more than this was found from a poor start, and is refined once more.
const RETRACK_BEATS: f64 = 0.01;
/// A bin of a load's course spans this many independent points of the band.
const BIN_POINTS: f64 = 1.6;
/// The fewest and the most bins that the noise has in a beat.
const NOISE_BINS: (f64, f64) = (8.0, 64.0);

/// A known symbol, kept to learn from.
#[derive(Default)]
struct KnownSymbol {
    grid: Grid,
    /// Its window in line time, and in the beat as the loop had it then.
    start_s: f64,
    seconds: f32,
    span: Span,
    /// What the mean line makes of the symbol, what came beyond that, and the noise's precision.
    steady: Vec<Complex32>,
    change: Vec<Complex32>,
    precisions: Vec<f32>,
    /// Its slices, and for each in turn the power of each band's error over the steady noise.
    slices: Vec<Slice>,
    powers: Vec<f32>,
}

fn span(pll: &Pll, start_s: f64, seconds: f32, grid: &Grid) -> Span {
    (
        pll.phase_at(start_s) as f32,
        pll.beat_hz as f32 * seconds / grid.size as f32,
    )
}

#[derive(Default)]
pub(super) struct Mains {
    pll: Option<Pll>,
    response: Response,
    noise: CyclicNoise,
    search: Search,
    /// Oldest first. The last `fresh` have yet to be learnt from.
    history: Vec<KnownSymbol>,
    fresh: usize,
    spare: Vec<KnownSymbol>,
    /// The known symbols' time since the last search, and the wait before the next.
    unsearched_s: f32,
    search_wait_s: f32,
    /// The same since a load was looked for, since the lock was of use, and since it was made.
    unextended_s: f32,
    idle_s: f32,
    locked_s: f32,
    transforms: Transforms,
    values: Vec<Complex32>,
    samples: Vec<Complex32>,
    sliced: Vec<Complex32>,
}

impl std::fmt::Display for Mains {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Some(pll) = self.pll else {
            return f.write_str("not locked to the mains");
        };
        let noise = if self.noise.is_active() {
            "cyclic"
        } else {
            "even"
        };
        write!(
            f,
            "locked to {:.3} beats a second, with {} loads and {noise} noise",
            pll.beat_hz,
            self.response.loads()
        )
    }
}

impl Mains {
    /// What has been learnt, with the phase that the beat has at `seconds` of line time.
    pub fn cycle(&self, seconds: f64) -> Option<Cycle> {
        let pll = self.pll.filter(|_| self.is_of_use())?;
        let noise_scales = self.noise.bands().filter(|_| self.noise.is_active());
        Some(Cycle {
            period_s: pll.rate_over(seconds, SLOTS_BURST_S).recip(),
            phase: pll.phase_at(seconds),
            anchor: None,
            has_loads: self.response.loads() > 0,
            noise_scales: noise_scales.map(<[f32]>::to_vec).collect(),
        })
    }

    /// Whether the symbols kept, too few to be searched, already look as if something varies.
    pub fn is_suspected(&mut self) -> bool {
        !self.is_locked()
            && self.seconds(0..self.history.len()) < FIRST_SEARCH_S
            && self.search.is_suspect(&self.history, &mut self.transforms)
    }

    /// Whether the response or the noise is known to follow the mains.
    pub fn is_of_use(&self) -> bool {
        self.has_loads() || self.noise.is_active()
    }

    /// Drops the symbols kept, whose estimates are about to be bettered.
    pub fn forget_history(&mut self) {
        self.spare.append(&mut self.history);
    }

    /// Moves all that is known of the mains `seconds` later in line time.
    pub fn shift(&mut self, seconds: f64) {
        self.pll.iter_mut().for_each(|pll| pll.shift(seconds));
        (self.history.iter_mut()).for_each(|known| known.start_s += seconds);
    }

    /// Takes in whether a group decoded. A fit that has spoilt one is taken back.
    pub fn judge(&mut self, has_decoded: bool) {
        match has_decoded {
            true => self.response.prove(),
            false => self.response.retract(),
        }
    }

    pub fn has_loads(&self) -> bool {
        self.response.loads() > 0
    }

    pub fn is_locked(&self) -> bool {
        self.pll.is_some()
    }

    /// Undoes the loads in freshly demodulated `cells`, whose noise has the variance `noise`, and
    /// gives each cell its noise scale.
    pub fn equalise(&mut self, cells: &mut Cells, noise: f32) {
        let Some(pll) = &self.pll else {
            return;
        };
        let grid = cells.grid;
        for symbol in 0..cells.symbols() {
            let (window, range) = (cells.windows[symbol], cells.range(symbol));
            let span = span(pll, window.start_s, window.seconds, &grid);
            if self.response.loads() > 0 {
                cells.received[range.clone()].clone_into(&mut self.values);
                cells.back_to_bins(symbol, &mut self.values);
                self.response.undo(
                    &grid,
                    span,
                    noise,
                    &mut self.values,
                    &mut cells.differences[symbol],
                );
                cells.onto_cells(symbol, &mut self.values);
                cells.received[range.clone()].copy_from_slice(&self.values);
            }
            if self.noise.is_active() {
                let (noise_scales, width, mut discounted) = (
                    &mut cells.noise_scales[range],
                    BAND_CARRIERS * grid.stretch,
                    0.0,
                );
                noise_scales.fill(0.0);
                for slice in 0..grid.stretch {
                    let phase =
                        span.0 + span.1 * (slice as f32 + 0.5) * (grid.size / grid.stretch) as f32;
                    let mark = &mut cells.slices[symbol * grid.stretch + slice];
                    let usual = (self.noise.usual_mark(phase) * noise).min(*mark);
                    *mark -= usual;
                    discounted += usual / grid.stretch as f32;
                    for (band, noise_scale) in
                        noise_scales.chunks_mut(width).zip(self.noise.at(phase))
                    {
                        band[0] += noise_scale / grid.stretch as f32;
                    }
                }
                noise_scales
                    .chunks_mut(width)
                    .for_each(|band| band.fill(band[0]));
                let Disturbance {
                    total,
                    located,
                    trusted,
                } = &mut cells.disturbances[symbol];
                *total = (*total - discounted).max(0.0);
                (*located, *trusted) = (located.min(*total), *total);
            }
        }
    }

    /// Finds the phase again in a frame's training, which has not been equalised.
    pub fn realign(&mut self, cells: &Cells, estimates: &Estimates, residual: &mut Residual) {
        for symbol in 0..cells.symbols() {
            residual.take(cells, symbol, estimates);
            // The errors are those of the loads, and no sign of an impulse.
            self.add(cells, symbol, residual, estimates, false);
        }
        let fresh = self.history.len() - std::mem::take(&mut self.fresh)..self.history.len();
        let before = self.pll;
        self.pll.iter_mut().for_each(Pll::allow_jump);
        self.track(fresh.clone(), Aim::Coarse);
        // Noise that was gathered at the wrong phase was weighted wrong too.
        let has_moved = self.pll.zip(before).is_some_and(|(pll, before)| {
            let at_s = self.history[fresh.start].start_s;
            let moved = (pll.phase_at(at_s) - before.phase_at(at_s) + 0.5).rem_euclid(1.0) - 0.5;
            moved.abs() > RETRACK_BEATS
        });
        if has_moved || self.has_loads() {
            self.track(fresh.clone(), Aim::Fine);
        }
        self.spare
            .extend(self.history.drain(fresh.start.min(self.history.len())..));
    }

    /// Whether the section about to be learnt from, `seconds` long, should be given to [`add`](Self::add).
    pub fn wants_section(&mut self, seconds: f32) -> bool {
        self.unsearched_s += seconds;
        let wants = self.is_locked() || self.unsearched_s > self.search_wait_s - KEPT_S;
        if !wants {
            self.spare.append(&mut self.history);
        }
        wants
    }

    /// Keeps a known symbol.
    pub fn add(
        &mut self,
        cells: &Cells,
        symbol: usize,
        residual: &Residual,
        estimates: &Estimates,
        is_equalised: bool,
    ) {
        let (grid, window) = (cells.grid, cells.windows[symbol]);
        let mut known = self.spare.pop().unwrap_or_default();
        (known.grid, known.start_s, known.seconds) = (grid, window.start_s, window.seconds);
        known.steady.clone_from(&residual.steady);
        known.precisions.clone_from(&residual.precisions);
        known.change.clone_from(&residual.error);
        if let Some(pll) = self
            .pll
            .as_ref()
            .filter(|_| is_equalised && self.response.loads() > 0)
        {
            (known.change.iter_mut().zip(&known.steady))
                .for_each(|(change, steady)| *change += steady);
            self.response.apply(
                &grid,
                span(pll, window.start_s, window.seconds, &grid),
                &mut known.change,
            );
            (known.change.iter_mut().zip(&known.steady))
                .for_each(|(change, steady)| *change -= steady);
        }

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
        self.history.push(known);
        self.fresh += 1;
    }

    /// Learns from the symbols added since the last call.
    pub fn learn(&mut self) {
        let fresh = self.history.len() - std::mem::take(&mut self.fresh)..self.history.len();
        let seconds = self.seconds(fresh.clone());
        if self.is_locked() {
            for part in self.parts(fresh) {
                if !self.track(part.clone(), Aim::Fine) {
                    tracing::debug!("the line's response no longer follows the mains as it did");
                    self.response.forget();
                    // Lessons from before the change must not teach the next fit.
                    (self.history[..part.start].iter_mut())
                        .for_each(|known| known.precisions.fill(0.0));
                    self.unextended_s = EXTEND_EVERY_S;
                }
                self.learn_noise(part);
            }
        }
        let mut kept_s = 0.0;
        let stale = self.history.iter().rposition(|known| {
            kept_s += known.seconds;
            kept_s > KEPT_S
        });
        self.spare.extend(self.history.drain(..stale.unwrap_or(0)));
        if kept_s < FIRST_SEARCH_S {
            return;
        }
        if self.is_locked() {
            self.refit(seconds);
        } else if self.unsearched_s > self.search_wait_s {
            self.search_wait_s = (2.0 * self.search_wait_s).clamp(FIRST_SEARCH_S, SEARCH_EVERY_S);
            self.unsearched_s = 0.0;
            self.acquire();
        }
    }

    fn seconds(&self, history: Range<usize>) -> f32 {
        self.history[history]
            .iter()
            .map(|known| known.seconds)
            .sum()
    }

    /// Cuts a run of known symbols into parts of about [`TRACK_EVERY_S`].
    fn parts(&self, history: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = ((self.seconds(history.clone()) / TRACK_EVERY_S) as usize)
            .max(1)
            .min(history.len());
        let edge = move |part: usize| history.start + history.len() * part / count;
        (0..count).map(move |part| edge(part)..edge(part + 1))
    }

    fn place(&mut self, history: Range<usize>) {
        for (known, pll) in self.history[history]
            .iter_mut()
            .zip(self.pll.iter().cycle())
        {
            known.span = span(pll, known.start_s, known.seconds, &known.grid);
        }
    }

    fn gather_noise(&mut self, history: Range<usize>) {
        for known in &self.history[history] {
            let beat_hz = known.span.1 * known.grid.size as f32 / known.seconds;
            let powers = known.powers.chunks(known.powers.len() / known.slices.len());
            for (slice, powers) in known.slices.iter().zip(powers) {
                self.noise
                    .gather(known.span.0 + beat_hz * slice.offset_s, *slice, powers);
            }
        }
    }

    fn learn_noise(&mut self, history: Range<usize>) {
        self.gather_noise(history.clone());
        self.noise.learn(self.seconds(history));
    }

    /// Corrects the loop by these known symbols, and gives them their places in the beat.
    /// Returns false if the loads do them harm.
    fn track(&mut self, history: Range<usize>, aim: Aim) -> bool {
        let (Some(mut pll), Some(middle)) = (
            self.pll,
            self.history[history.clone()].get(history.len() / 2),
        ) else {
            return true;
        };
        pll.advance(middle.start_s);
        self.place(history.clone());
        let is_of_use = self.response.loads() == 0
            || self
                .response
                .track(self.history[history.clone()].iter(), &mut pll, aim)
                >= 0.0;
        // Slots may keep the sender silent just when a load switches, and the noise then tells more.
        if self.noise.is_active() {
            self.pll = Some(pll);
            self.place(history.clone());
            self.gather_noise(history.clone());
            self.noise.track(&mut pll);
        }
        self.pll = Some(pll);
        self.place(history);
        is_of_use
    }

    /// The bins for a load's course: no more than the band's width can tell apart.
    fn course_bins(&self) -> usize {
        let band_hz = self
            .history
            .last()
            .map_or(0.0, |x| x.grid.width as f64 * x.grid.spacing_hz);
        let beat_hz = self.pll.map_or(1.0, |pll| pll.beat_hz);
        (band_hz / beat_hz / BIN_POINTS).clamp(8.0, MAX_COURSE_BINS) as usize
    }

    fn reset_noise(&mut self) {
        if let (Some(known), Some(pll)) = (self.history.last(), &self.pll) {
            let slices_hz = known.grid.spacing_hz * known.grid.stretch as f64;
            let bins = (BINS_PER_SLICE as f64 * slices_hz / pll.beat_hz)
                .clamp(NOISE_BINS.0, NOISE_BINS.1) as usize;
            self.noise
                .reset(known.powers.len() / known.slices.len(), bins);
        }
    }

    fn acquire(&mut self) {
        let Some(beat_hz) = self.search.find(&self.history, &mut self.transforms) else {
            return;
        };
        let (all, start_s) = (0..self.history.len(), self.history[0].start_s);
        self.pll = Some(Pll::new(start_s, beat_hz, SEARCH_ERROR * beat_hz));
        (self.idle_s, self.unextended_s, self.locked_s) = (0.0, 0.0, 0.0);
        // A rough fit corrects the rate, which allows a sharper fit.
        for round in 0..3 {
            self.place(all.clone());
            self.reset_noise();
            if self.has_loads() {
                self.response.refine(&self.history);
            } else if round == 0 {
                self.response.extend(&self.history, self.course_bins());
            }
            if self.response.loads() == 0 {
                self.parts(all.clone())
                    .for_each(|part| self.learn_noise(part));
            }
            if round < 2 {
                self.retrack(Aim::Coarse);
            }
        }
        tracing::debug!("{self}");
    }

    /// Runs the loop again over all the known symbols, with its rate held loosely.
    fn retrack(&mut self, aim: Aim) {
        let start_s = self.history[0].start_s;
        self.pll = (self.pll).map(|pll| pll.restarted(start_s, SEARCH_ERROR * pll.beat_hz));
        self.parts(0..self.history.len())
            .for_each(|part| _ = self.track(part, aim));
    }

    fn refit(&mut self, seconds: f32) {
        for aim in [Aim::Coarse, Aim::Fine] {
            if self.has_loads() && self.locked_s < YOUNG_S {
                self.response.refine(&self.history);
                self.retrack(aim);
            }
        }
        self.locked_s += seconds;
        self.response.refine(&self.history);
        self.unextended_s += seconds;
        if self.unextended_s > EXTEND_EVERY_S {
            self.unextended_s = 0.0;
            self.response.extend(&self.history, self.course_bins());
        }
        self.idle_s = if self.is_of_use() {
            0.0
        } else {
            self.idle_s + seconds
        };
        if self.idle_s > IDLE_S {
            tracing::debug!("nothing follows the mains any more");
            (self.pll, self.unsearched_s) = (None, 0.0);
        }
    }
}
