//! Finds crude resampling, which leaves no cliff in the spectrum but images.
//!
//! A signal sampled at rate R has |X(R - f)| = |X(f)|. Linear interpolation only weakens that
//! image by a fixed factor, so the two bins rise and fall together from one look to the next. In
//! true noise they are independent, and the difference of their log powers has a variance of π²/3.
//! Impulses move all bins together, so each pair is compared with one that is slightly off.

use num_complex::Complex32;

use super::FFT_SIZE;

/// The rates that cards and servers are resampled from. An image of one is also an image of twice
/// that, so the lowest comes first.
const SOURCE_RATES_HZ: [f64; 5] = [44.1e3, 48e3, 88.2e3, 96e3, 192e3];
/// The bins that are followed, as shares of the source's rate. Their images are the strongest that
/// the window keeps apart from them.
const SHARES: [f64; 4] = [0.35, 0.38, 0.41, 0.44];
/// How far off the second pair is: beyond the window's main lobe, which reaches three bins.
const OFFSET_BINS: usize = 4;
/// A bin and its image must vary less than this share of what the pair that is off does.
const MAX_VARIANCE_RATIO: f64 = 0.4;
/// The pair that is off must vary by at least this much of π²/3, or there is no noise to judge by.
const MIN_VARIANCE: f64 = 1.0;
/// Fewer looks than this could agree by chance.
const MIN_LOOKS: f64 = 50.0;

#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64) {
        self.count += 1.0;
        self.sum += value;
        self.squares += value * value;
    }

    fn variance(&self) -> f64 {
        self.squares / self.count - (self.sum / self.count).powi(2)
    }
}

pub(super) struct Images {
    bin_hz: f64,
    /// For each source's rate and each share: the differences from the image, and from beside it.
    sources: Vec<(f64, [[Moments; 2]; SHARES.len()])>,
}

impl Images {
    /// Looks for sources that are too slow to reach `top_hz`.
    pub(super) fn new(rate_hz: f64, top_hz: f64) -> Self {
        let sources = SOURCE_RATES_HZ.into_iter();
        let too_slow = sources.filter(|&hz| hz / 2.0 < top_hz && 1.5 * hz <= rate_hz);
        Self {
            bin_hz: rate_hz / FFT_SIZE as f64,
            sources: too_slow.map(|hz| (hz, Default::default())).collect(),
        }
    }

    pub(super) fn observe(&mut self, spectrum: &[Complex32]) {
        let log_power = |bin: usize| f64::from(spectrum[bin].norm_sqr()).ln();
        for (source_hz, pairs) in &mut self.sources {
            let source_bins = *source_hz / self.bin_hz;
            for (share, [image, beside]) in SHARES.into_iter().zip(pairs) {
                let bin = (share * source_bins).round();
                let (own, mirror) = (
                    log_power(bin as usize),
                    (source_bins - bin).round() as usize,
                );
                let differences = [mirror, mirror + OFFSET_BINS].map(|bin| own - log_power(bin));
                if differences.iter().all(|x| x.is_finite()) {
                    image.add(differences[0]);
                    beside.add(differences[1]);
                }
            }
        }
    }

    /// The rate that the input was crudely resampled from, if it was.
    pub(super) fn source_rate_hz(&self) -> Option<f64> {
        let mirrors = |[image, beside]: &[Moments; 2]| {
            image.count >= MIN_LOOKS
                && beside.variance() > MIN_VARIANCE
                && image.variance() < MAX_VARIANCE_RATIO * beside.variance()
        };
        let mut sources = self.sources.iter();
        let (source_hz, _) = sources.find(|(_, pairs)| pairs.iter().all(mirrors))?;
        Some(*source_hz)
    }

    pub(super) fn clear(&mut self) {
        for (_, pairs) in &mut self.sources {
            *pairs = Default::default();
        }
    }
}
