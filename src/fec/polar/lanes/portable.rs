//! Plain arrays, for any CPU. The compiler vectorises what it can.

use super::{Cpu, Lanes};

#[derive(Clone, Copy)]
pub struct AnyCpu;

impl Cpu for AnyCpu {
    type Lanes8 = Array<8>;
    type Lanes16 = Array<16>;
    type Lanes32 = Array<32>;
}

#[derive(Clone, Copy)]
pub struct Array<const N: usize>([i16; N]);

impl<const N: usize> Array<N> {
    #[inline]
    fn each(mut self, other: Self, operation: impl Fn(i16, i16) -> i16) -> Self {
        for lane in 0..N {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }
}

/// The methods that treat each lane alone.
macro_rules! lane_by_lane {
    ($($method:ident = $operation:expr),*) => {
        $(#[inline]
        fn $method(self, other: Self) -> Self {
            self.each(other, $operation)
        })*
    };
}

impl<const N: usize> Lanes for Array<N>
where
    [i16; N]: bytemuck::Pod,
{
    type Cpu = AnyCpu;
    type Row = [i16; N];

    lane_by_lane!(
        min = Ord::min,
        max = Ord::max,
        add = i16::saturating_add,
        sub = i16::saturating_sub,
        wrapping_sub = i16::wrapping_sub,
        and = |a, b| a & b,
        or = |a, b| a | b,
        xor = |a, b| a ^ b,
        greater = |a, b| -i16::from(a > b),
        equal = |a, b| -i16::from(a == b)
    );

    #[inline]
    fn cpu(self) -> AnyCpu {
        AnyCpu
    }

    #[inline]
    fn load(_: AnyCpu, row: Self::Row) -> Self {
        Self(row)
    }

    #[inline]
    fn row(self) -> Self::Row {
        self.0
    }

    #[inline]
    fn splat(_: AnyCpu, value: i16) -> Self {
        Self([value; N])
    }

    #[inline]
    fn shift_left(self, bits: u32) -> Self {
        self.each(self, |lane, _| lane << bits)
    }

    #[inline]
    fn shift_right(self, bits: u32) -> Self {
        self.each(self, |lane, _| lane >> bits)
    }

    #[inline]
    fn signs(self) -> u32 {
        self.0
            .iter()
            .rfold(0, |signs, &lane| signs << 1 | u32::from(lane < 0))
    }

    #[inline]
    fn least(self) -> i16 {
        self.0.into_iter().fold(i16::MAX, Ord::min)
    }

    #[inline]
    fn look_up(self, table: [i16; 8]) -> Self {
        self.each(self, |selector, _| *table.get(lane(selector)).unwrap_or(&0))
    }

    // Unrolled at every use, this takes long to compile and is no quicker.
    #[inline(never)]
    fn gather(self, row: &Self::Row) -> Self {
        self.each(self, |selector, _| row[lane(selector) % N])
    }
}

fn lane(selector: i16) -> usize {
    usize::from(selector as u8 / 2)
}
