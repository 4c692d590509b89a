//! Between the modem's real samples and the complex baseband of an SDR or a recording.
//!
//! Each way, the band is moved to 0 Hz, resampled there by a low-pass filter just wider than
//! itself, and moved to its place on the other side. The filter also removes the mirror image and
//! an SDR's DC spike. Power is the same on both sides.

use std::f64::consts::{SQRT_2, TAU};

use num_complex::{Complex32, Complex64};

use super::resample::Resampler;

/// Kept flat beyond each edge of the band, for a carrier offset of 500 Hz and a carrier's skirt.
const MARGIN_HZ: f64 = 1_000.0;
/// The narrowest filter edge allowed, as a share of the band's width; it bounds the filter's length.
const MIN_TRANSITION: f64 = 0.02;

/// Where a band lies in a complex stream and in the real stream that it converts to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tuning {
    pub(crate) complex_rate_hz: f64,
    /// The frequency on the line that 0 Hz in the complex stream stands for.
    pub(crate) centre_hz: f64,
    pub(crate) real_rate_hz: f64,
    pub(crate) band_hz: (f64, f64),
}

impl Tuning {
    /// Whether both streams hold the whole band, with room for a filter.
    pub(crate) fn fits(&self) -> bool {
        let (pass_hz, stop_hz) = self.filter_hz();
        self.reach() <= 0.5 && stop_hz - pass_hz >= MIN_TRANSITION * 2.0 * pass_hz
    }

    /// How far the band's farther edge lies from the centre, as a share of the complex rate.
    pub(crate) fn reach(&self) -> f64 {
        let (low_hz, high_hz) = self.band_hz;
        (self.centre_hz - low_hz).max(high_hz - self.centre_hz) / self.complex_rate_hz
    }

    fn middle_hz(&self) -> f64 {
        (self.band_hz.0 + self.band_hz.1) / 2.0
    }

    /// The low-pass filter's edges. It stops at the band's nearest image: the mirror about 0 Hz
    /// or half the real rate, or the repeat at the complex rate.
    fn filter_hz(&self) -> (f64, f64) {
        let (low_hz, high_hz) = self.band_hz;
        let room_hz = low_hz.min(self.real_rate_hz / 2.0 - high_hz);
        let margin_hz = MARGIN_HZ.min(room_hz / 4.0);
        let pass_hz = (high_hz - low_hz) / 2.0 + margin_hz;
        let stop_hz = pass_hz + 2.0 * (room_hz - margin_hz);
        (pass_hz, stop_hz.min(self.complex_rate_hz - pass_hz))
    }
}

/// Shifts down, resamples and shifts up: a conversion either way, but for the type of its samples.
#[derive(Clone)]
struct Translator {
    down: Oscillator,
    up: Oscillator,
    /// One each for the real and the imaginary parts.
    resamplers: [Resampler; 2],
    before: [Vec<f32>; 2],
    after: [Vec<f32>; 2],
}

impl Translator {
    /// Each side is its rate, and where the middle of the band lies in it.
    fn new(from: (f64, f64), to: (f64, f64), (pass_hz, stop_hz): (f64, f64)) -> Self {
        let resampler = Resampler::new(from.0, to.0, pass_hz, stop_hz);
        Self {
            down: Oscillator::new(-from.1 / from.0, 1.0),
            up: Oscillator::new(to.1 / to.0, SQRT_2),
            resamplers: [resampler.clone(), resampler],
            before: Default::default(),
            after: Default::default(),
        }
    }

    fn process(
        &mut self,
        input: impl Iterator<Item = Complex32>,
    ) -> impl Iterator<Item = Complex32> {
        let [re, im] = &mut self.before;
        for sample in input {
            let shifted = sample * self.down.step();
            re.push(shifted.re);
            im.push(shifted.im);
        }
        for part in 0..2 {
            self.after[part].clear();
            self.resamplers[part].process(&self.before[part], &mut self.after[part]);
            self.before[part].clear();
        }
        let ([re, im], up) = (&self.after, &mut self.up);
        (re.iter().zip(im)).map(|(&re, &im)| Complex32::new(re, im) * up.step())
    }

    /// Enough silence to bring out all that the filter still holds.
    fn silence(&self) -> impl Iterator<Item = Complex32> + use<> {
        std::iter::repeat_n(Complex32::ZERO, 2 * self.resamplers[0].reach())
    }
}

