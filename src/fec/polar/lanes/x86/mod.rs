//! The vectors of x86. AVX-512 has the narrow ones of AVX2 as well as its own.

/// The methods that are one instruction each, from the extension `$set` of `self.$level()`.
macro_rules! direct {
    ($level:ident.$set:ident: $($method:ident = $instruction:ident),*) => {
        $(#[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self(self.0, self.$level().$set.$instruction(self.1, other.1))
        })*
    };
}

/// The methods that move a vector to and from memory, and its shifts.
macro_rules! moves {
    ($level:ident.$set:ident: $left:ident, $right:ident) => {
        #[inline(always)]
        fn cpu(self) -> Self::Cpu {
            self.0
        }

        #[inline(always)]
        fn load(cpu: Self::Cpu, row: Self::Row) -> Self {
            Self(cpu, bytemuck::cast(row))
        }

        #[inline(always)]
        fn row(self) -> Self::Row {
            bytemuck::cast(self.1)
        }

        #[inline(always)]
        fn shift_left(self, bits: u32) -> Self {
            let count = self.$level().sse2._mm_cvtsi32_si128(bits as i32);
            Self(self.0, self.$level().$set.$left(self.1, count))
        }

        #[inline(always)]
        fn shift_right(self, bits: u32) -> Self {
            let count = self.$level().sse2._mm_cvtsi32_si128(bits as i32);
            Self(self.0, self.$level().$set.$right(self.1, count))
        }
    };
}

mod avx2;
mod avx512;

/// A byte shuffle gives zero where the index has its top bit; adding this sets it from 16 up.
const OUT_OF_RANGE: i8 = 0x70;
