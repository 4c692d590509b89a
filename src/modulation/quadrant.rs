//! PSK, APSK and 8QAM: constellations that are four mirror images of one quadrant.
//!
//! The first two bits are the signs of the real and imaginary parts, and the rest pick a point of
//! the quadrant. A received point is folded into that quadrant, so exact max-log demapping
//! searches a quarter of the constellation.

use num_complex::Complex32;

use super::{LANES, label_of, least, sanitise, sign_of};

/// The points of the first quadrant in label order, at unit mean power.
pub(super) struct Quadrant<const POINTS: usize>([(f32, f32); POINTS]);

/// At 22.5° and 67.5°.
pub(super) const PSK8: Quadrant<2> =
    Quadrant([(0.923_879_5, 0.382_683_43), (0.382_683_43, 0.923_879_5)]);

/// HomePlug AV's 4 × 2 grid, (±1 or ±3, ±1.29): unlike a star or a cross it has a Gray labelling.
pub(super) const QAM8: Quadrant<2> =
    Quadrant([(1.162_118_7, 0.499_711_04), (0.387_372_9, 0.499_711_04)]);

/// At 11.25°, 33.75°, 78.75° and 56.25°.
pub(super) const PSK16: Quadrant<4> = Quadrant([
    (0.980_785_3, 0.195_090_32),
    (0.831_469_6, 0.555_570_24),
    (0.195_090_32, 0.980_785_3),
    (0.555_570_24, 0.831_469_6),
]);

/// Rings of 12 and 4 with radii in the ratio 2.85, DVB-S2's for rate 3/4: the outer points at
/// 45°, 15° and 75°, then the inner one. Neighbours on a ring differ in one bit.
pub(super) const APSK16: Quadrant<4> = Quadrant([
    (0.800_241_4, 0.800_241_4),
    (1.093_150_1, 0.292_908_7),
    (0.292_908_7, 1.093_150_1),
    (0.280_786_46, 0.280_786_46),
]);

impl<const POINTS: usize> Quadrant<POINTS> {
    const BITS: usize = 2 + POINTS.ilog2() as usize;

    pub(super) fn map(&self, bits: &[u8], points: &mut [Complex32]) {
        for (point, bits) in points.iter_mut().zip(bits.chunks_exact(Self::BITS)) {
            let (re, im) = self.0[label_of(&bits[2..])];
            *point = Complex32::new(re * sign_of(bits[0]), im * sign_of(bits[1]));
        }
    }

    pub(super) fn demap(&self, points: &[Complex32], snr: &[f32], llrs: &mut [f32]) {
        let blocks = points.chunks(LANES).zip(snr.chunks(LANES));
        for ((points, snr), llrs) in blocks.zip(llrs.chunks_mut(LANES * Self::BITS)) {
            let mut planes = [[0.0; LANES]; 4];
            for (lane, (point, &snr)) in (0..LANES).zip(points.iter().zip(snr)) {
                let (re, snr) = sanitise(point.re, snr);
                let (im, snr) = sanitise(point.im, snr);
                for (plane, margin) in planes.iter_mut().zip(self.margins(re, im)) {
                    plane[lane] = snr * margin;
                }
            }
            for (lane, llrs) in (0..LANES).zip(llrs.chunks_exact_mut(Self::BITS)) {
                for (llr, plane) in llrs.iter_mut().zip(&planes) {
                    *llr = plane[lane];
                }
            }
        }
    }

    /// For each bit, the squared distance to the nearest point with a 1, less that with a 0.
    #[inline(always)]
    fn margins(&self, re: f32, im: f32) -> [f32; 4] {
        let (mut across_re, mut across_im) = (f32::MAX, f32::MAX);
        let mut by_bit = [[f32::MAX; 2]; 2];
        for (label, &(a, b)) in self.0.iter().enumerate() {
            let (energy, x, y) = (a * a + b * b, 2.0 * a * re.abs(), 2.0 * b * im.abs());
            across_re = least(across_re, energy + x - y);
            across_im = least(across_im, energy - x + y);
            for (bit, best) in by_bit.iter_mut().enumerate().take(Self::BITS - 2) {
                let value = label >> (Self::BITS - 3 - bit) & 1;
                best[value] = least(best[value], energy - x - y);
            }
        }
        let best = least(by_bit[0][0], by_bit[0][1]);
        [
            (across_re - best).copysign(re),
            (across_im - best).copysign(im),
            by_bit[0][1] - by_bit[0][0],
            by_bit[1][1] - by_bit[1][0],
        ]
    }
}
