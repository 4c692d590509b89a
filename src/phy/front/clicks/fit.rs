//! Explaining a window of the matched filter's output by a few impulses of the learnt shape.
//!
//! With m the filter's output and G its output for one impulse, the log-likelihood of impulses of
//! sizes A at times t is `2 Σ A m(t) - Σ Σ A A' G(t - t')`. The unused spectrum is narrow, so
//! impulses a few samples apart blur into one. They are therefore added one at a time where they
//! explain most, and after each, Gauss-Newton steps move the sizes and the times of all of them.

use std::sync::LazyLock;

use super::shape::Shape;
use crate::dsp::design::interpolating_tap;
use crate::dsp::kernels::correlate;
use crate::dsp::linear::invert;

/// Samples in a window, and those needed on each side of it to interpolate.
pub(super) const SPAN: usize = 32;
pub(super) const MARGIN: usize = 16;
pub(super) const MAX_CLICKS: usize = 6;
/// New impulses are sought at this many points to a sample.
const FINE: usize = 4;
const POINTS: usize = FINE * SPAN;
/// Gauss-Newton steps after each new impulse, and the most that one moves it, in samples.
const STEPS: usize = 5;
const MAX_MOVE: f32 = 0.7;
/// Derivatives of G are taken over this many samples.
const DELTA: f32 = 0.125;
/// The prior's deviation for an impulse's size, over the size that the largest output suggests.
const PRIOR_SIZES: f32 = 1.5;
/// Two impulses fewer samples apart than this cannot be told from one.
const LEAST_APART: f32 = 0.6;
/// Impulses more samples apart than this hardly explain each other.
const COUPLED: f32 = 8.0;
/// The steps end once no impulse moves by this many samples.
const SETTLED: f32 = 0.02;

/// An impulse. Times count from the window's start, in samples.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Found {
    pub time: f32,
    pub amplitude: f32,
    /// The variances of the amplitude, and of the amplitude times the error in time.
    pub variances: [f32; 2],
}

#[derive(Clone, Copy, Default)]
pub(super) struct Clicks {
    items: [Found; MAX_CLICKS],
    count: usize,
}

impl std::ops::Deref for Clicks {
    type Target = [Found];

    fn deref(&self) -> &[Found] {
        &self.items[..self.count]
    }
}

static INTERPOLATORS: LazyLock<[[f32; 2 * MARGIN + 1]; FINE]> = LazyLock::new(|| {
    std::array::from_fn(|phase| {
        std::array::from_fn(|tap| {
            let x = tap as f64 - MARGIN as f64 - phase as f64 / FINE as f64;
            interpolating_tap(x, MARGIN + 1)
        })
    })
});

pub(super) struct Fit<'a> {
    shape: &'a Shape,
    /// m at the fine points, and what the impulses leave of it.
    output: [f32; POINTS],
    left: [f32; POINTS],
    clicks: Clicks,
    /// One over the variance that an impulse's size is taken to have.
    ridge: f32,
    is_on_samples: bool,
}

impl<'a> Fit<'a> {
    /// A fit with no impulse yet, to a `window` of m with its margins.
    pub fn new(window: &[f32; SPAN + 2 * MARGIN], shape: &'a Shape, is_on_samples: bool) -> Self {
        let mut output = [0.0; POINTS];
        for (phase, taps) in INTERPOLATORS.iter().enumerate() {
            let mut values = [0.0; SPAN];
            correlate(window, taps, &mut values);
            (output[phase..].iter_mut().step_by(FINE).zip(values))
                .for_each(|(point, value)| *point = value);
        }
        // No impulse is more than a few times the size that the largest output suggests.
        let largest = crate::dsp::kernels::peak(&output) / shape.precision();
        Self {
            shape,
            output,
            left: output,
            clicks: Clicks::default(),
            ridge: (PRIOR_SIZES * largest).powi(-2),
            is_on_samples,
        }
    }

    pub fn clicks(&self) -> Clicks {
        self.clicks
    }

    /// The mean square of m, and of what is left of it, in variances of the background. The
    /// skirts of impulses outside the window reach into it, so only the middle counts.
    pub fn powers(&self) -> [f32; 2] {
        [&self.output, &self.left].map(|row| {
            let middle = &row[POINTS / 4..3 * POINTS / 4];
            crate::dsp::kernels::dot(middle, middle) / middle.len() as f32 / self.shape.precision()
        })
    }

    /// m and its slope at a time, by the cubic through four fine points.
    fn output_at(&self, time: f32) -> (f32, f32) {
        let first = ((time * FINE as f32) as usize).clamp(1, POINTS - 3) - 1;
        let (x, [a, b, c, d]) = (
            time * FINE as f32 - (first + 1) as f32,
            [0, 1, 2, 3].map(|n| self.output[first + n]),
        );
        let (second, third) = ((a + c) / 2.0 - b, (d - a) / 6.0 + (b - c) / 2.0);
        let slope = (c - a) / 2.0 - third;
        (
            b + x * (slope + x * (second + x * third)),
            FINE as f32 * (slope + x * (2.0 * second + 3.0 * x * third)),
        )
    }

    /// G and its first two derivatives at a lag.
    fn gram(&self, lag: f32) -> [f32; 3] {
        let [before, at, after] = [lag - DELTA, lag, lag + DELTA].map(|lag| self.shape.gram(lag));
        [
            at,
            (after - before) / (2.0 * DELTA),
            (after - 2.0 * at + before) / (DELTA * DELTA),
        ]
    }

