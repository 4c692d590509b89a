//! The constituent code, 8 states and two bits a step, and its max-log-MAP decoder.
//!
//! The polynomials are those of DVB-RCS and WiMAX: feedback 1 + D + D³, parity 1 + D² + D³. A
//! *couple* is the step's two bits as a number, the first bit high.

use std::array::from_fn;

/// One number for each state.
type States = [f32; 8];
/// The log-likelihood of each couple, up to a constant.
pub(super) type Couples = [f32; 4];

/// The shift register runs through all its states but 0 in this many steps without input.
pub(super) const PERIOD: usize = 7;

/// The next state and the parity bit.
const fn step(state: usize, couple: usize) -> (usize, usize) {
    let (s1, s2, s3) = (state >> 2, state >> 1 & 1, state & 1);
    let (a, b) = (couple >> 1, couple & 1);
    let feedback = a ^ b ^ s1 ^ s3;
    (feedback << 2 | (s1 ^ b) << 1 | (s2 ^ b), feedback ^ s2 ^ s3)
}

/// The parity bits of `couples`, from the one state that the encoder also ends in.
pub(super) fn parity(couples: impl Iterator<Item = u8> + Clone) -> impl Iterator<Item = u8> {
    let forced = couples
        .clone()
        .fold(0, |state, couple| step(state, couple.into()).0);
    let steps = couples.clone().count() % PERIOD;
    let free = |start| (0..steps).fold(start, |state, _| step(state, 0).0);
    let circular = (0..8).find(|&start| free(start) ^ forced == start);
    couples.scan(
        circular.expect("the length is no multiple of the period"),
        |state, couple| {
            let (next, parity) = step(*state, couple.into());
            *state = next;
            Some(parity as u8)
        },
    )
}

/// For each couple and state, the state at the branch's other end and its parity bit.
struct Branches {
    other: [[usize; 8]; 4],
    parity: [States; 4],
}

const fn branches(forward: bool) -> Branches {
    let mut table = Branches {
        other: [[0; 8]; 4],
        parity: [[0.0; 8]; 4],
    };
    let mut branch = 0;
    while branch < 32 {
        let (couple, from) = (branch / 8, branch % 8);
        let (to, parity) = step(from, couple);
        let (here, other) = if forward { (from, to) } else { (to, from) };
        table.other[couple][here] = other;
        table.parity[couple][here] = parity as f32;
        branch += 1;
    }
    table
}

const LEAVING: Branches = branches(true);
const ARRIVING: Branches = branches(false);

/// Unlike `f32::max`, this is one vector instruction.
#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

impl Branches {
    /// For each couple, the metric at the other end of each state's branch, plus its parity's.
    #[inline(always)]
    fn follow(&self, metrics: &States, parity_llr: f32) -> [States; 4] {
        let along = |couple: usize| {
            from_fn(|s| metrics[self.other[couple][s]] - self.parity[couple][s] * parity_llr)
        };
        [along(0), along(1), along(2), along(3)]
    }
}

/// Each state's best branch, relative to state 0's.
#[inline(always)]
fn survivors(branches: &[States; 4], known: &Couples) -> States {
    let total = |couple: usize, s: usize| branches[couple][s] + known[couple];
    let best: States = from_fn(|s| {
        larger(
            larger(total(0, s), total(1, s)),
            larger(total(2, s), total(3, s)),
        )
    });
    from_fn(|s| best[s] - best[0])
}

/// One of the turbo decoder's two halves.
#[derive(Debug, Clone)]
pub(super) struct Half {
    /// What the channel and the other half say of each couple.
    pub known: Vec<Couples>,
    pub parity_llrs: Vec<f32>,
    /// What this half's parity adds to that.
    pub extrinsic: Vec<Couples>,
    forward: Vec<States>,
    /// The trellis is a circle, so each pass starts from where the last one ended.
    pub ends: [States; 2],
}

impl Half {
    pub fn new(couples: usize) -> Self {
        Self {
            known: vec![[0.0; 4]; couples],
            parity_llrs: vec![0.0; couples],
            extrinsic: vec![[0.0; 4]; couples],
            forward: vec![[0.0; 8]; couples],
            ends: [[0.0; 8]; 2],
        }
    }

    pub fn run(&mut self) {
        pulp::Arch::new().dispatch(self);
    }
}

/// Compiled once for each vector instruction set: the eight states fill one AVX register.
impl pulp::WithSimd for &mut Half {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let [mut forward, mut backward] = self.ends;
        let inputs = self.known.iter().zip(&self.parity_llrs);
        for ((known, &parity_llr), stored) in inputs.clone().zip(&mut self.forward) {
            *stored = forward;
            forward = survivors(&ARRIVING.follow(&forward, parity_llr), known);
        }
        let outputs = self.forward.iter().zip(&mut self.extrinsic);
        for ((known, &parity_llr), (forward, extrinsic)) in inputs.zip(outputs).rev() {
            let branches = LEAVING.follow(&backward, parity_llr);
            let best: Couples = from_fn(|couple| {
                let through = |s: usize| forward[s] + branches[couple][s];
                let halves: [f32; 4] = from_fn(|s| larger(through(s), through(s + 4)));
                larger(larger(halves[0], halves[2]), larger(halves[1], halves[3]))
            });
            *extrinsic = from_fn(|couple| best[couple] - best[0]);
            backward = survivors(&branches, known);
        }
        self.ends = [forward, backward];
    }
}
