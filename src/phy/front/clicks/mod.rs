//! Cancelling short impulses from the spectrum that the modem does not use.
//!
//! An impulse of a sample or two spreads evenly over all frequencies, and outside the band there
//! is no signal to hide it. So it can be found and measured to the accuracy of the background
//! noise, even when it is far smaller than the signal, and subtracted without the hole that
//! blanking leaves. This is how clicks are taken out of old records: the input is modelled as an
//! autoregressive process, and a click is a sample that its neighbours do not predict.

mod background;
mod fit;

use std::ops::Range;

use super::blanker::Signal;
use super::vigilance::Vigilance;
use crate::dsp::kernels::{add_scaled, correlate, peak};
use crate::dsp::tape::Tape;
use crate::phy::waveform::Waveform;
use background::{Background, ORDER};
use fit::{Fit, SPAN};

const HALF: i64 = SPAN as i64 / 2;
/// A click this near a window's edge may be the skirt of one outside it, so it is left for later.
const EDGE: usize = 4;

/// A click that has been subtracted, kept so that a later fit can take it back.
#[derive(Clone, Copy)]
struct Click {
    position: i64,
    amplitude: f32,
    /// The part of `amplitude` that was taken from the band.
    in_band: f32,
}

pub(super) struct ClickCanceller {
    background: Background,
    vigilance: Vigilance,
    /// The share of white noise that passes the blanker's band-pass.
    band_share: f32,
    /// How far each sample lies from its prediction, over that prediction's variance.
    surprise: Vec<f32>,
    /// The position of the first entry of `surprise`.
    first: i64,
    visited: Vec<bool>,
    clicks: Vec<Click>,
    /// A running weighted sum, and its weight, of how much of each click was seen in the band.
    /// Where impulses are not white, subtracting them in full would add noise.
    whiteness: (f32, f32),
}

impl ClickCanceller {
    /// How far before and after its range a call may change the signal.
    pub const BEHIND: i64 = HALF;
    pub const AHEAD: i64 = 3 * HALF + ORDER as i64;
    /// How far before its range a call reads.
    pub const HISTORY: usize = background::SIZE + ORDER + SPAN;

    pub fn new(waveform: &Waveform, band_share: f32) -> Self {
        Self {
            background: Background::new(waveform, band_share),
            // Squared deviations: noise passes 16 a few times a second, and 45 never.
            vigilance: Vigilance::new(16.0, 45.0, 2.5),
            band_share,
            surprise: Vec::new(),
            first: 0,
            visited: Vec::new(),
            clicks: Vec::new(),
            whiteness: (0.0, 0.0),
        }
    }

    /// Cancels the clicks in `range`, where the band holds `power`. Noise that is too dense to
    /// take apart is left in, and its power is entered in `disturbance`.
    pub fn cancel(
        &mut self,
        signal: &mut Signal,
        disturbance: &mut Tape<f32>,
        range: Range<i64>,
        power: f32,
    ) {
        let length = (range.end - range.start) as usize;
        self.background.update(
            &signal.raw[range.start - background::SIZE as i64..range.start],
            power,
        );
        self.vigilance.pass(length);
        self.first = range.start - HALF;
        self.surprise.resize(length + 2 * SPAN, 0.0);
        correlate(
            &signal.raw[self.first - ORDER as i64..range.end + Self::AHEAD],
            self.background.kernel(),
            &mut self.surprise,
        );
        let precision = self.background.kernel()[ORDER];
        let limit = (self.vigilance.threshold() * precision).sqrt();
        let centres = SPAN / 2..self.surprise.len() - SPAN / 2;
        self.clicks.retain(|click| click.position >= self.first);
        if peak(&self.surprise[centres.clone()]) <= limit {
            return;
        }
        self.visited.clear();
        self.visited.resize(self.surprise.len(), false);
        loop {
            // Strongest first, since its skirts may be all that the others are.
            let (mut strongest, mut centre) = (limit, 0);
            for index in centres.clone() {
                if self.surprise[index].abs() > strongest && !self.visited[index] {
                    (strongest, centre) = (self.surprise[index].abs(), index);
                }
            }
            if centre == 0 {
                return;
            }
            self.vigilance.detected(strongest * strongest / precision);
            self.treat(signal, disturbance, centre, power);
        }
    }

    fn treat(
        &mut self,
        signal: &mut Signal,
        disturbance: &mut Tape<f32>,
        centre: usize,
        power: f32,
    ) {
        let start = self.first + centre as i64 - HALF;
        let kernel = self.background.kernel();
        let mut window: [f32; SPAN] = std::array::from_fn(|n| self.surprise[centre - SPAN / 2 + n]);
        let is_inside =
            |click: &Click| (EDGE as i64..(SPAN - EDGE) as i64).contains(&(click.position - start));
        for click in self.clicks.iter().filter(|click| is_inside(click)) {
            add_scaled(
                &mut window,
                &kernel[ORDER - (click.position - start) as usize..],
                click.amplitude,
            );
        }
        let trust = self.trust();
        let Some(fit) = Fit::find(&window, kernel, self.vigilance.threshold()) else {
            let middle = &self.surprise[centre - SPAN / 4..centre + SPAN / 4];
            let left = trust * trust * self.band_share * self.background.white_variance(middle);
            disturbance[start + HALF / 2..start + 3 * HALF / 2]
                .iter_mut()
                .for_each(|entry| *entry = entry.max(left));
            self.visited[centre - SPAN / 4..centre + SPAN / 4].fill(true);
            return;
        };
        self.visited[centre - 2..=centre + 2].fill(true);
        while let Some(index) = self.clicks.iter().position(is_inside) {
            let click = self.clicks.swap_remove(index);
            self.add(signal, click, 1.0);
            disturbance[click.position] = 0.0;
        }
        for (index, amplitude, variance) in fit
            .clicks()
            .filter(|(index, ..)| (EDGE..SPAN - EDGE).contains(index))
        {
            let click = Click {
                position: start + index as i64,
                amplitude,
                in_band: trust * amplitude,
            };
            let expected = amplitude * signal.taps[signal.taps.len() / 2];
            let weight = 1.0 / (power + 0.1 * expected * expected);
            let (sum, total) = self.whiteness;
            self.whiteness = (
                0.998 * sum + weight * expected * signal.banded[click.position],
                0.998 * total + weight * expected * expected,
            );
            disturbance[click.position] =
                disturbance[click.position].max(self.band_share * variance);
            self.clicks.push(click);
        }
        for index in 0..self.clicks.len() {
            if is_inside(&self.clicks[index]) {
                self.add(signal, self.clicks[index], -1.0);
            }
        }
    }

    /// The share of a click to take from the band: all of it, unless the band says otherwise.
    fn trust(&self) -> f32 {
        let seen = (self.whiteness.0 + 20.0) / (self.whiteness.1 + 20.0);
        if seen > 0.7 { 1.0 } else { seen.max(0.0) }
    }

    fn add(&mut self, signal: &mut Signal, click: Click, sign: f32) {
        signal.raw[click.position] += sign * click.amplitude;
        let reach = signal.taps.len() as i64 / 2;
        add_scaled(
            &mut signal.banded[click.position - reach..click.position + reach + 1],
            &signal.taps,
            sign * click.in_band,
        );
        let index = (click.position - self.first) as usize;
        let kernel = &self.background.kernel()[ORDER.saturating_sub(index)..];
        add_scaled(
            &mut self.surprise[index.saturating_sub(ORDER)..],
            kernel,
            sign * click.amplitude,
        );
    }
}
