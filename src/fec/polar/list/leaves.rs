//! The subtrees that a list decides at a stroke: rate-0, rate-1, repetition and single parity check (SPC).
//!
//! Each takes the node's LLRs and writes its bits for the paths that survive it.

use super::paths::{Fork, Paths};
use crate::fec::polar::lanes::{Lanes, selector};
use crate::fec::polar::schedule::WORD;

/// A sorting key has a magnitude above and a position within the word below.
const POSITION_BITS: u32 = WORD.ilog2();
/// The greatest magnitude that a key holds: 128 nats, which is certainty.
const KEY_LIMIT: i16 = i16::MAX >> POSITION_BITS;

/// The cost of calling every bit zero, and that of calling every bit one.
#[inline(always)]
fn costs<L: Lanes>(zero: L, node: &[L::Row]) -> (L, L) {
    let (mut of_zeros, mut of_ones) = (zero, zero);
    for &row in node {
        let llr = L::load(zero.cpu(), row);
        of_zeros = of_zeros.sub(llr.min(zero));
        of_ones = of_ones.add(llr.max(zero));
    }
    (of_zeros, of_ones)
}

/// The hard decisions of a word's LLRs.
#[inline(always)]
fn hard_word<L: Lanes>(zero: L, rows: &[L::Row]) -> L {
    let mut word = zero;
    for &row in rows.iter().rev() {
        word = word
            .shift_left(1)
            .wrapping_sub(L::load(zero.cpu(), row).negative());
    }
    word
}

#[inline(always)]
pub(super) fn frozen<L: Lanes>(paths: &mut Paths<L>, node: &[L::Row], words: &mut [L::Row]) {
    let zero = paths.metrics.all(0);
    paths.charge_frozen(costs(zero, node).0);
    words.fill(zero.row());
}

#[inline(always)]
pub(super) fn repetition<L: Lanes>(paths: &mut Paths<L>, node: &[L::Row], words: &mut [L::Row]) {
    let (of_zeros, of_ones) = costs(paths.metrics.all(0), node);
    let cheaper = of_zeros.min(of_ones);
    let mut ones = of_zeros.greater(of_ones);
    paths.metrics = paths.metrics.add(cheaper);
    if let Some(Fork { source, taken }) = paths.fork(of_zeros.max(of_ones).sub(cheaper)) {
        ones = source.gather(&ones.row()).xor(taken);
    }
    let in_node = (u16::MAX >> WORD.saturating_sub(node.len())) as i16;
    words.fill(ones.and(ones.all(in_node)).row());
}

/// Decides a free node of any size, unless a path would fork in it.
#[inline(always)]
pub(super) fn sure<L: Lanes>(paths: &Paths<L>, node: &[L::Row], words: &mut [L::Row]) -> bool {
    let mut weakest = paths.metrics.all(KEY_LIMIT);
    for &row in node {
        weakest = weakest.min(L::load(weakest.cpu(), row).abs());
    }
    if paths.would_fork(weakest) {
        return false;
    }
    for (word, rows) in words.iter_mut().zip(node.as_chunks::<WORD>().0) {
        *word = hard_word(weakest.all(0), rows).row();
    }
    true
}

/// Decides a node of a word or less, which is free or has even `parity`. Its LLRs are spoilt.
///
/// Paths fork on their weakest bit, then their next weakest, until a fork changes nothing: no
/// later one could. With parity, the weakest bit is not forked on but follows the others.
#[inline(always)]
pub(super) fn word<L: Lanes>(paths: &mut Paths<L>, node: &mut [L::Row], parity: bool) -> L {
    let zero = paths.metrics.all(0);
    let (mut word, mut odd, mut key) = (zero, zero, zero.all(i16::MAX));
    let mut position = zero.all(node.len() as i16);
    for row in node.iter_mut().rev() {
        let llr = L::load(zero.cpu(), *row);
        word = word.shift_left(1).wrapping_sub(llr.negative());
        odd = odd.xor(llr);
        position = position.wrapping_sub(zero.all(1));
        let own = llr
            .abs()
            .min(zero.all(KEY_LIMIT))
            .shift_left(POSITION_BITS)
            .or(position);
        key = key.min(own);
        *row = own.row();
    }

    // The bit that restores parity, and what flipping it from its present state would add.
    let (mut parity_bit, mut parity_cost) = (zero, zero);
    if parity {
        let odd = odd.negative();
        (parity_bit, parity_cost) = (bit_of(key), key.shift_right(POSITION_BITS));
        word = word.xor(parity_bit.and(odd));
        paths.metrics = paths.metrics.add(parity_cost.and(odd));
        parity_cost = parity_cost.xor(odd).sub(odd);
        key = next_key(node, key);
    }

    // Keys stay in the lanes where the node began; `word` and `parity_cost` move with the paths.
    for _ in usize::from(parity)..node.len() {
        let extra = paths.origin.gather(&key.row()).shift_right(POSITION_BITS);
        let following = next_key(node, key);
        let Some(Fork { source, taken }) = paths.fork(extra.add(parity_cost)) else {
            break;
        };
        let flips = paths.origin.gather(&bit_of(key).or(parity_bit).row());
        word = source.gather(&word.row()).xor(flips.and(taken));
        parity_cost = source.gather(&parity_cost.row()).xor(taken).sub(taken);
        key = following;
    }
    word
}

/// In each lane, the least key above `previous`.
#[inline(always)]
fn next_key<L: Lanes>(keys: &[L::Row], previous: L) -> L {
    // Wrapping puts `previous + 1` at the bottom of the range and the keys below it at the top.
    let offset = previous.wrapping_sub(previous.all(i16::MAX));
    let mut least = previous.all(i16::MAX);
    for &key in keys {
        least = least.min(L::load(previous.cpu(), key).wrapping_sub(offset));
    }
    least.wrapping_sub(previous.all(0).wrapping_sub(offset))
}

/// A one at each key's position.
#[inline(always)]
fn bit_of<L: Lanes>(key: L) -> L {
    let doubled = key.and(key.all(WORD as i16 - 1)).shift_left(1);
    let lane = doubled.or(doubled.shift_left(8)).or(key.all(selector(0)));
    let low = lane.look_up(std::array::from_fn(|bit| 1 << bit));
    let high = lane
        .xor(key.all(0x1010))
        .look_up(std::array::from_fn(|bit| 0x100 << bit));
    low.or(high)
}