    /// Adds the impulse that explains most, if that is more than `threshold`.
    pub fn add_best(&mut self, threshold: f32) -> bool {
        let [peak, _, curvature] = self.gram(0.0);
        let mut best = (threshold, None);
        for point in (FINE..POINTS - FINE).step_by(if self.is_on_samples { FINE } else { 1 }) {
            let (time, left) = (point as f32 / FINE as f32, self.left[point]);
            // Near another impulse, that one's size and time can stand in for much of this one.
            const LEAST_OWN: f32 = 0.004;
            if left * left < best.0 * LEAST_OWN * peak {
                continue;
            }
            let own = |other: &Found| {
                let [value, slope, _] = self.gram(time - other.time);
                1.0 - (value / peak).powi(2)
                    + if self.is_on_samples {
                        0.0
                    } else {
                        slope * slope / (curvature * peak)
                    }
            };
            let is_near = |other: &&Found| (time - other.time).abs() < COUPLED;
            let own = self
                .clicks
                .iter()
                .filter(is_near)
                .map(own)
                .fold(1.0, f32::min)
                .max(LEAST_OWN);
            let gain = left * left / (own * peak + self.ridge);
            if gain > best.0
                && self
                    .clicks
                    .iter()
                    .all(|other| (time - other.time).abs() > LEAST_APART)
            {
                best = (gain, Some(time));
            }
        }
        let (Some(time), true) = (best.1, self.clicks.count < MAX_CLICKS) else {
            return false;
        };
        let before = (self.clicks, self.likelihood());
        self.clicks.items[self.clicks.count] = Found {
            time,
            ..Found::default()
        };
        self.clicks.count += 1;
        self.settle();
        let is_better = self.likelihood() > before.1 + threshold;
        if is_better {
            self.subtract();
        } else {
            self.clicks = before.0;
        }
        is_better
    }

    fn likelihood(&self) -> f32 {
        let term = |own: &Found| {
            let overlap: f32 = self
                .clicks
                .iter()
                .map(|other| other.amplitude * self.shape.gram(own.time - other.time))
                .sum();
            own.amplitude
                * (2.0 * self.output_at(own.time).0 - overlap - self.ridge * own.amplitude)
        };
        self.clicks.iter().map(term).sum()
    }

    fn subtract(&mut self) {
        self.left = self.output;
        for click in self.clicks.iter() {
            for (point, left) in self.left.iter_mut().enumerate() {
                *left -= click.amplitude * self.shape.gram(point as f32 / FINE as f32 - click.time);
            }
        }
    }

    /// Moves all the impulses to the nearest peak of the likelihood.
    fn settle(&mut self) {
        self.step(false);
        if !self.is_on_samples {
            for _ in 0..STEPS {
                if self.step(true) < SETTLED {
                    break;
                }
            }
            return;
        }
        // Times that are whole numbers cannot slide, so each neighbouring sample is tried.
        let count = if self.clicks.count > 1 {
            self.clicks.count
        } else {
            0
        };
        for (index, shift) in (0..2)
            .flat_map(|_| 0..count)
            .flat_map(|index| [(index, -1.0), (index, 1.0)])
        {
            let (before, time) = (
                (self.clicks, self.likelihood()),
                self.clicks.items[index].time + shift,
            );
            if (1.0..SPAN as f32 - 1.0).contains(&time)
                && self.clicks.iter().all(|other| other.time != time)
            {
                self.clicks.items[index].time = time;
                self.step(false);
                if self.likelihood() <= before.1 {
                    self.clicks = before.0;
                }
            }
        }
    }

    /// One Gauss-Newton step on the sizes, and on the times if it `moves`. Returns the largest move.
    fn step(&mut self, moves: bool) -> f32 {
        // The unknowns are each size's change, then each size times its change of time.
        const MOST: usize = 2 * MAX_CLICKS;
        let (count, mut matrix, mut right) = (self.clicks.count, [[0.0; MOST]; MOST], [0.0; MOST]);
        for (i, own) in self.clicks.iter().enumerate() {
            (right[i], right[count + i]) = self.output_at(own.time);
            for (j, other) in self.clicks.iter().enumerate() {
                let [value, slope, curvature] = self.gram(own.time - other.time);
                (matrix[i][j], matrix[count + i][count + j]) = (value, -curvature);
                (matrix[count + i][j], matrix[j][count + i]) = (slope, slope);
                right[i] -= other.amplitude * value;
                right[count + i] -= other.amplitude * slope;
            }
            right[i] -= self.ridge * own.amplitude;
            matrix[i][i] += self.ridge;
            matrix[count + i][count + i] +=
                (own.amplitude * MAX_MOVE).powi(-2).min(1e6 * matrix[i][i]);
        }
        let size = if moves { 2 * count } else { count };
        if !invert(&mut matrix, size) {
            return 0.0;
        }
        let change = |row: usize| (0..size).map(|j| matrix[row][j] * right[j]).sum::<f32>();
        let mut largest: f32 = 0.0;
        for (i, click) in self.clicks.items[..count].iter_mut().enumerate() {
            click.amplitude += change(i);
            click.variances = [matrix[i][i], 0.0];
            if moves && click.amplitude != 0.0 {
                let moved = (change(count + i) / click.amplitude).clamp(-MAX_MOVE, MAX_MOVE);
                click.time = (click.time + moved).clamp(0.5, SPAN as f32 - 1.0);
                click.variances[1] = matrix[count + i][count + i];
                largest = largest.max(moved.abs());
            }
        }
        largest
    }
}
