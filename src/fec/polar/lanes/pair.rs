//! Two vectors used as one, for lists longer than a register.

use super::Lanes;

#[derive(Clone, Copy)]
pub struct Pair<L>(L, L);

/// The methods that treat each half alone.
macro_rules! half_by_half {
    ($($method:ident),*) => {
        $(#[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self(self.0.$method(other.0), self.1.$method(other.1))
        })*
    };
}

impl<L: Lanes> Lanes for Pair<L> {
    type Cpu = L::Cpu;
    type Row = [L::Row; 2];

    half_by_half!(
        min,
        max,
        add,
        sub,
        wrapping_sub,
        and,
        or,
        xor,
        greater,
        equal
    );

    #[inline(always)]
    fn cpu(self) -> L::Cpu {
        self.0.cpu()
    }

    #[inline(always)]
    fn load(cpu: L::Cpu, row: Self::Row) -> Self {
        Self(L::load(cpu, row[0]), L::load(cpu, row[1]))
    }

    #[inline(always)]
    fn row(self) -> Self::Row {
        [self.0.row(), self.1.row()]
    }

    #[inline(always)]
    fn splat(cpu: L::Cpu, value: i16) -> Self {
        Self(L::splat(cpu, value), L::splat(cpu, value))
    }

    #[inline(always)]
    fn shift_left(self, bits: u32) -> Self {
        Self(self.0.shift_left(bits), self.1.shift_left(bits))
    }

    #[inline(always)]
    fn shift_right(self, bits: u32) -> Self {
        Self(self.0.shift_right(bits), self.1.shift_right(bits))
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        self.0.signs() | self.1.signs() << L::COUNT
    }

    #[inline(always)]
    fn least(self) -> i16 {
        self.0.min(self.1).least()
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        Self(self.0.look_up(table), self.1.look_up(table))
    }
}
