//! Blanking impulses and bursts, and recording what that cost.
//!
//! It works on the input through a short, gentle band-pass, so that strong signals outside the
//! band neither hide an impulse nor splatter into the band when one is cut out. The signal's
//! level is the higher of two medians, one behind and one ahead: a burst of noise moves neither,
//! while the start or the end of a frame, which may be a step of 60 dB, is always covered by one.
//!
//! Where noise of power D lies on a signal of power S, a sample is scaled by Wiener's gain, `S / (S + D)`,
//! which leaves an error of power `S D / (S + D)`. `--blanking fixed` zeroes the samples above a level
//! instead, as Guerrini et al. do.

use std::ops::Range;

use super::clicks::ClickCanceller;
use super::signal::Signal;
use super::threshold::AdaptiveThreshold;
use crate::dsp::design::band_pass;
use crate::dsp::kernels::{correlate, dot, median, median_of_five, peak};
use crate::dsp::tape::Tape;
use crate::phy::waveform::Waveform;
use crate::phy::{Blanking, Mechanism, ReceiverOptions};

/// Slices in each median. A burst may fill nearly half of them.
const SLICES: usize = 19;
/// A rise lasts if it lifts the median of this many slices, which takes half a millisecond, by
/// more than chance does.
const LASTING: usize = 5;
const CHANCE_RISE: f32 = 1.8;
/// The shortest slice. With [`SLICES`], it lets bursts of 1.4 ms be blanked at 3 ms of delay.
const MIN_SLICE_S: f64 = 160e-6;
/// On a fast profile it is this share of a symbol instead, so that the shortest frame still fills
/// half of a median. That is `fcc`'s own share.
const MIN_SLICE_SYMBOLS: f64 = 0.68;
/// A slice holds this many independent points, which gives its power to about a third.
const SLICE_POINTS: f64 = 9.4;
/// The band-pass's rejection: more than the 60 dB by which the receiver's input level may range.
const STOP_DB: f64 = 66.0;
/// Guerrini et al. blank at 2.8 times the mean peak, which for OFDM is 1.25 times the RMS.
const FIXED_LEVEL: f32 = 2.8 * 1.25;
/// A blanked stretch lasts while the envelope's power stays above this many times the signal's.
const RELEASE: f32 = 2.5;
/// Noise of less than this share of the signal's power is not worth a change of gain.
const NOTICEABLE: f32 = 0.2;
/// Each slope of the band-pass is this many carriers wide, or one over this of the band if that is
/// more. A steeper one would smear impulses.
const SLOPE: f64 = 6.0;
/// The envelope is a mean over this many independent points on each side, which spans a cycle of the
/// carrier.
const REACH_POINTS: f64 = 0.6;
/// The envelope's threshold, over the signal's power. With three degrees of freedom, the signal passes
/// 9 about once a second, and 24 never.
const THRESHOLDS: Range<f32> = 9.0..24.0;
/// It falls by this much for each e-fold in the rate of impulses.
const THRESHOLD_SLOPE: f32 = 1.3;
/// The envelope is a mean, so an impulse's own samples hold about this many times its excess.
const PEAK_OVER_ENVELOPE: f32 = 1.5;

pub(super) struct Blanker {
    pub output: Tape<f32>,
    /// The power that is left in the band at each sample, beyond the signal and steady noise.
    pub disturbance: Tape<f32>,
    blanking: Blanking,
    signal: Signal,
    clicks: Option<ClickCanceller>,
    threshold: AdaptiveThreshold,
    hop: i64,
    /// Samples in a slice, and the mean power of each slice of `signal.banded`.
    slice: i64,
    slice_powers: Tape<f32>,
    /// The envelope is a mean over this many samples on each side.
    reach: i64,
    envelope: Vec<f32>,
    /// The start of the next hop to clean, and how far the output stays behind that.
    cursor: i64,
    lag: i64,
    impulses: u64,
    last_disturbed: i64,
}

