//! Steps, cuts and dropouts, found to the sample within any block.

use std::ops::Range;

use super::{Line, amplitude};

/// A stretch of time that may come back, in samples.
#[derive(Debug, Clone, Copy)]
struct Span {
    from: f64,
    length: f64,
    every: Option<f64>,
}

impl Span {
    fn new(from_s: f64, to_s: Option<f64>, every_s: Option<f64>, rate_hz: f64) -> Self {
        Self {
            from: from_s * rate_hz,
            length: to_s.map_or(f64::INFINITY, |to_s| (to_s - from_s) * rate_hz),
            every: every_s.map(|every_s| (every_s * rate_hz).max(1.0)),
        }
    }

    /// The parts that it covers of a block of `count` samples, which starts at sample `first`.
    fn within(self, first: u64, count: usize) -> impl Iterator<Item = Range<usize>> {
        let first = first as f64;
        let passed = self
            .every
            .map_or(0.0, |every| ((first - self.from) / every).floor().max(0.0));
        let index = move |sample: f64| (sample.round() - first).clamp(0.0, count as f64) as usize;
        (0..self.every.map_or(1, |_| u64::MAX))
            .map(move |turn| self.from + (passed + turn as f64) * self.every.unwrap_or(0.0))
            .map(move |from| index(from)..index(from + self.length))
            .take_while(move |part| part.start < count)
            .filter(|part| !part.is_empty())
    }
}

/// Gains that hold at set times.
#[derive(Debug)]
pub(super) struct Gains(Vec<(Span, f32)>);

impl Gains {
    /// The steps in the background.
    pub fn of_noise(line: &Line, rate_hz: f64) -> Self {
        Self::of_steps(line, rate_hz, |step| step.noise_db)
    }

    /// The steps in the signal, and the cuts.
    pub fn of_signal(line: &Line, rate_hz: f64) -> Self {
        let mut gains = Self::of_steps(line, rate_hz, |step| step.signal_db);
        let cuts = line
            .cut
            .iter()
            .map(|cut| Span::new(cut.from_s, cut.to_s, cut.every_s, rate_hz));
        gains.0.extend(cuts.map(|span| (span, 0.0)));
        gains
    }

    fn of_steps(line: &Line, rate_hz: f64, db: fn(&super::Step) -> f64) -> Self {
        let gains = line.step.iter().map(|step| {
            let span = Span::new(step.from_s, step.to_s, step.every_s, rate_hz);
            (span, amplitude(db(step)) as f32)
        });
        Self(gains.collect())
    }

    /// Scales a block that starts at sample `first`.
    pub fn apply(&self, first: u64, block: &mut [f32]) {
        for (span, gain) in &self.0 {
            for part in span.within(first, block.len()) {
                block[part].iter_mut().for_each(|sample| *sample *= gain);
            }
        }
    }
}

/// The times at which there are impulses.
#[derive(Debug)]
pub(super) struct Spells(Vec<Span>);

impl Spells {
    pub fn new(line: &Line, rate_hz: f64) -> Self {
        let spells = line.spell.iter();
        Self(Vec::from_iter(spells.map(|spell| {
            Span::new(spell.from_s, spell.to_s, spell.every_s, rate_hz)
        })))
    }

    /// Whether an impulse may start at `sample`. On a line without spells, one always may.
    pub fn allow(&self, sample: u64) -> bool {
        let covers = |span: &Span| span.within(sample, 1).next().is_some();
        self.0.is_empty() || self.0.iter().any(covers)
    }
}

/// The moments at which a device loses or gains samples.
#[derive(Debug)]
pub(super) struct Dropouts(Vec<(Span, i32)>);

impl Dropouts {
    pub fn new(line: &Line, rate_hz: f64) -> Self {
        let moments = line.dropout.iter().map(|dropout| {
            let span = Span::new(dropout.at_s, None, dropout.every_s, rate_hz);
            (
                Span {
                    length: 1.0,
                    ..span
                },
                dropout.samples,
            )
        });
        Self(moments.collect())
    }

    /// Where in a block the first dropout falls, and the samples lost by all of those in it.
    pub fn within(&self, first: u64, count: usize) -> Option<(usize, i64)> {
        self.0
            .iter()
            .flat_map(|&(span, lost)| {
                span.within(first, count)
                    .map(move |part| (part.start, i64::from(lost)))
            })
            .reduce(|a, b| (a.0.min(b.0), a.1 + b.1))
    }
}
