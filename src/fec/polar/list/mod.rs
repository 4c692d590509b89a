//! Successive-cancellation list (SCL) decoding, with one path in each lane of a vector.
//!
//! A path's metric is the sum of |LLR| over the bits that it decides against their LLR, and the paths
//! with the least survive. The CRC picks among them at the end (CA-SCL).
//!
//! A row holds one LLR, or one word of 16 decided bits, for every path. When paths fork, nothing
//! is copied: each node reports which lane every survivor came from, and its parent reorders rows
//! as it next reads them. Subtrees are pruned as the schedule says, without approximation.

mod descend;
mod leaves;
mod paths;

use super::lanes::{Cpu, Kernel, Lanes, Rows};
use super::rate_matching::MAX_MOTHER;
use super::schedule::{Action, Step, WORD};
use paths::Paths;

/// The longest list: one 512-bit register.
pub(super) const MAX_LIST: usize = 32;
const LEVELS: usize = MAX_MOTHER.ilog2() as usize + 1;

/// The decoder's workspace, and the paths that its last run left.
#[derive(Debug, Default)]
pub(super) struct Survivors {
    llrs: Rows,
    words: Rows,
    /// Each path's metric and lane, the likeliest first.
    ranking: Vec<(i16, usize)>,
    lanes: usize,
}

impl Survivors {
    /// The number of paths.
    pub fn count(&self) -> usize {
        self.ranking.len()
    }

    /// Copies out the codeword of the path of this `rank`.
    pub fn codeword(&mut self, rank: usize, words: &mut [i16]) {
        let rows = self.words.take::<i16>(words.len() * self.lanes);
        let column = rows[self.ranking[rank].1..].iter().step_by(self.lanes);
        words
            .iter_mut()
            .zip(column)
            .for_each(|(to, from)| *to = *from);
    }
}

/// One run of the decoder.
pub(super) struct List<'a> {
    pub steps: &'a [Step],
    /// The mother codeword's LLRs.
    pub channel: &'a [i16],
    /// The number of paths to keep, up to [`MAX_LIST`].
    pub size: usize,
    pub survivors: &'a mut Survivors,
}

impl Kernel for List<'_> {
    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        match self.size {
            ..=8 => self.walk::<C::Lanes8, C::Lanes16>(cpu),
            9..=16 => self.walk::<C::Lanes16, C::Lanes16>(cpu),
            _ => self.walk::<C::Lanes32, C::Lanes16>(cpu),
        }
    }
}

impl List<'_> {
    #[inline(always)]
    fn walk<L: Lanes, Wide: Lanes<Cpu = L::Cpu>>(self, cpu: L::Cpu) {
        let (channel, survivors) = (self.channel, self.survivors);
        let llrs = survivors.llrs.take::<L::Row>(channel.len());
        // Each unfinished node of less than a word holds a word of its own.
        let words = survivors
            .words
            .take::<L::Row>(channel.len() / WORD + LEVELS);
        let mut top = 0;
        let mut paths = Paths::<L>::new(cpu, self.size);
        // For each unfinished node, the lanes that its left child's survivors came from.
        let mut left_origins = [paths.origin.row(); LEVELS];

        let mut next = 0;
        while let Some(&Step { action, size }) = self.steps.get(next) {
            next += 1;
            let size = usize::from(size);
            let (half, level) = (size / 2, size.trailing_zeros() as usize);
            let (half_words, node_words) = (half.div_ceil(WORD), size.div_ceil(WORD));
            match action {
                Action::Left => {
                    let (node, child) = node_and_child(llrs, size);
                    descend::left::<L, Wide>(cpu, node, channel, child);
                }
                Action::Right => {
                    let (node, child) = node_and_child(llrs, size);
                    left_origins[level] = paths.origin.row();
                    descend::right(
                        paths.origin,
                        node,
                        channel,
                        &words[top - half_words..top],
                        child,
                    );
                }
                Action::RightOfRate0 => {
                    let (node, child) = node_and_child(llrs, size);
                    paths.charge_frozen(descend::right_of_frozen(cpu, node, channel, child));
                }
                Action::Join => {
                    let origin = paths.origin;
                    let (left, right) = words[top - 2 * half_words..top].split_at_mut(half_words);
                    if half < WORD {
                        let right = L::load(cpu, right[0]);
                        left[0] = side_by_side(origin.gather(&left[0]).xor(right), right, half);
                        top -= 1;
                    } else {
                        for (left, right) in left.iter_mut().zip(right) {
                            *left = origin.gather(left).xor(L::load(cpu, *right)).row();
                        }
                    }
                    paths.origin = origin.gather(&left_origins[level]);
                }
                Action::JoinRate0 if half < WORD => {
                    let right = L::load(cpu, words[top - 1]);
                    words[top - 1] = side_by_side(right, right, half);
                }
                Action::JoinRate0 => {
                    words.copy_within(top - half_words..top, top);
                    top += half_words;
                }
                Action::Word(_) => unreachable!("a single path's step"),
                _ => {
                    let node = &mut llrs[size..2 * size];
                    let decided = &mut words[top..top + node_words];
                    paths.begin_node();
                    match action {
                        Action::Rate0 => leaves::frozen(&mut paths, node, decided),
                        Action::Repetition => leaves::repetition(&mut paths, node, decided),
                        Action::TryRate1(_) if !leaves::sure(&paths, node, decided) => continue,
                        Action::TryRate1(skip) => next += usize::from(skip),
                        _ => {
                            decided[0] = leaves::word(&mut paths, node, action == Action::Spc).row()
                        }
                    }
                    top += node_words;
                }
            }
        }

        let metrics = [paths.metrics.row()];
        let metrics = &bytemuck::cast_slice::<_, i16>(&metrics)[..self.size];
        survivors.lanes = L::COUNT;
        survivors.ranking.clear();
        survivors.ranking.extend(metrics.iter().copied().zip(0..));
        survivors.ranking.sort_unstable();
    }
}

#[inline(always)]
fn side_by_side<L: Lanes>(left: L, right: L, half: usize) -> L::Row {
    left.or(right.shift_left(half as u32)).row()
}

/// The LLRs of a node of `size` bits (none for the root), and the room for its child's.
#[inline(always)]
fn node_and_child<Row>(llrs: &mut [Row], size: usize) -> (Option<&[Row]>, &mut [Row]) {
    let (below, above) = llrs.split_at_mut(size);
    (above.get(..size), &mut below[size / 2..])
}
