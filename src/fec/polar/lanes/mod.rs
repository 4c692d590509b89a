//! Vectors of 16-bit LLRs, with one implementation for each instruction set.
//!
//! The decoders are written once against [`Lanes`]. A vector carries `pulp`'s zero-sized proof
//! that the CPU has its instructions, so none of this needs `unsafe`. Every implementation gives
//! the same bits, so a recording decodes alike on every computer.

#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(any(target_arch = "aarch64", target_arch = "x86_64"))]
mod pair;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

use bytemuck::Pod;

/// A vector of `i16`. A mask is a vector whose lanes are all ones or all zeros.
pub(super) trait Lanes: Copy {
    /// Proof that the instructions may be used.
    type Cpu: Copy;
    /// The vector in memory.
    type Row: Pod;
    /// The number of lanes.
    const COUNT: usize = size_of::<Self::Row>() / 2;

    fn cpu(self) -> Self::Cpu;
    fn load(cpu: Self::Cpu, row: Self::Row) -> Self;
    fn row(self) -> Self::Row;
    fn splat(cpu: Self::Cpu, value: i16) -> Self;

    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// The sum, saturating.
    fn add(self, other: Self) -> Self;
    /// The difference, saturating.
    fn sub(self, other: Self) -> Self;
    fn wrapping_sub(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// The mask of the lanes that are greater than `other`'s.
    fn greater(self, other: Self) -> Self;
    /// The mask of the lanes that equal `other`'s.
    fn equal(self, other: Self) -> Self;
    fn shift_left(self, bits: u32) -> Self;
    /// Shifts right, keeping the sign.
    fn shift_right(self, bits: u32) -> Self;

    /// The sign of lane `i` in bit `i`.
    fn signs(self) -> u32;
    /// The least lane. None may be negative.
    fn least(self) -> i16;
    /// Each lane, a [`selector`], picks that lane of `table`, or zero if it is past the end.
    fn look_up(self, table: [i16; 8]) -> Self;

    /// The vector whose lane `i` is `lane(i)`.
    #[inline(always)]
    fn from_fn(cpu: Self::Cpu, lane: impl Fn(usize) -> i16) -> Self {
        let mut row = [bytemuck::Zeroable::zeroed()];
        for (index, value) in bytemuck::cast_slice_mut(&mut row).iter_mut().enumerate() {
            *value = lane(index);
        }
        Self::load(cpu, row[0])
    }

    /// `value` in every lane.
    #[inline(always)]
    fn all(self, value: i16) -> Self {
        Self::splat(self.cpu(), value)
    }

    #[inline(always)]
    fn negate(self) -> Self {
        self.all(0).sub(self)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.max(self.negate())
    }

    /// The mask of the negative lanes: the hard decisions.
    #[inline(always)]
    fn negative(self) -> Self {
        self.all(0).greater(self)
    }

    /// `chosen` where this mask is set, `other` elsewhere.
    #[inline(always)]
    fn select(self, chosen: Self, other: Self) -> Self {
        other.xor(self.and(chosen.xor(other)))
    }

    /// The first lane that holds `value`, which one must.
    #[inline(always)]
    fn position(self, value: i16) -> usize {
        self.equal(self.all(value)).signs().trailing_zeros() as usize
    }

    /// Reorders `row`. Each lane of `self` is the [`selector`] of the lane that it takes.
    #[inline(always)]
    fn gather(self, row: &Self::Row) -> Self {
        gather_by_groups(self, row)
    }
}

/// [`Lanes::gather`] where only eight lanes can be looked up at a time.
#[inline(always)]
fn gather_by_groups<L: Lanes>(selectors: L, row: &L::Row) -> L {
    let groups: &[[i16; 8]] = bytemuck::cast_slice(std::slice::from_ref(row));
    let mut gathered = selectors.all(0);
    for (index, group) in groups.iter().enumerate() {
        let within_group = selectors.xor(selectors.all(0x1010 * index as i16));
        gathered = gathered.or(within_group.look_up(*group));
    }
    gathered
}

/// The numbers of a lane's two bytes, for [`Lanes::gather`].
#[inline(always)]
pub(super) fn selector(lane: usize) -> i16 {
    0x0100 + 0x0202 * lane as i16
}

/// The LLR of the sum of two bits, by the min-sum rule.
#[inline(always)]
pub(super) fn check_node<L: Lanes>(a: L, b: L) -> L {
    a.min(b).max(a.max(b).negate())
}

/// The LLR of the second bit, given the mask of lanes where the sum of the two is one.
#[inline(always)]
pub(super) fn bit_node<L: Lanes>(a: L, b: L, sum: L) -> L {
    b.add(a.xor(sum).sub(sum))
}

/// Work that is compiled once for each instruction set. To get that set's instructions, `run` and
/// all that it calls must be `#[inline(always)]`.
pub(super) trait Kernel {
    fn run<C: Cpu>(self, cpu: C);
}

/// Proof that an instruction set may be used, and its vectors of each width.
pub(super) trait Cpu: Copy {
    type Lanes8: Lanes<Cpu = Self, Row = [i16; 8]>;
    type Lanes16: Lanes<Cpu = Self>;
    type Lanes32: Lanes<Cpu = Self>;
}

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub(super) enum InstructionSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
}

impl InstructionSet {
    /// All that this CPU has, the fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Self::Neon),
            Some(Self::Portable),
        ];
        sets.into_iter().flatten()
    }

    /// The fastest that this CPU has.
    pub fn detect() -> Self {
        Self::available().next().unwrap_or(Self::Portable)
    }

    pub fn run(self, kernel: impl Kernel) {
        match self {
            Self::Portable => kernel.run(portable::AnyCpu),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(cpu) => cpu.vectorize(
                #[inline(always)]
                || kernel.run(cpu),
            ),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(cpu) => cpu.vectorize(
                #[inline(always)]
                || kernel.run(cpu),
            ),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(cpu) => cpu.vectorize(
                #[inline(always)]
                || kernel.run(cpu),
            ),
        }
    }
}

/// Memory for rows. It starts on a cache line, so that no row straddles two.
#[derive(Debug, Default)]
pub(super) struct Rows(Vec<i16>);

impl Rows {
    /// Room for `count` rows, holding whatever was last written there.
    pub fn take<Row: Pod>(&mut self, count: usize) -> &mut [Row] {
        const LINE: usize = 32;
        let length = count * size_of::<Row>() / 2;
        if self.0.len() < length + LINE {
            self.0.resize(length + LINE, 0);
        }
        let start = (self.0.as_ptr().addr() / 2).wrapping_neg() % LINE;
        bytemuck::cast_slice_mut(&mut self.0[start..start + length])
    }
}