/// A turning phasor; in double precision it stays true for days.
#[derive(Clone)]
struct Oscillator {
    phasor: Complex64,
    turn: Complex64,
}

impl Oscillator {
    fn new(cycles_per_sample: f64, amplitude: f64) -> Self {
        Self {
            phasor: amplitude.into(),
            turn: Complex64::cis(TAU * cycles_per_sample),
        }
    }

    fn step(&mut self) -> Complex32 {
        let now = Complex32::new(self.phasor.re as f32, self.phasor.im as f32);
        self.phasor *= self.turn;
        now
    }
}

fn sides(tuning: &Tuning) -> [(f64, f64); 2] {
    let middle_hz = tuning.middle_hz();
    [
        (tuning.real_rate_hz, middle_hz),
        (tuning.complex_rate_hz, middle_hz - tuning.centre_hz),
    ]
}

/// Complex samples in, real samples out.
#[derive(Clone)]
pub(crate) struct ToReal(Translator);

impl ToReal {
    /// The tuning must [fit](Tuning::fits).
    pub(crate) fn new(tuning: &Tuning) -> Self {
        let [real, complex] = sides(tuning);
        Self(Translator::new(complex, real, tuning.filter_hz()))
    }

    pub(crate) fn process(
        &mut self,
        input: impl Iterator<Item = Complex32>,
        output: &mut Vec<f32>,
    ) {
        output.extend(self.0.process(input).map(|sample| sample.re));
    }

    /// Brings out the end of the stream.
    pub(crate) fn flush(&mut self, output: &mut Vec<f32>) {
        self.process(self.0.silence(), output);
    }
}

/// Real samples in, complex samples out.
pub(crate) struct ToComplex(Translator);

impl ToComplex {
    /// The tuning must [fit](Tuning::fits).
    pub(crate) fn new(tuning: &Tuning) -> Self {
        let [real, complex] = sides(tuning);
        Self(Translator::new(real, complex, tuning.filter_hz()))
    }

    pub(crate) fn process(&mut self, input: &[f32], output: &mut Vec<Complex32>) {
        output.extend(self.0.process(input.iter().map(Complex32::from)));
    }

    /// Brings out the end of a burst or of the stream.
    pub(crate) fn flush(&mut self, output: &mut Vec<Complex32>) {
        let silence = self.0.silence();
        output.extend(self.0.process(silence));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TUNING: Tuning = Tuning {
        complex_rate_hz: 250e3,
        centre_hz: 125e3,
        real_rate_hz: 192e3,
        band_hz: (35_156.25, 91_406.25),
    };

    fn phasor(hz: f64, rate_hz: f64, n: usize) -> Complex32 {
        let exact = Complex64::cis(TAU * hz * n as f64 / rate_hz);
        Complex32::new(exact.re as f32, exact.im as f32)
    }

    #[test]
    fn a_real_carrier_becomes_one_phasor_of_equal_power() {
        for hz in [35_937.5, 90_625.0] {
            let input: Vec<f32> = (0..4000)
                .map(|n| phasor(hz, 192e3, n).re * SQRT_2 as f32)
                .collect();
            let mut output = Vec::new();
            ToComplex::new(&TUNING).process(&input, &mut output);
            for (n, got) in output.iter().enumerate().skip(300) {
                assert!((got - phasor(hz - 125e3, 250e3, n)).norm() < 1e-4);
            }
        }
    }

    #[test]
    fn a_phasor_becomes_a_real_carrier_without_the_dc_spike() {
        let input = (0..4000).map(|n| phasor(91_125.0 - 125e3, 250e3, n) + 0.5);
        let mut output = Vec::new();
        ToReal::new(&TUNING).process(input, &mut output);
        for (n, got) in output.iter().enumerate().skip(300) {
            assert!((got - phasor(91_125.0, 192e3, n).re * SQRT_2 as f32).abs() < 1e-4);
        }
    }

    #[test]
    fn a_band_outside_either_stream_does_not_fit() {
        let fits = |complex_rate_hz, real_rate_hz| {
            let tuning = Tuning {
                complex_rate_hz,
                real_rate_hz,
                ..TUNING
            };
            tuning.fits()
        };
        assert!(fits(250e3, 192e3));
        assert!(!fits(100e3, 192e3));
        assert!(!fits(250e3, 176_400.0));
    }
}
