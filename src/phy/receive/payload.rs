//! Getting the most blocks out of one group, within the work budget.
//!
//! Blocks are tried cheaply first. Each one that decodes makes its cells known, which sharpens
//! the estimates and the cancelling of impulses for the rest, and only then is the budget spent.
//!
//! The LLRs of a block that fails are kept, and added to those of its repeat. That is hybrid ARQ (HARQ)
//! with Chase combining, which gains 3 dB for two equal copies.

use num_complex::Complex32;

use super::canceller::Canceller;
use super::cells::Cells;
use super::decoder::{Effort, SectionDecoder};
use super::estimates::Estimates;
use crate::dsp::tape::Tape;
use crate::fec::Budget;
use crate::phy::mapping::Mapping;
use crate::phy::plan::CHECK_BYTES;
use crate::phy::section::Coding;
use crate::phy::{Mechanism, ReceiverOptions};

/// Decoding work for each second of payload, in coded bits through one path: about a tenth of a
/// core. What is not spent is kept for a while, for the next hard group.
const BUDGET_PER_SECOND: f64 = 60e6;
const BUDGET_KEPT_SECONDS: f64 = 0.3;
/// The most failed blocks whose LLRs are kept for their repeats.
const KEPT_FAILURES: usize = 32;

/// The list that most blocks near their threshold need.
const LIST: usize = 8;

/// How hard a pass over a group's blocks tries.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// Successive cancellation, which is not charged to the budget.
    Quick,
    List,
    /// Longer lists and added noise.
    Everything,
}

/// What became of a block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Outcome {
    Failed,
    Decoded(Vec<u8>),
    /// It decoded together with an earlier copy.
    Combined(Vec<u8>),
}

/// One group, with all that is needed to work on it.
pub(super) struct Group<'a> {
    pub cells: &'a mut Cells,
    pub estimates: &'a mut Estimates,
    pub decoder: &'a mut SectionDecoder,
    pub marks: &'a Tape<f32>,
    pub mapping: &'a Mapping,
    pub amplitude: f32,
    pub coding: Coding,
    /// The place in the frame of the group's first block.
    pub first_block: usize,
    /// Whether the estimates are so much better than the mode needs that an easy group need not improve them.
    pub may_coast: bool,
}

pub(super) struct PayloadDecoder {
    /// The points for a constellation diagram.
    pub shown: Vec<Complex32>,
    pub outcomes: Vec<Outcome>,
    options: ReceiverOptions,
    canceller: Canceller,
    budget: Budget,
    /// The LLRs of the previous frame's failed blocks that this one repeats, and of this one's.
    earlier: Vec<Vec<f32>>,
    failures: Vec<Vec<f32>>,
}

impl PayloadDecoder {
    pub fn new(options: ReceiverOptions) -> Self {
        let budget = Budget::new((BUDGET_PER_SECOND * BUDGET_KEPT_SECONDS) as u64);
        Self {
            shown: Vec::new(),
            outcomes: Vec::new(),
            options,
            canceller: Canceller::new(),
            budget,
            earlier: Vec::new(),
            failures: Vec::new(),
        }
    }

    /// Gives the LLRs of the frame's failed blocks.
    pub fn end_frame(&mut self) -> Vec<Vec<f32>> {
        std::mem::take(&mut self.failures)
    }

    /// Begins a frame whose first blocks are `repeats` of the sender's `earlier` failures.
    pub fn begin_frame(&mut self, earlier: Vec<Vec<f32>>, repeats: usize) {
        self.failures.clear();
        self.earlier = earlier;
        self.earlier
            .truncate(if self.options.without.keeps(Mechanism::Combining) {
                repeats
            } else {
                0
            });
    }

    /// Gives up on a group whose signal is not there.
    pub fn fail(&mut self, blocks: usize) {
        self.outcomes.clear();
        self.outcomes.resize(blocks, Outcome::Failed);
        self.failures.resize(
            (self.failures.len() + blocks).min(KEPT_FAILURES),
            Vec::new(),
        );
    }

