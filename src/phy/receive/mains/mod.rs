//! Following a line that changes within every cycle of the mains.
//!
//! Decoded symbols are kept in a [`history`]. Now and then they are [`search`]ed for a
//! period. Once there is one, a [`pll`] follows its phase, and the [`response`] and the [`noise`]
//! are learnt by that phase. Each is used only while it predicts new symbols better than a steady
//! line does, and when neither does, the lock is dropped. A *beat* is the period with which the
//! line repeats: usually half a cycle.

mod history;
mod noise;
mod operator;
mod pll;
mod response;
mod search;

use std::ops::Range;

use num_complex::Complex32;

use super::cells::Cells;
use super::estimates::Estimates;
use super::residual::Residual;
use crate::phy::event::Cycle;
use crate::phy::slots::SLOTS_BURST_S;
use history::{History, KEPT_S, span};
use noise::{BINS_PER_SLICE, CyclicNoise};
use pll::Pll;
use response::{Aim, Response};
use search::Search;

/// The first search comes after this much of known symbols: four cycles. Each later one waits twice
/// as long, and on a steady line they end up this far apart.
const FIRST_SEARCH_S: f32 = 0.07;
const SEARCH_EVERY_S: f32 = 2.5;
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

/// A correction of more than this was found from a poor start, and is refined once more.
const RETRACK_BEATS: f64 = 0.01;
/// A bin of a load's course spans this many independent points of the band.
const BIN_POINTS: f64 = 1.6;
/// The fewest and the most bins that the noise has in a beat.
const NOISE_BINS: (f64, f64) = (8.0, 64.0);

