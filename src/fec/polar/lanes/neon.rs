//! NEON: eight lanes to a register.

use std::arch::aarch64::int16x8_t;

use bytemuck::cast;
use pulp::aarch64::Neon;

use super::pair::Pair;
use super::{Cpu, Lanes};

impl Cpu for Neon {
    type Lanes8 = Quad;
    type Lanes16 = Pair<Quad>;
    type Lanes32 = Pair<Pair<Quad>>;
}

#[derive(Clone, Copy)]
pub struct Quad(Neon, int16x8_t);

/// The methods that are one instruction each.
macro_rules! direct {
    ($($method:ident = $instruction:ident),*) => {
        $(#[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self(self.0, cast(self.0.neon.$instruction(self.1, other.1)))
        })*
    };
}

impl Lanes for Quad {
    type Cpu = Neon;
    type Row = [i16; 8];

    direct!(
        min = vminq_s16,
        max = vmaxq_s16,
        add = vqaddq_s16,
        sub = vqsubq_s16,
        wrapping_sub = vsubq_s16,
        and = vandq_s16,
        or = vorrq_s16,
        xor = veorq_s16,
        greater = vcgtq_s16,
        equal = vceqq_s16
    );

    #[inline(always)]
    fn cpu(self) -> Neon {
        self.0
    }

    #[inline(always)]
    fn load(cpu: Neon, row: Self::Row) -> Self {
        Self(cpu, cast(row))
    }

    #[inline(always)]
    fn row(self) -> Self::Row {
        cast(self.1)
    }

    #[inline(always)]
    fn splat(cpu: Neon, value: i16) -> Self {
        Self::load(cpu, [value; 8])
    }

    #[inline(always)]
    fn shift_left(self, bits: u32) -> Self {
        Self(
            self.0,
            self.0.neon.vshlq_s16(self.1, self.all(bits as i16).1),
        )
    }

    #[inline(always)]
    fn shift_right(self, bits: u32) -> Self {
        Self(
            self.0,
            self.0.neon.vshlq_s16(self.1, self.all(-(bits as i16)).1),
        )
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        let weights = Self::from_fn(self.0, |lane| 1 << lane);
        self.0.neon.vaddvq_s16(self.negative().and(weights).1) as u32
    }

    #[inline(always)]
    fn least(self) -> i16 {
        self.0.neon.vminvq_s16(self.1)
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        Self(
            self.0,
            cast(self.0.neon.vqtbl1q_u8(cast(table), cast(self.1))),
        )
    }
}
