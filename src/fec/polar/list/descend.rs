//! From a node's LLRs to a child's: the loops in which a list decoder spends half its time.
//!
//! The root has no rows (`node` is `None`): its LLRs are the `channel`'s, the same for every
//! path, and are spread over the lanes as they are read.

use std::iter::Zip;
use std::slice::Iter;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::fec::polar::lanes::{Lanes, bit_node, check_node};
use crate::fec::polar::schedule::WORD;

/// The left child's LLRs. No lane needs another, so narrow rows are taken as `Wide` vectors.
#[inline(always)]
pub(super) fn left<L: Lanes, Wide: Lanes<Cpu = L::Cpu>>(
    cpu: L::Cpu,
    node: Option<&[L::Row]>,
    channel: &[i16],
    child: &mut [L::Row],
) {
    match node {
        Some(node) if L::COUNT < Wide::COUNT && child.len() > 1 => {
            check_rows::<Wide>(cpu, cast_slice(node), cast_slice_mut(child));
        }
        Some(node) => check_rows::<L>(cpu, node, child),
        None => {
            for ((&a, &b), rows) in pairs(cast_slice(channel)).zip(child.as_chunks_mut::<WORD>().0)
            {
                let llrs = [check_node(Wide::load(cpu, a), Wide::load(cpu, b)).row()];
                for (row, &llr) in rows.iter_mut().zip(cast_slice(&llrs)) {
                    *row = L::splat(cpu, llr).row();
                }
            }
        }
    }
}

#[inline(always)]
fn check_rows<L: Lanes>(cpu: L::Cpu, node: &[L::Row], child: &mut [L::Row]) {
    for ((&a, &b), row) in pairs(node).zip(child) {
        *row = check_node(L::load(cpu, a), L::load(cpu, b)).row();
    }
}

/// The right child's LLRs, from the left child's bits and the `origin` of its survivors.
#[inline(always)]
pub(super) fn right<L: Lanes>(
    origin: L,
    node: Option<&[L::Row]>,
    channel: &[i16],
    left: &[L::Row],
    child: &mut [L::Row],
) {
    let cpu = origin.cpu();
    // Each loop goes from a word's last row back, so that each bit in turn is the sign.
    match node {
        Some(node) if child.len() < WORD => {
            let mut word = L::load(cpu, left[0]).shift_left((WORD - child.len()) as u32);
            for ((a, b), row) in pairs(node).zip(child).rev() {
                *row = bit_node(origin.gather(a), origin.gather(b), word.negative()).row();
                word = word.shift_left(1);
            }
        }
        Some(node) => {
            let blocks = pairs(node.as_chunks::<WORD>().0).zip(child.as_chunks_mut::<WORD>().0);
            for (((a, b), rows), &word) in blocks.zip(left) {
                let mut word = L::load(cpu, word);
                for i in (0..WORD).rev() {
                    rows[i] =
                        bit_node(origin.gather(&a[i]), origin.gather(&b[i]), word.negative()).row();
                    word = word.shift_left(1);
                }
            }
        }
        None => {
            let blocks = pairs(channel.as_chunks::<WORD>().0).zip(child.as_chunks_mut::<WORD>().0);
            for (((a, b), rows), &word) in blocks.zip(left) {
                let mut word = L::load(cpu, word);
                for i in (0..WORD).rev() {
                    rows[i] = bit_node(origin.all(a[i]), origin.all(b[i]), word.negative()).row();
                    word = word.shift_left(1);
                }
            }
        }
    }
}

/// The right child's LLRs when the left child is all frozen. Returns what its zeros cost.
#[inline(always)]
pub(super) fn right_of_frozen<L: Lanes>(
    cpu: L::Cpu,
    node: Option<&[L::Row]>,
    channel: &[i16],
    child: &mut [L::Row],
) -> L {
    let zero = L::splat(cpu, 0);
    let mut cost = zero;
    if let Some(node) = node {
        for ((&a, &b), row) in pairs(node).zip(child) {
            let (a, b) = (L::load(cpu, a), L::load(cpu, b));
            cost = cost.sub(check_node(a, b).min(zero));
            *row = a.add(b).row();
        }
    } else {
        // There is only one path yet, so the cost would tell nothing.
        for ((&a, &b), row) in pairs(channel).zip(child) {
            *row = L::splat(cpu, a.saturating_add(b)).row();
        }
    }
    cost
}

/// Each item of the first half with its fellow in the second.
#[inline(always)]
fn pairs<T>(node: &[T]) -> Zip<Iter<'_, T>, Iter<'_, T>> {
    let (first, second) = node.split_at(node.len() / 2);
    first.iter().zip(second)
}
