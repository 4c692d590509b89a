//! The receiver's front end: device samples in, clean complex baseband out.
//!
//! Hum goes first, and then tones, since blanking would splatter them over the band. Impulses go
//! next, while they are still short: the sharp band filter, which comes last, would smear them.

mod blanker;
mod clicks;
mod gaps;
mod hum;
mod signal;
mod threshold;
mod tone;
mod tone_finder;

use num_complex::Complex32;

use super::waveform::Waveform;
use super::{Mechanism, Monitor, ReceiverOptions};
use crate::dsp::converter::Converter;
use crate::dsp::tape::Tape;
use blanker::Blanker;
use hum::HumFilter;
use tone_finder::ToneFinder;

/// Larger samples count as zero, so that no power overflows. It is 120 dB above full scale.
const MAX_SAMPLE: f32 = 1e6;
/// Smaller samples count as zero, so that no power is subnormal. It is far below any converter.
const MIN_SAMPLE: f32 = 1e-12;

/// What the front end gives the rest of the receiver.
pub(super) struct Baseband {
    pub samples: Tape<Complex32>,
    /// The power that impulses, and what was done about them, left in the band at each sample.
    pub disturbance: Tape<f32>,
}

pub(super) struct FrontEnd {
    pub baseband: Baseband,
    input: Tape<f32>,
    /// The first input sample that has not been processed.
    input_cursor: i64,
    /// The hop that is being processed.
    block: Vec<f32>,
    hum: HumFilter,
    tones: ToneFinder,
    blanker: Blanker,
    converter: Converter,
    /// The first device sample that has no baseband yet.
    converted: i64,
}

impl FrontEnd {
    /// `history` is how far before its first sample baseband may be read.
    pub fn new(
        waveform: &Waveform,
        converter: Converter,
        options: &ReceiverOptions,
        history: usize,
    ) -> Self {
        let hum = HumFilter::new(waveform, options.without.keeps(Mechanism::HumRemoval));
        Self {
            baseband: Baseband {
                samples: Tape::silent(history, 0),
                disturbance: Tape::silent(history, 0),
            },
            input: Tape::silent(hum.reach(), 0),
            input_cursor: 0,
            block: vec![0.0; converter.hop()],
            hum,
            tones: ToneFinder::new(
                waveform,
                converter.hop(),
                options.without.keeps(Mechanism::ToneRemoval),
            ),
            blanker: Blanker::new(waveform, converter.hop(), options),
            converter,
            converted: 0,
        }
    }

    pub fn push(&mut self, samples: &[f32]) {
        self.input
            .release_before(self.input_cursor - self.hum.reach() as i64);
        let usable = |sample: &f32| (MIN_SAMPLE..=MAX_SAMPLE).contains(&sample.abs());
        self.input.extend(
            samples
                .iter()
                .map(|sample| if usable(sample) { *sample } else { 0.0 }),
        );
    }

    /// Takes nothing between two input samples for a tone. Spread symbols look like a comb of them.
    pub fn excuse_tones(&mut self, from: i64, to: i64) {
        self.tones.excuse(from, to);
    }

    /// Takes for no impulse what an amplifier adds whose distortion has this `ratio` to the signal.
    pub fn expect_distortion(&mut self, ratio: f32) {
        self.blanker.expect_distortion(ratio);
    }

    /// The count of samples pushed.
    pub fn pushed(&self) -> i64 {
        self.input.end()
    }

    /// The most samples that can be in here without having reached baseband.
    pub fn delay(&self) -> usize {
        3 * self.converter.hop() + self.hum.reach() / 2 + self.blanker.delay()
    }

    /// Processes one hop of input, if that much is waiting.
    pub fn step(&mut self) -> bool {
        let hop = self.converter.hop() as i64;
        let next = self.input_cursor..self.input_cursor + hop;
        if self.input.end() < next.end + self.hum.look_ahead(next.start) {
            return false;
        }
        self.input_cursor = next.end;
        self.hum.process(&self.input, next, &mut self.block);
        self.tones.process(&mut self.block);
        self.blanker.ignore_below(self.hum.emptied());
        self.blanker.process(&self.block);
        while self.blanker.output.end() >= self.converted + 3 * hop / 2 {
            let block =
                &self.blanker.output[self.converted - hop / 2..self.converted + 3 * hop / 2];
            self.baseband
                .samples
                .extend(self.converter.down(block).iter().copied());
            let decimation = self.converter.hop() / self.converter.baseband_hop();
            let left = &self.blanker.disturbance[self.converted..self.converted + hop];
            if crate::dsp::kernels::peak(left) == 0.0 {
                self.baseband
                    .disturbance
                    .grow(self.converter.baseband_hop());
            } else {
                self.baseband.disturbance.extend(
                    left.chunks(decimation)
                        .map(|part| part.iter().sum::<f32>() / decimation as f32),
                );
            }
            self.converted += hop;
            self.blanker.release_before(self.converted - hop / 2);
        }
        true
    }

    pub fn release_before(&mut self, position: i64) {
        self.baseband.samples.release_before(position);
        self.baseband.disturbance.release_before(position);
    }

    pub fn monitor(&self) -> Monitor {
        Monitor {
            impulses: self.blanker.impulses(),
            ..self.tones.monitor(self.hum.power())
        }
    }
}
