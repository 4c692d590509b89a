//! Builds the parity checks: an irregular repeat-accumulate code, by progressive edge growth.
//!
//! The parity columns are the double diagonal of the WiMAX and Wi-Fi codes, which makes encoding a
//! running sum. Each payload edge then goes to the check that is farthest from its column (Hu,
//! Eleftheriou and Arnold), and among those to one whose new cycles are best connected to the rest
//! of the graph (the ACE rule of Tian and others), which keeps the error floor down.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Payload columns have three edges, apart from the heavy ones.
const LIGHT_DEGREE: usize = 3;
/// The heavy columns' edges, and their share of all columns. Of the four profiles tried at length 512,
/// this one did best overall at rates 1/2 and 3/4.
const HEAVY_DEGREE: usize = 8;
const HEAVY_SHARE: f64 = 0.18;
/// The search for the farthest check ends once it has met this many, which only long codes have.
/// Any check that it has not met then closes no short cycle.
const SEARCHED_CHECKS: usize = 512;

/// The columns of each check. Payload columns come first; parity column `j` of `m` is in checks
/// `j - 1` and `j`, except the first, which is in checks 0, `m / 2` and `m - 1`.
pub(super) fn checks(length: usize, payload_bits: usize) -> Vec<Vec<u32>> {
    let count = length - payload_bits;
    let mut graph = Graph {
        checks: vec![Vec::new(); count],
        columns: vec![Vec::new(); length],
    };
    for check in [0, count / 2, count - 1] {
        graph.join(payload_bits, check);
    }
    for j in 1..count {
        graph.join(payload_bits + j, j - 1);
        graph.join(payload_bits + j, j);
    }
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let heavy = (HEAVY_SHARE * length as f64) as usize;
    for column in 0..payload_bits {
        let degree = if column + heavy < payload_bits {
            LIGHT_DEGREE
        } else {
            HEAVY_DEGREE
        };
        for _ in 0..degree {
            let reach = graph.reach(column);
            let merit = |&check: &usize| {
                let (depth, ace) = reach[check];
                (
                    depth,
                    ace,
                    std::cmp::Reverse(graph.checks[check].len()),
                    rng.random::<u32>(),
                )
            };
            let best = (0..count).max_by_key(merit).expect("there are checks");
            graph.join(column, best);
        }
    }
    graph.checks
}

struct Graph {
    checks: Vec<Vec<u32>>,
    columns: Vec<Vec<u32>>,
}

impl Graph {
    fn join(&mut self, column: usize, check: usize) {
        self.columns[column].push(check as u32);
        self.checks[check].push(column as u32);
    }

    /// For each check, the columns on the shortest way to it from `start`, and the least number of
    /// further edges that leave such a way. Both are the maximum if there is no way.
    fn reach(&self, start: usize) -> Vec<(u32, u32)> {
        let mut reach = vec![(u32::MAX, u32::MAX); self.checks.len()];
        let mut frontier = self.columns[start].clone();
        for &check in &frontier {
            reach[check as usize] = (0, 0);
        }
        let mut met = frontier.len();
        while !frontier.is_empty() && met < reach.len().min(SEARCHED_CHECKS) {
            for from in std::mem::take(&mut frontier) {
                let (depth, ace) = reach[from as usize];
                for &column in &self.checks[from as usize] {
                    let onward = &self.columns[column as usize];
                    let way = (depth + 1, ace + onward.len().saturating_sub(2) as u32);
                    for &to in onward {
                        let known = &mut reach[to as usize];
                        if known.0 == u32::MAX {
                            frontier.push(to);
                        }
                        *known = way.min(*known);
                    }
                }
            }
            met += frontier.len();
        }
        reach
    }
}