#[derive(Default)]
pub(super) struct Mains {
    pll: Option<Pll>,
    response: Response,
    noise: CyclicNoise,
    search: Search,
    history: History,
    /// The known symbols' time since the last search, and the wait before the next.
    unsearched_s: f32,
    search_wait_s: f32,
    /// The same since a load was looked for, since the lock was of use, and since it was made.
    unextended_s: f32,
    idle_s: f32,
    locked_s: f32,
    values: Vec<Complex32>,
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
            && self.history.seconds(self.history.all()) < FIRST_SEARCH_S
            && self
                .search
                .is_suspect(&self.history.symbols, &mut self.history.transforms)
    }

    /// Whether the response or the noise is known to follow the mains.
    pub fn is_of_use(&self) -> bool {
        self.has_loads() || self.noise.is_active()
    }

    /// Drops the symbols kept, whose estimates are about to be bettered.
    pub fn forget_history(&mut self) {
        self.history.forget(self.history.all());
    }

    /// Moves all that is known of the mains `seconds` later in line time.
    pub fn shift(&mut self, seconds: f64) {
        self.pll.iter_mut().for_each(|pll| pll.shift(seconds));
        (self.history.symbols.iter_mut()).for_each(|known| known.start_s += seconds);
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
                self.noise.weigh(cells, symbol, span, noise);
            }
        }
    }

    /// Finds the phase again in a frame's training, which has not been equalised.
    pub fn realign(&mut self, cells: &Cells, estimates: &Estimates, residual: &mut Residual) {
        for symbol in 0..cells.symbols() {
            residual.take(cells, symbol, estimates);
            self.history.add(cells, symbol, residual, estimates);
        }
        let fresh = self.history.take_fresh();
        let before = self.pll;
        self.pll.iter_mut().for_each(Pll::allow_jump);
        self.track(fresh.clone(), Aim::Coarse);
        // Noise that was gathered at the wrong phase was weighted wrong too.
        let has_moved = self.pll.zip(before).is_some_and(|(pll, before)| {
            let at_s = self.history.symbols[fresh.start].start_s;
            let moved = (pll.phase_at(at_s) - before.phase_at(at_s) + 0.5).rem_euclid(1.0) - 0.5;
            moved.abs() > RETRACK_BEATS
        });
        if has_moved || self.has_loads() {
            self.track(fresh.clone(), Aim::Fine);
        }
        self.history.forget(fresh);
    }

    /// Whether the section about to be learnt from, `seconds` long, should be given to [`add`](Self::add).
    pub fn wants_section(&mut self, seconds: f32) -> bool {
        self.unsearched_s += seconds;
        let wants = self.is_locked() || self.unsearched_s > self.search_wait_s - KEPT_S;
        if !wants {
            self.forget_history();
        }
        wants
    }

    /// Keeps a known symbol, which has been equalised.
    pub fn add(
        &mut self,
        cells: &Cells,
        symbol: usize,
        residual: &Residual,
        estimates: &Estimates,
    ) {
        let known = self.history.add(cells, symbol, residual, estimates);
        if let Some(pll) = self.pll.as_ref().filter(|_| self.response.loads() > 0) {
            known.span = span(pll, known.start_s, known.seconds, &known.grid);
            self.response.redo(known);
        }
    }

    /// Learns from the symbols added since the last call.
    pub fn learn(&mut self) {
        let fresh = self.history.take_fresh();
        let seconds = self.history.seconds(fresh.clone());
        if self.is_locked() {
            self.response
                .centre(&mut self.history.symbols[fresh.clone()]);
            for part in self.history.parts(fresh) {
                if !self.track(part.clone(), Aim::Fine) {
                    tracing::debug!("the line's response no longer follows the mains as it did");
                    self.response.forget();
                    // Symbols from before the change must not teach the next fit.
                    (self.history.symbols[..part.start].iter_mut())
                        .for_each(|known| known.precisions.fill(0.0));
                    self.unextended_s = EXTEND_EVERY_S;
                }
                self.learn_noise(part);
            }
        }
        self.history.trim();
        if self.history.seconds(self.history.all()) < FIRST_SEARCH_S {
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

    fn gather_noise(&mut self, range: Range<usize>) {
        for known in &self.history.symbols[range] {
            let beat_hz = known.span.1 * known.grid.size as f32 / known.seconds;
            let powers = known.powers.chunks(known.powers.len() / known.slices.len());
            for (slice, powers) in known.slices.iter().zip(powers) {
                self.noise
                    .gather(known.span.0 + beat_hz * slice.offset_s, *slice, powers);
            }
        }
    }

    fn learn_noise(&mut self, range: Range<usize>) {
        self.gather_noise(range.clone());
        self.noise.learn(self.history.seconds(range));
    }

    /// Corrects the loop by these known symbols, and gives them their places in the beat.
    /// Returns false if the loads do them harm.
    fn track(&mut self, range: Range<usize>, aim: Aim) -> bool {
        let (Some(mut pll), Some(middle)) = (
            self.pll,
            self.history.symbols[range.clone()].get(range.len() / 2),
        ) else {
            return true;
        };
        pll.advance(middle.start_s);
        self.history.place(range.clone(), &pll);
        let is_of_use = self.response.loads() == 0
            || self
                .response
                .track(self.history.symbols[range.clone()].iter(), &mut pll, aim)
                >= 0.0;
        // Slots may keep the sender silent just when a load switches, and the noise then tells more.
        if self.noise.is_active() {
            self.history.place(range.clone(), &pll);
            self.gather_noise(range.clone());
            self.noise.track(&mut pll);
        }
        self.pll = Some(pll);
        self.history.place(range, &pll);
        is_of_use
    }

    /// The bins for a load's course: no more than the band's width can tell apart.
    fn course_bins(&self) -> usize {
        let band_hz = self
            .history
            .symbols
            .last()
            .map_or(0.0, |x| x.grid.width as f64 * x.grid.spacing_hz);
        let beat_hz = self.pll.map_or(1.0, |pll| pll.beat_hz);
        (band_hz / beat_hz / BIN_POINTS).clamp(8.0, MAX_COURSE_BINS) as usize
    }

    /// Looks for one more load.
    fn extend(&mut self) {
        let (bins, is_cyclic) = (self.course_bins(), self.noise.is_active());
        self.response.extend(&self.history.symbols, bins, is_cyclic);
    }

    fn reset_noise(&mut self) {
        if let (Some(known), Some(pll)) = (self.history.symbols.last(), &self.pll) {
            let slices_hz = known.grid.spacing_hz * known.grid.stretch as f64;
            let bins = (BINS_PER_SLICE as f64 * slices_hz / pll.beat_hz)
                .clamp(NOISE_BINS.0, NOISE_BINS.1) as usize;
            self.noise
                .reset(known.powers.len() / known.slices.len(), bins);
        }
    }

    fn acquire(&mut self) {
        let Some(beat_hz) = self
            .search
            .find(&self.history.symbols, &mut self.history.transforms)
        else {
            return;
        };
        let (all, start_s) = (self.history.all(), self.history.symbols[0].start_s);
        self.pll = Some(Pll::new(start_s, beat_hz, SEARCH_ERROR * beat_hz));
        (self.idle_s, self.unextended_s, self.locked_s) = (0.0, 0.0, 0.0);
        // A rough fit corrects the rate, which allows a sharper fit.
        for round in 0..3 {
            self.pll
                .iter()
                .for_each(|pll| self.history.place(all.clone(), pll));
            self.reset_noise();
            if self.has_loads() {
                self.response.refine(&self.history.symbols);
            } else if round == 0 {
                self.extend();
            }
            if self.response.loads() == 0 {
                self.history
                    .parts(all.clone())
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
        let start_s = self.history.symbols[0].start_s;
        self.pll = (self.pll).map(|pll| pll.restarted(start_s, SEARCH_ERROR * pll.beat_hz));
        self.history
            .parts(self.history.all())
            .for_each(|part| _ = self.track(part, aim));
    }

    fn refit(&mut self, seconds: f32) {
        for aim in [Aim::Coarse, Aim::Fine] {
            if self.has_loads() && self.locked_s < YOUNG_S {
                self.response.refine(&self.history.symbols);
                self.retrack(aim);
            }
        }
        self.locked_s += seconds;
        self.response.refine(&self.history.symbols);
        self.unextended_s += seconds;
        if self.unextended_s > EXTEND_EVERY_S {
            self.unextended_s = 0.0;
            self.extend();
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