    /// Returns whether it coasted: every block decoded at once, and nothing was learnt from them.
    pub fn decode(&mut self, group: &mut Group) -> bool {
        let kept = self
            .budget
            .left()
            .min((BUDGET_PER_SECOND * BUDGET_KEPT_SECONDS) as u64);
        self.budget = Budget::new(kept + (BUDGET_PER_SECOND * group.cells.seconds()) as u64);
        self.outcomes.clear();
        self.outcomes.resize(group.coding.blocks, Outcome::Failed);
        group.estimates.weigh_symbols(group.cells);
        for _ in 0..2 {
            self.cancel(group, false);
        }
        group.decoder.demap(group.cells, group.estimates);
        group.decoder.keep_first_llrs();
        group.decoder.show(&mut self.shown);
        group.cells.trust_disturbances();
        let mut stage = Stage::Quick;
        loop {
            let gained = self.pass(group, stage);
            if group.may_coast && stage == Stage::Quick && !self.outcomes.contains(&Outcome::Failed)
            {
                return true;
            }
            if gained {
                group.decoder.reveal(group.cells, &group.coding);
                group.estimates.refine(group.cells);
            }
            stage = match stage {
                _ if !self.outcomes.contains(&Outcome::Failed) => return false,
                Stage::Quick => Stage::List,
                _ if gained => Stage::List,
                Stage::List if self.options.list.is_none() => Stage::Everything,
                _ => break,
            };
            if gained || stage == Stage::Everything {
                self.cancel(
                    group,
                    stage == Stage::Everything
                        || group.cells.disturbances.iter().any(|d| d.located > 0.0),
                );
                group.decoder.demap(group.cells, group.estimates);
            }
        }
        if self
            .outcomes
            .iter()
            .all(|outcome| *outcome == Outcome::Failed)
        {
            group.estimates.refine(group.cells);
        }
        for block in
            (0..group.coding.blocks).filter(|&block| self.outcomes[block] == Outcome::Failed)
        {
            if self.failures.len() < KEPT_FAILURES {
                group.decoder.load(&group.coding, block);
                self.add_earlier(group, block);
                self.failures.push(group.decoder.llrs.clone());
            }
        }
        false
    }

    fn cancel(&mut self, group: &mut Group, all: bool) {
        if self.options.without.keeps(Mechanism::DecisionCancelling) {
            self.canceller.cancel(
                group.cells,
                group.estimates,
                (group.mapping, group.decoder.choices(), group.amplitude),
                group.marks,
                all,
            );
        }
    }

    /// Tries each block that has not decoded. Returns whether any did.
    fn pass(&mut self, group: &mut Group, stage: Stage) -> bool {
        let mut gained = false;
        for block in 0..group.coding.blocks {
            if self.outcomes[block] != Outcome::Failed {
                continue;
            }
            group.decoder.load(&group.coding, block);
            // The sender may be wrong about what we hold, so a repeat also gets a try alone.
            let alone = self.attempt(group, block, stage);
            let combined =
                !alone && self.add_earlier(group, block) && self.attempt(group, block, stage);
            if alone || combined {
                let bytes =
                    group.decoder.bytes[..group.coding.payload_bytes - CHECK_BYTES].to_vec();
                self.outcomes[block] = if alone {
                    Outcome::Decoded(bytes)
                } else {
                    Outcome::Combined(bytes)
                };
                gained = true;
            }
        }
        gained
    }

    fn attempt(&mut self, group: &mut Group, block: usize, stage: Stage) -> bool {
        let work = (LIST * group.coding.coded_bits) as u64;
        let effort = match (stage, self.options.list) {
            (_, Some(list)) => Effort::List(list),
            (Stage::Quick, _) => Effort::List(1),
            (Stage::List, _) if self.budget.left() < work => return false,
            (Stage::List, _) => {
                self.budget = Budget::new(self.budget.left() - work);
                Effort::List(LIST)
            }
            (Stage::Everything, _) => Effort::Escalating(&mut self.budget),
        };
        group.decoder.decode(&group.coding, block, effort)
    }

    /// Adds the LLRs of the block's earlier copy, if there is one.
    fn add_earlier(&self, group: &mut Group, block: usize) -> bool {
        let earlier = self
            .earlier
            .get(group.first_block + block)
            .filter(|llrs| llrs.len() == group.coding.coded_bits);
        earlier
            .inspect(|earlier| {
                crate::dsp::kernels::add_scaled(&mut group.decoder.llrs, earlier, 1.0)
            })
            .is_some()
    }
}
