//! AVX2, with its 128-bit registers for eight lanes.

use std::arch::x86_64::{__m128i, __m256i};

use bytemuck::cast;
use pulp::x86::V3;

use super::OUT_OF_RANGE;
use crate::fec::polar::lanes::pair::Pair;
use crate::fec::polar::lanes::{Cpu, Lanes, gather_by_groups};

impl Cpu for V3 {
    type Lanes8 = Xmm<V3>;
    type Lanes16 = Ymm<V3>;
    type Lanes32 = Pair<Ymm<V3>>;
}

/// Proof of AVX2 or of something later.
pub trait Avx2: Copy {
    fn v3(self) -> V3;

    /// [`Lanes::gather`] for 16 lanes, which AVX2 cannot do in one instruction.
    #[inline(always)]
    fn gather16(selectors: Ymm<Self>, row: &[i16; 16]) -> Ymm<Self> {
        gather_by_groups(selectors, row)
    }
}

impl Avx2 for V3 {
    #[inline(always)]
    fn v3(self) -> V3 {
        self
    }
}

#[derive(Clone, Copy)]
pub struct Xmm<C>(C, __m128i);

#[derive(Clone, Copy)]
pub struct Ymm<C>(pub C, pub __m256i);

impl<C: Avx2> Xmm<C> {
    #[inline(always)]
    fn v3(self) -> V3 {
        self.0.v3()
    }
}

impl<C: Avx2> Lanes for Xmm<C> {
    type Cpu = C;
    type Row = [i16; 8];

    moves!(v3.sse2: _mm_sll_epi16, _mm_sra_epi16);
    direct!(v3.sse2:
        min = _mm_min_epi16, max = _mm_max_epi16,
        add = _mm_adds_epi16, sub = _mm_subs_epi16, wrapping_sub = _mm_sub_epi16,
        and = _mm_and_si128, or = _mm_or_si128, xor = _mm_xor_si128,
        greater = _mm_cmpgt_epi16, equal = _mm_cmpeq_epi16);

    #[inline(always)]
    fn splat(cpu: C, value: i16) -> Self {
        Self(cpu, cpu.v3().sse2._mm_set1_epi16(value))
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        let sse2 = self.v3().sse2;
        sse2._mm_movemask_epi8(sse2._mm_packs_epi16(self.1, sse2._mm_setzero_si128())) as u32
    }

    #[inline(always)]
    fn least(self) -> i16 {
        let V3 { sse2, sse4_1, .. } = self.v3();
        sse2._mm_cvtsi128_si32(sse4_1._mm_minpos_epu16(self.1)) as i16
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        let V3 { sse2, ssse3, .. } = self.v3();
        let index = sse2._mm_adds_epu8(self.1, sse2._mm_set1_epi8(OUT_OF_RANGE));
        Self(self.0, ssse3._mm_shuffle_epi8(cast(table), index))
    }

    #[inline(always)]
    fn gather(self, row: &Self::Row) -> Self {
        Self(self.0, self.v3().ssse3._mm_shuffle_epi8(cast(*row), self.1))
    }
}

impl<C: Avx2> Ymm<C> {
    #[inline(always)]
    fn v3(self) -> V3 {
        self.0.v3()
    }

    #[inline(always)]
    fn halves(self) -> [__m128i; 2] {
        let V3 { avx, avx2, .. } = self.v3();
        [
            avx._mm256_castsi256_si128(self.1),
            avx2._mm256_extracti128_si256::<1>(self.1),
        ]
    }
}

impl<C: Avx2> Lanes for Ymm<C> {
    type Cpu = C;
    type Row = [i16; 16];

    moves!(v3.avx2: _mm256_sll_epi16, _mm256_sra_epi16);
    direct!(v3.avx2:
        min = _mm256_min_epi16, max = _mm256_max_epi16,
        add = _mm256_adds_epi16, sub = _mm256_subs_epi16, wrapping_sub = _mm256_sub_epi16,
        and = _mm256_and_si256, or = _mm256_or_si256, xor = _mm256_xor_si256,
        greater = _mm256_cmpgt_epi16, equal = _mm256_cmpeq_epi16);

    #[inline(always)]
    fn splat(cpu: C, value: i16) -> Self {
        Self(cpu, cpu.v3().avx._mm256_set1_epi16(value))
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        let ([low, high], sse2) = (self.halves(), self.v3().sse2);
        sse2._mm_movemask_epi8(sse2._mm_packs_epi16(low, high)) as u32
    }

    #[inline(always)]
    fn least(self) -> i16 {
        let [low, high] = self.halves();
        Xmm(self.0, low).min(Xmm(self.0, high)).least()
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        let V3 { avx, avx2, .. } = self.v3();
        let index = avx2._mm256_adds_epu8(self.1, avx._mm256_set1_epi8(OUT_OF_RANGE));
        let table = avx2._mm256_broadcastsi128_si256(cast(table));
        Self(self.0, avx2._mm256_shuffle_epi8(table, index))
    }

    #[inline(always)]
    fn gather(self, row: &Self::Row) -> Self {
        C::gather16(self, row)
    }
}
