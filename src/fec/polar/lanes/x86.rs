//! AVX2, with its 128-bit registers for eight lanes.

use std::arch::x86_64::{__m128i, __m256i};

use bytemuck::cast;
use pulp::x86::V3;

use super::pair::Pair;
use super::{Cpu, Lanes};

impl Cpu for V3 {
    type Lanes8 = Xmm;
    type Lanes16 = Ymm;
    type Lanes32 = Pair<Ymm>;
}

#[derive(Clone, Copy)]
pub struct Xmm(V3, __m128i);

#[derive(Clone, Copy)]
pub struct Ymm(V3, __m256i);

/// The methods that are one instruction each.
macro_rules! direct {
    ($set:ident: $left:ident, $right:ident, $($method:ident = $instruction:ident),*) => {
        type Cpu = V3;

        #[inline(always)]
        fn cpu(self) -> V3 {
            self.0
        }

        #[inline(always)]
        fn load(cpu: V3, row: Self::Row) -> Self {
            Self(cpu, cast(row))
        }

        #[inline(always)]
        fn row(self) -> Self::Row {
            cast(self.1)
        }

        #[inline(always)]
        fn shift_left(self, bits: u32) -> Self {
            let count = self.0.sse2._mm_cvtsi32_si128(bits as i32);
            Self(self.0, self.0.$set.$left(self.1, count))
        }

        #[inline(always)]
        fn shift_right(self, bits: u32) -> Self {
            let count = self.0.sse2._mm_cvtsi32_si128(bits as i32);
            Self(self.0, self.0.$set.$right(self.1, count))
        }

        $(#[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self(self.0, self.0.$set.$instruction(self.1, other.1))
        })*
    };
}

/// A byte shuffle gives zero where the index has its top bit; adding this sets it from 16 up.
const OUT_OF_RANGE: i8 = 0x70;

impl Lanes for Xmm {
    type Row = [i16; 8];

    direct!(sse2: _mm_sll_epi16, _mm_sra_epi16,
        min = _mm_min_epi16, max = _mm_max_epi16,
        add = _mm_adds_epi16, sub = _mm_subs_epi16, wrapping_sub = _mm_sub_epi16,
        and = _mm_and_si128, or = _mm_or_si128, xor = _mm_xor_si128,
        greater = _mm_cmpgt_epi16, equal = _mm_cmpeq_epi16);

    #[inline(always)]
    fn splat(cpu: V3, value: i16) -> Self {
        Self(cpu, cpu.sse2._mm_set1_epi16(value))
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        let sse2 = self.0.sse2;
        sse2._mm_movemask_epi8(sse2._mm_packs_epi16(self.1, sse2._mm_setzero_si128())) as u32
    }

    #[inline(always)]
    fn least(self) -> i16 {
        self.0
            .sse2
            ._mm_cvtsi128_si32(self.0.sse4_1._mm_minpos_epu16(self.1)) as i16
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        let Self(cpu, index) = self;
        let index = cpu
            .sse2
            ._mm_adds_epu8(index, cpu.sse2._mm_set1_epi8(OUT_OF_RANGE));
        Self(cpu, cpu.ssse3._mm_shuffle_epi8(cast(table), index))
    }

    #[inline(always)]
    fn gather(self, row: &Self::Row) -> Self {
        Self(self.0, self.0.ssse3._mm_shuffle_epi8(cast(*row), self.1))
    }
}

impl Ymm {
    #[inline(always)]
    fn halves(self) -> [__m128i; 2] {
        let Self(cpu, value) = self;
        [
            cpu.avx._mm256_castsi256_si128(value),
            cpu.avx2._mm256_extracti128_si256::<1>(value),
        ]
    }
}

impl Lanes for Ymm {
    type Row = [i16; 16];

    direct!(avx2: _mm256_sll_epi16, _mm256_sra_epi16,
        min = _mm256_min_epi16, max = _mm256_max_epi16,
        add = _mm256_adds_epi16, sub = _mm256_subs_epi16, wrapping_sub = _mm256_sub_epi16,
        and = _mm256_and_si256, or = _mm256_or_si256, xor = _mm256_xor_si256,
        greater = _mm256_cmpgt_epi16, equal = _mm256_cmpeq_epi16);

    #[inline(always)]
    fn splat(cpu: V3, value: i16) -> Self {
        Self(cpu, cpu.avx._mm256_set1_epi16(value))
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        let ([low, high], sse2) = (self.halves(), self.0.sse2);
        sse2._mm_movemask_epi8(sse2._mm_packs_epi16(low, high)) as u32
    }

    #[inline(always)]
    fn least(self) -> i16 {
        let [low, high] = self.halves();
        Xmm(self.0, low).min(Xmm(self.0, high)).least()
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        let Self(cpu, index) = self;
        let index = cpu
            .avx2
            ._mm256_adds_epu8(index, cpu.avx._mm256_set1_epi8(OUT_OF_RANGE));
        let table = cpu.avx2._mm256_broadcastsi128_si256(cast(table));
        Self(cpu, cpu.avx2._mm256_shuffle_epi8(table, index))
    }
}
