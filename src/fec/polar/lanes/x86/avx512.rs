//! AVX-512: 32 lanes in one register, and any reordering of lanes in one instruction.
//!
//! Only lists of more than 16 use the 512-bit registers, so the usual work does not lower the
//! clock of the processors that slow down for them.

use std::arch::x86_64::{__m256i, __m512i};

use bytemuck::cast;
use pulp::x86::{V3, V4};

use super::OUT_OF_RANGE;
use super::avx2::{Avx2, Xmm, Ymm};
use crate::fec::polar::lanes::{Cpu, Lanes};

impl Cpu for V4 {
    type Lanes8 = Xmm<V4>;
    type Lanes16 = Ymm<V4>;
    type Lanes32 = Zmm;
}

impl Avx2 for V4 {
    #[inline(always)]
    fn v3(self) -> V3 {
        *self
    }

    #[inline(always)]
    fn gather16(selectors: Ymm<V4>, row: &[i16; 16]) -> Ymm<V4> {
        let Ymm(cpu, lanes) = lane_numbers(selectors);
        Ymm(
            cpu,
            cpu.avx512bw._mm256_permutexvar_epi16(lanes, cast(*row)),
        )
    }
}

/// Puts each selector's lane in its low bits, which are all that a permutation reads.
#[inline(always)]
fn lane_numbers<L: Lanes>(selectors: L) -> L {
    selectors.shift_right(1)
}

#[derive(Clone, Copy)]
pub struct Zmm(V4, __m512i);

impl Zmm {
    #[inline(always)]
    fn spread(self, bits: u32) -> Self {
        Self(self.0, self.0.avx512bw._mm512_movm_epi16(bits))
    }
}

impl Lanes for Zmm {
    type Cpu = V4;
    type Row = [i16; 32];

    moves!(cpu.avx512bw: _mm512_sll_epi16, _mm512_sra_epi16);
    direct!(cpu.avx512bw:
        min = _mm512_min_epi16, max = _mm512_max_epi16,
        add = _mm512_adds_epi16, sub = _mm512_subs_epi16, wrapping_sub = _mm512_sub_epi16);
    direct!(cpu.avx512f: and = _mm512_and_si512, or = _mm512_or_si512, xor = _mm512_xor_si512);

    #[inline(always)]
    fn splat(cpu: V4, value: i16) -> Self {
        Self(cpu, cpu.avx512f._mm512_set1_epi16(value))
    }

    #[inline(always)]
    fn greater(self, other: Self) -> Self {
        self.spread(self.0.avx512bw._mm512_cmpgt_epi16_mask(self.1, other.1))
    }

    #[inline(always)]
    fn equal(self, other: Self) -> Self {
        self.spread(self.0.avx512bw._mm512_cmpeq_epi16_mask(self.1, other.1))
    }

    #[inline(always)]
    fn signs(self) -> u32 {
        self.0.avx512bw._mm512_movepi16_mask(self.1)
    }

    #[inline(always)]
    fn least(self) -> i16 {
        let [low, high]: [__m256i; 2] = cast(self.1);
        Ymm(self.0, low).min(Ymm(self.0, high)).least()
    }

    #[inline(always)]
    fn look_up(self, table: [i16; 8]) -> Self {
        let V4 {
            avx512f, avx512bw, ..
        } = self.0;
        let index = avx512bw._mm512_adds_epu8(self.1, avx512f._mm512_set1_epi8(OUT_OF_RANGE));
        Self(
            self.0,
            avx512bw._mm512_shuffle_epi8(cast([table; 4]), index),
        )
    }

    #[inline(always)]
    fn gather(self, row: &Self::Row) -> Self {
        let Self(cpu, lanes) = lane_numbers(self);
        Self(
            cpu,
            cpu.avx512bw._mm512_permutexvar_epi16(lanes, cast(*row)),
        )
    }
}