impl Blanker {
    pub fn new(waveform: &Waveform, hop: usize, options: &ReceiverOptions) -> Self {
        let ((low, high), spacing, rate) = (
            waveform.profile.band_hz(),
            waveform.profile.spacing_hz(),
            waveform.rate_hz,
        );
        let slope = (SLOPE * spacing).max((high - low) / SLOPE);
        let margin = spacing + slope / 2.0;
        // Where a slope does not fit, that side is left open.
        let lowest = if low - margin > slope / 2.0 {
            low - margin
        } else {
            0.0
        };
        let highest = if high + margin < (rate - slope) / 2.0 {
            high + margin
        } else {
            rate / 2.0
        };
        let taps = band_pass(&[(lowest / rate, highest / rate)], slope / rate, STOP_DB);
        let samples_per_point = rate / (high - low);
        let min_slice_s = MIN_SLICE_S.min(MIN_SLICE_SYMBOLS * waveform.profile.symbol_seconds());
        let (slice, reach) = (
            (SLICE_POINTS * samples_per_point).max(min_slice_s * rate) as i64,
            (REACH_POINTS * samples_per_point).round() as i64,
        );
        let lag = ClickCanceller::BEHIND + taps.len() as i64 / 2 + 6 * reach;
        let history = hop + taps.len() + ClickCanceller::HISTORY + 2 * lag as usize;
        let cancels = options.blanking == Blanking::Adaptive
            && options.without.keeps(Mechanism::SpectrumCancelling);
        Self {
            output: Tape::silent(history, -lag),
            disturbance: Tape::silent(history, 0),
            blanking: options.blanking,
            clicks: cancels.then(|| ClickCanceller::new(waveform, &taps)),
            signal: Signal {
                raw: Tape::silent(history, 0),
                banded: Tape::silent(history, -(taps.len() as i64 / 2)),
                taps,
            },
            threshold: AdaptiveThreshold::new(THRESHOLDS, THRESHOLD_SLOPE, rate),
            hop: hop as i64,
            slice,
            slice_powers: Tape::silent(SLICES + lag as usize / slice as usize, 0),
            reach,
            envelope: Vec::new(),
            cursor: 0,
            lag,
            impulses: 0,
            last_disturbed: i64::MIN / 2,
        }
    }

    pub fn impulses(&self) -> u64 {
        self.impulses
    }

    pub fn expect_distortion(&mut self, ratio: f32) {
        (self.clicks.iter_mut()).for_each(|clicks| clicks.distortion = ratio);
    }

    /// Looks for no clicks below this `frequency`, in cycles a sample, where a filter leaves nothing
    /// once it has faded in during the next hop.
    pub fn ignore_below(&mut self, frequency: f64) {
        let from = self.signal.raw.end() + self.hop;
        (self.clicks.iter_mut()).for_each(|clicks| clicks.ignore_below(frequency, from));
    }

    fn look_ahead(&self) -> i64 {
        ((SLICES as i64 + 1) * self.slice)
            .max(ClickCanceller::AHEAD + self.signal.taps.len() as i64)
    }

    /// The most that the output is behind the input, apart from whole hops.
    pub fn delay(&self) -> usize {
        (self.look_ahead() + self.lag) as usize + self.signal.taps.len()
    }

    pub fn process(&mut self, samples: &[f32]) {
        let Signal { raw, banded, taps } = &mut self.signal;
        raw.extend(samples.iter().copied());
        self.disturbance.grow(samples.len());
        correlate(
            &raw[banded.end() - taps.len() as i64 / 2..raw.end()],
            taps,
            banded.grow(samples.len()),
        );
        while (self.slice_powers.end() + 1) * self.slice <= banded.end() {
            let slice = &banded
                [self.slice_powers.end() * self.slice..(self.slice_powers.end() + 1) * self.slice];
            self.slice_powers
                .extend([dot(slice, slice) / self.slice as f32]);
        }
        while self.signal.banded.end() >= self.cursor + self.hop + self.look_ahead() {
            self.clean_hop();
        }
    }

