//! How the noise changes over a survey, in constant memory: as it grows, neighbours are merged.

use super::{Course, Spells};
use crate::measure::stats::{mean, rounded, to_db};

/// The steps in which the noise's course is given: no shorter than this, and no more than a chart can show.
const SHORTEST_STEP_S: f64 = 0.25;
const MOST_STEPS: usize = 128;
/// A step is busy if it has this share of the busiest steps' impulses.
const BUSY: f64 = 0.25;
/// Impulses come in spells if the busy steps have this many times the rate of the others, take up
/// less than this share of the time, and have so many each that chance is ruled out.
const CONTRAST: f64 = 8.0;
const MOST_BUSY_SHARE: f64 = 0.85;
const LEAST_BUSY_IMPULSES: f64 = 8.0;

#[derive(Clone, Copy, Default)]
struct Step {
    blocks: f64,
    impulses: f64,
    power: f64,
}

pub(super) struct CourseLog {
    block_s: f64,
    blocks_per_step: f64,
    steps: Vec<Step>,
}

impl CourseLog {
    pub(super) fn new(block_s: f64) -> Self {
        Self {
            block_s,
            blocks_per_step: (SHORTEST_STEP_S / block_s).ceil(),
            steps: Vec::new(),
        }
    }

    /// Takes a block's count of impulses, and the power between them.
    pub(super) fn add(&mut self, impulses: usize, power: f64) {
        if self
            .steps
            .last()
            .is_none_or(|last| last.blocks >= self.blocks_per_step)
        {
            if self.steps.len() == MOST_STEPS {
                let pairs = self.steps.as_chunks().0.iter();
                self.steps = Vec::from_iter(pairs.map(|[a, b]: &[Step; 2]| Step {
                    blocks: a.blocks + b.blocks,
                    impulses: a.impulses + b.impulses,
                    power: a.power + b.power,
                }));
                self.blocks_per_step *= 2.0;
            }
            self.steps.push(Step::default());
        }
        if let Some(step) = self.steps.last_mut() {
            step.blocks += 1.0;
            step.impulses += impulses as f64;
            step.power += power;
        }
    }

    pub(super) fn course(&self) -> Course {
        let steps = self.steps.iter();
        Course {
            step_s: rounded(self.blocks_per_step * self.block_s, 4),
            impulses_per_second: Vec::from_iter(
                steps
                    .clone()
                    .map(|step| step.impulses / (step.blocks * self.block_s)),
            ),
            steady_dbfs: steps.map(|step| to_db(step.power / step.blocks)).collect(),
        }
    }
}

impl Course {
    /// When the impulses come, if they come in spells.
    pub(super) fn spells(&self) -> Option<Spells> {
        let rates = &self.impulses_per_second;
        let mut sorted = rates.clone();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let least = BUSY * mean(sorted.into_iter().take(3));
        let (busy, calm): (Vec<f64>, Vec<f64>) = rates.iter().partition(|&&rate| rate > least);
        let time_share = busy.len() as f64 / rates.len() as f64;
        // The steps at a spell's two ends are only partly in it, so the median is the better rate.
        let per_second = f64::from(crate::measure::stats::quantile(
            busy.iter().map(|&rate| rate as f32),
            0.5,
        ));
        let between_per_second = mean(calm);
        let starts =
            (0..rates.len()).filter(|&i| rates[i] > least && (i == 0 || rates[i - 1] <= least));
        let count = starts.count();
        let is_clear = per_second > CONTRAST * between_per_second
            && per_second * self.step_s >= LEAST_BUSY_IMPULSES
            && time_share < MOST_BUSY_SHARE;
        is_clear.then(|| Spells {
            count: count as u64,
            seconds: rounded(busy.iter().sum::<f64>() * self.step_s / per_second, 2),
            per_second: rounded(per_second, 1),
            between_per_second: rounded(between_per_second, 1),
        })
    }
}
