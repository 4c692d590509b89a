//! Plain arrays, for any CPU. The compiler vectorises what it can.

use super::Lanes;

#[derive(Clone, Copy)]
pub struct Portable([i16; 8]);

/// The methods that treat each lane alone.
macro_rules! lane_by_lane {
    ($($method:ident = $operation:expr),*) => {
        $(#[inline]
        fn $method(self, other: Self) -> Self {
            let operation: fn(i16, i16) -> i16 = $operation;
            Self(std::array::from_fn(|lane| operation(self.0[lane], other.0[lane])))
        })*
    };
}

impl Lanes for Portable {
    type Cpu = ();
    type Row = [i16; 8];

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
    fn cpu(self) {}

    #[inline]
    fn load((): (), row: Self::Row) -> Self {
        Self(row)
    }

    #[inline]
    fn row(self) -> Self::Row {
        self.0
    }

    #[inline]
    fn splat((): (), value: i16) -> Self {
        Self([value; 8])
    }

    #[inline]
    fn shift_left(self, bits: u32) -> Self {
        Self(self.0.map(|lane| lane << bits))
    }

    #[inline]
    fn shift_right(self, bits: u32) -> Self {
        Self(self.0.map(|lane| lane >> bits))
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
        Self(self.0.map(|selector| {
            let lane = usize::from(selector as u8 / 2);
            table.get(lane).copied().unwrap_or(0)
        }))
    }
}
