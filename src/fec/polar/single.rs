//! Successive cancellation of one path, with neighbouring bits in the lanes of a vector.
//!
//! Nodes of a word or less never touch memory: they are decoded in registers, each repeated to
//! fill eight lanes, so that every size uses the same whole-vector operations.

use super::lanes::{Cpu, Kernel, Lanes, Rows, bit_node, check_node, selector};
use super::schedule::{Action, Step, WORD};

/// One run of the decoder.
pub(super) struct Single<'a> {
    pub steps: &'a [Step],
    /// The mother codeword's LLRs.
    pub channel: &'a [i16],
    pub llrs: &'a mut Rows,
    /// The stack of decided bits, which ends up as the codeword.
    pub words: &'a mut [i16],
}

impl Kernel for Single<'_> {
    #[inline(always)]
    fn run<C: Cpu>(self, cpu: C) {
        self.walk::<C::Lanes8, C::Lanes16>(cpu);
    }
}

impl Single<'_> {
    #[inline(always)]
    fn walk<Narrow: Lanes, Wide: Lanes<Cpu = Narrow::Cpu>>(self, cpu: Narrow::Cpu) {
        let channel: &[Wide::Row] = bytemuck::cast_slice(self.channel);
        let llrs = self.llrs.take::<Wide::Row>(channel.len());
        let (words, mut top) = (self.words, 0);
        let own_bit = Wide::from_fn(cpu, |lane| 1 << lane);
        for step in self.steps {
            let rows = usize::from(step.size) / WORD;
            let half = rows / 2;
            let (below, above) = llrs.split_at_mut(rows);
            let node = above.get(..rows).unwrap_or(channel);
            let pairs = node[..half]
                .iter()
                .zip(&node[half..])
                .zip(&mut below[half..]);
            match step.action {
                Action::Left => {
                    for ((&a, &b), child) in pairs {
                        *child = check_node(Wide::load(cpu, a), Wide::load(cpu, b)).row();
                    }
                }
                Action::Right => {
                    for (((&a, &b), child), &word) in pairs.zip(&words[top - half..]) {
                        let sum = own_bit.and(Wide::splat(cpu, word)).equal(own_bit);
                        *child = bit_node(Wide::load(cpu, a), Wide::load(cpu, b), sum).row();
                    }
                }
                Action::RightOfRate0 => {
                    for ((&a, &b), child) in pairs {
                        *child = Wide::load(cpu, a).add(Wide::load(cpu, b)).row();
                    }
                    top += half;
                }
                Action::Join | Action::JoinRate0 => {
                    let keep = -i16::from(step.action == Action::Join);
                    let (left, right) = words[top - rows..top].split_at_mut(half);
                    for (left, right) in left.iter_mut().zip(right) {
                        *left = *left & keep ^ *right;
                    }
                }
                Action::Word(information) => {
                    let halves = bytemuck::cast_slice(&node[..1]);
                    let (a, b) = (Narrow::load(cpu, halves[0]), Narrow::load(cpu, halves[1]));
                    words[top] = decide_word(a, b, information);
                    top += 1;
                }
                Action::Rate0 => {
                    words[top..top + rows].fill(0);
                    top += rows;
                }
                Action::Rate1 | Action::Spc => {
                    let decided = &mut words[top..top + rows];
                    let mut parity = 0;
                    for (word, &row) in decided.iter_mut().zip(node) {
                        *word = Wide::load(cpu, row).signs() as i16;
                        parity ^= *word;
                    }
                    if step.action == Action::Spc && parity.count_ones() % 2 == 1 {
                        flip_weakest::<Wide>(cpu, node, decided);
                    }
                    top += rows;
                }
                Action::Repetition | Action::TryRate1(_) => unreachable!("a list's step"),
            }
        }
    }
}

#[inline(always)]
fn flip_weakest<L: Lanes>(cpu: L::Cpu, node: &[L::Row], words: &mut [i16]) {
    let mut weakest = L::splat(cpu, i16::MAX);
    for &row in node {
        weakest = weakest.min(L::load(cpu, row).abs());
    }
    let weakest = weakest.all(weakest.least());
    for (word, &row) in words.iter_mut().zip(node) {
        let found = L::load(cpu, row).abs().equal(weakest).signs();
        if found != 0 {
            *word ^= 1 << found.trailing_zeros();
            break;
        }
    }
}

/// Decodes a node of one word from the LLRs of its two halves.
#[inline(always)]
fn decide_word<L: Lanes>(a: L, b: L, information: u16) -> i16 {
    let left = Eight::decide(check_node(a, b), information & 0xFF);
    let right = Eight::decide(bit_node(a, b, left), information >> 8);
    (left.xor(right).signs() | right.signs() << 8) as i16
}

/// A node that fits in eight lanes. Its size is a type so that the recursion unrolls.
trait Small {
    const SIZE: usize;

    /// The node's bits as a mask, from its LLRs. Both repeat every `SIZE` lanes.
    fn decide<L: Lanes>(llrs: L, information: u16) -> L;
}

struct One;
struct Twice<Child>(Child);
type Eight = Twice<Twice<Twice<One>>>;

impl Small for One {
    const SIZE: usize = 1;

    #[inline(always)]
    fn decide<L: Lanes>(llrs: L, information: u16) -> L {
        llrs.negative().and(llrs.all(-(information as i16)))
    }
}

impl<Child: Small> Small for Twice<Child> {
    const SIZE: usize = 2 * Child::SIZE;

    #[inline(always)]
    fn decide<L: Lanes>(llrs: L, information: u16) -> L {
        let (cpu, half) = (llrs.cpu(), Child::SIZE);
        if information == 0 {
            return llrs.all(0);
        }
        if information == (1 << Self::SIZE) - 1 {
            return llrs.negative();
        }
        let a = L::from_fn(cpu, |lane| selector(lane & !half)).gather(&llrs.row());
        let b = L::from_fn(cpu, |lane| selector(lane | half)).gather(&llrs.row());
        let left = Child::decide(check_node(a, b), information % (1 << half));
        let right = Child::decide(bit_node(a, b, left), information >> half);
        let first_half = L::from_fn(cpu, |lane| -i16::from(lane & half == 0));
        right.xor(left.and(first_half))
    }
}
