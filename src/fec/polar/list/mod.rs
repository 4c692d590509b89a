//! Successive-cancellation list decoding, with one path in each lane of a vector.
//!
//! A row holds one LLR, or one word of 16 decided bits, for every path. When paths fork, nothing
//! is copied: each node reports which lane every survivor came from, and its parent reorders rows
//! as it next reads them. Subtrees are pruned as the schedule says, without approximation.

mod leaves;
mod paths;

use super::lanes::{Cpu, Kernel, Lanes, Rows, bit_node, check_node};
use super::rate_matching::MAX_MOTHER;
use super::schedule::{Action, Step, WORD};
use paths::Paths;

/// The longest list: two 256-bit registers.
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
            ..=8 => self.walk::<C::Lanes8>(cpu),
            9..=16 => self.walk::<C::Lanes16>(cpu),
            _ => self.walk::<C::Lanes32>(cpu),
        }
    }
}

impl List<'_> {
    #[inline(always)]
    fn walk<L: Lanes>(self, cpu: L::Cpu) {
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
                Action::Left | Action::Right | Action::RightOfFrozen => {
                    let (below, above) = llrs.split_at_mut(size);
                    let child = &mut below[half..];
                    let mut left: &[L::Row] = &[];
                    if action == Action::Right {
                        left_origins[level] = paths.origin.row();
                        left = &words[top - half_words..top];
                    }
                    match above.get(..size) {
                        Some(node) => descend(action, &mut paths, node, left, child),
                        None => descend(action, &mut paths, Channel(channel), left, child),
                    }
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
                Action::JoinFrozen if half < WORD => {
                    let right = L::load(cpu, words[top - 1]);
                    words[top - 1] = side_by_side(right, right, half);
                }
                Action::JoinFrozen => {
                    words.copy_within(top - half_words..top, top);
                    top += half_words;
                }
                Action::Word(_) => unreachable!("a single path's step"),
                _ => {
                    let node = &mut llrs[size..2 * size];
                    let decided = &mut words[top..top + node_words];
                    paths.begin_node();
                    match action {
                        Action::Frozen => leaves::frozen(&mut paths, node, decided),
                        Action::Repetition => leaves::repetition(&mut paths, node, decided),
                        Action::FreeIfSure(_) if !leaves::sure(&paths, node, decided) => continue,
                        Action::FreeIfSure(skip) => next += usize::from(skip),
                        _ => {
                            decided[0] =
                                leaves::word(&mut paths, node, action == Action::Parity).row()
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

/// The LLRs of a node.
trait Node<L: Lanes>: Copy {
    /// The `count` LLRs from `start` on.
    fn part(self, start: usize, count: usize) -> Self;
    fn get(self, index: usize, cpu: L::Cpu) -> L;
    /// The LLR at `index`, reordered to the paths' present lanes.
    fn follow(self, index: usize, origin: L) -> L;
}

impl<L: Lanes> Node<L> for &[L::Row] {
    #[inline(always)]
    fn part(self, start: usize, count: usize) -> Self {
        &self[start..][..count]
    }

    #[inline(always)]
    fn get(self, index: usize, cpu: L::Cpu) -> L {
        L::load(cpu, self[index])
    }

    #[inline(always)]
    fn follow(self, index: usize, origin: L) -> L {
        origin.gather(&self[index])
    }
}

/// The root's LLRs, which are the same for every path and so are stored once.
#[derive(Clone, Copy)]
struct Channel<'a>(&'a [i16]);

impl<L: Lanes> Node<L> for Channel<'_> {
    #[inline(always)]
    fn part(self, start: usize, count: usize) -> Self {
        Self(&self.0[start..][..count])
    }

    #[inline(always)]
    fn get(self, index: usize, cpu: L::Cpu) -> L {
        L::splat(cpu, self.0[index])
    }

    #[inline(always)]
    fn follow(self, index: usize, origin: L) -> L {
        origin.all(self.0[index])
    }
}

/// Works out a child's LLRs. `left` is the left child's bits, where the action needs them.
#[inline(always)]
fn descend<L: Lanes>(
    action: Action,
    paths: &mut Paths<L>,
    node: impl Node<L>,
    left: &[L::Row],
    child: &mut [L::Row],
) {
    let (cpu, origin, half) = (paths.origin.cpu(), paths.origin, child.len());
    let (a, b) = (node.part(0, half), node.part(half, half));
    match action {
        Action::Left => {
            for (i, row) in child.iter_mut().enumerate() {
                *row = check_node(a.get(i, cpu), b.get(i, cpu)).row();
            }
        }
        Action::Right => {
            for (index, (rows, &word)) in child.chunks_mut(WORD).zip(left).enumerate() {
                let (a, b) = (
                    a.part(index * WORD, rows.len()),
                    b.part(index * WORD, rows.len()),
                );
                // From the last row back, so that each bit in turn is the sign.
                let mut word = L::load(cpu, word).shift_left((WORD - rows.len()) as u32);
                for (i, row) in rows.iter_mut().enumerate().rev() {
                    *row =
                        bit_node(a.follow(i, origin), b.follow(i, origin), word.negative()).row();
                    word = word.shift_left(1);
                }
            }
        }
        _ => {
            let mut against = origin.all(0);
            for (i, row) in child.iter_mut().enumerate() {
                let (a, b) = (a.get(i, cpu), b.get(i, cpu));
                against = against.sub(check_node(a, b).min(origin.all(0)));
                *row = a.add(b).row();
            }
            paths.charge_frozen(against);
        }
    }
}