    fn clean_hop(&mut self) {
        let hop = self.cursor..self.cursor + self.hop;
        let median_from = |first: i64| {
            median(&mut std::array::from_fn::<_, SLICES, _>(|n| {
                self.slice_powers[first + n as i64]
            }))
        };
        let power = median_from(hop.start / self.slice - SLICES as i64)
            .max(median_from(hop.end / self.slice + 1))
            .max(1e-24);
        // A rise that lasts may be the signal's own, when a load switches. If it is noise, the
        // spectrum outside the band shows that.
        let slices = (hop.start - self.lag) / self.slice - LASTING as i64..hop.end / self.slice + 1;
        let lasting = |first: i64| {
            median_of_five(std::array::from_fn::<_, LASTING, _>(|n| {
                self.slice_powers[first + n as i64]
            }))
        };
        let sustained = slices
            .filter(|_| self.clicks.is_some())
            .map(lasting)
            .fold(0.0, f32::max);
        let sustained = if sustained > CHANCE_RISE * power {
            sustained
        } else {
            power
        };
        if let Some(clicks) = &mut self.clicks {
            clicks.cancel(&mut self.signal, &mut self.disturbance, hop.clone(), power);
        }
        let done = hop.start - self.lag..hop.end - self.lag;
        match self.blanking {
            Blanking::Off => self
                .output
                .extend(self.signal.raw[done.clone()].iter().copied()),
            Blanking::Fixed => self.blank_at_fixed_level(done.clone(), power),
            Blanking::Adaptive => self.blank_by_envelope(done.clone(), power, sustained),
        }
        self.count_impulses(done.clone());
        self.cursor = hop.end;
        self.slice_powers
            .release_before((self.cursor - self.lag) / self.slice - SLICES as i64);
        let oldest = done.end - self.lag - ClickCanceller::HISTORY as i64;
        self.signal.raw.release_before(oldest);
        self.signal.banded.release_before(oldest);
    }

    fn blank_at_fixed_level(&mut self, range: Range<i64>, power: f32) {
        let level = FIXED_LEVEL * power.sqrt();
        for (&sample, left) in self.signal.raw[range.clone()]
            .iter()
            .zip(&mut self.disturbance[range])
        {
            let is_impulse = sample.abs() > level;
            self.output.extend([if is_impulse { 0.0 } else { sample }]);
            *left = if is_impulse { power } else { 0.0 };
        }
    }

    /// Scales each sample by Wiener's gain, where the envelope or the click canceller shows noise
    /// on top of the signal.
    fn blank_by_envelope(&mut self, range: Range<i64>, power: f32, sustained: f32) {
        self.output
            .extend(self.signal.banded[range.clone()].iter().copied());
        self.threshold.pass(self.hop as usize);
        let threshold = self.threshold.value() * sustained;
        // The envelope runs past the range, since a stretch may be set off by a peak beyond it.
        let first = range.start - 5 * self.reach;
        let wide = &self.signal.banded[first - self.reach..range.end + 6 * self.reach];
        if peak(wide).powi(2) > threshold {
            let width = 2 * self.reach as usize + 1;
            self.envelope.clear();
            self.envelope.extend(
                wide.windows(width)
                    .map(|part| part.iter().map(|x| x * x).sum::<f32>() / width as f32),
            );
            let mut start = first;
            for stretch in self
                .envelope
                .chunk_by(|a, b| *a > RELEASE * sustained && *b > RELEASE * sustained)
            {
                let highest = stretch.iter().fold(0.0, |a: f32, &b| a.max(b));
                if highest > threshold {
                    for (position, envelope) in (start..)
                        .zip(stretch)
                        .filter(|(position, _)| range.contains(position))
                    {
                        self.disturbance[position] = self.disturbance[position]
                            .max(PEAK_OVER_ENVELOPE * (envelope - sustained));
                    }
                    if range.contains(&start) {
                        self.threshold.detected(highest / sustained);
                    }
                }
                start += stretch.len() as i64;
            }
        }
        if peak(&self.disturbance[range.clone()]) > NOTICEABLE * power {
            for (sample, left) in self.output[range.clone()]
                .iter_mut()
                .zip(&mut self.disturbance[range])
            {
                if *left > NOTICEABLE * power {
                    let gain = power / (power + *left);
                    *sample *= gain;
                    *left *= gain;
                }
            }
        }
    }

    fn count_impulses(&mut self, range: Range<i64>) {
        if peak(&self.disturbance[range.clone()]) > 0.0 {
            for position in range.filter(|&position| self.disturbance[position] > 0.0) {
                self.impulses += u64::from(position - self.last_disturbed > 6 * self.reach);
                self.last_disturbed = position;
            }
        }
    }

    pub fn release_before(&mut self, position: i64) {
        self.output.release_before(position);
        self.disturbance.release_before(position);
    }
}
