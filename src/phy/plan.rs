//! How a payload is cut into blocks, and blocks are gathered into groups of whole symbols.
//!
//! A group is what is interleaved and decoded together. Its blocks are shortened to fill its
//! symbols exactly, so that no cell is wasted on padding.

use super::layout::Capacity;
use super::mode::Mapping;
use super::{Mode, Profile};

/// The CRC-32 that ends every block.
pub(crate) const CHECK_BYTES: usize = 4;
/// The CRC that picks a block's path from the decoder's list.
const LIST_CRC_BITS: usize = 16;
/// The usual block. It is part of the frame format, which allows twice this with repeated bits.
pub(crate) const FULL_BLOCK_BITS: usize = 16_384;
const _: () = assert!(
    FULL_BLOCK_BITS == crate::loading::BLOCK_BITS,
    "the thresholds must be those of a full block"
);
/// The shortest block that the frame format allows.
pub(super) const MIN_BLOCK_BITS: usize = 64;
/// The most blocks in a frame.
const MAX_BLOCKS: usize = 1024;
/// A group's length in the profile's own symbols, 80 ms in band A: several mains cycles, so
/// that every block gets an even share of their bursts.
const GROUP_SYMBOLS: f64 = 112.0;
/// A deep group is up to this many of those, which halves the spread of random impulses' count.
const DEPTH: usize = 4;
/// Limits on a group and a payload, which bound the receiver's memory and patience.
const MAX_GROUP_BITS: usize = 1 << 19;
const MAX_GROUP_CELLS: usize = 1 << 18;
const MAX_PAYLOAD_SYMBOLS: f64 = 32_768.0;

/// The blocks of one frame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Plan {
    pub(crate) block_bytes: usize,
    /// The number of blocks. It may be lowered, but not to zero.
    pub blocks: usize,
    pub(crate) mapping: Mapping,
    pub(crate) coded_bits: usize,
    pub(crate) group_blocks: usize,
}

/// The share of a full block's code rate that a block of `payload_bits` can keep.
///
/// The gap to capacity goes as one over the root of the length. The factor is fitted to our code
/// at 1% block errors, as a short block is usually one that somebody is waiting for.
fn short_block_allowance(payload_bits: usize, rate: f64) -> f64 {
    let gap = |bits: f64| 3.0 / bits.sqrt();
    (1.0 - gap(payload_bits as f64) + gap(rate * FULL_BLOCK_BITS as f64)).clamp(0.4, 1.0)
}

impl Mode {
    /// Plans a payload for `bytes` of data, of which each block holds all but `overhead` bytes.
    ///
    /// The plan lasts about `max_seconds` at most, but has at least one block with room for one
    /// byte. While there is more than a frame's worth, the block size depends on the mode alone.
    pub fn plan(&self, profile: &Profile, bytes: usize, overhead: usize, max_seconds: f64) -> Plan {
        let capacity = Capacity::new(&self.mapping, self.mapping.pilot_stride());
        let symbol_seconds = self.shape().seconds(profile);
        let symbol_bits = self.mapping.bits() * self.shape().stretch() as f64;
        let max_seconds = max_seconds.min(0.9 * MAX_PAYLOAD_SYMBOLS * profile.symbol_seconds());
        let max_bits = capacity.bits((max_seconds / symbol_seconds).max(1.0) as usize);
        let group_bits = GROUP_SYMBOLS * profile.symbol_seconds() / symbol_seconds * symbol_bits;
        // Silent cells count towards a group's limit, so a sparse tone map may not hold a full block.
        let most_bits =
            capacity.bits(MAX_GROUP_CELLS / (profile.carriers() * self.shape().stretch()));
        let fits = |plan: &Plan| plan.group_blocks * plan.coded_bits <= most_bits;
        let exact = self
            .code_length
            .map(|length| self.exact_blocks(length.bits(), group_bits, overhead))
            .filter(fits);
        let is_exact = exact.is_some();
        let mut plan = exact.unwrap_or_else(|| self.full_blocks(&capacity, group_bits));
        if !fits(&plan) {
            plan = self.blocks_of(most_bits.min(FULL_BLOCK_BITS), 1);
            plan.block_bytes = plan.block_bytes.max(overhead + 1);
        }
        let fitting = (max_bits / plan.coded_bits).min(MAX_BLOCKS);
        let needed = bytes
            .div_ceil(plan.block_bytes.saturating_sub(overhead).max(1))
            .max(1);
        plan.blocks = needed.min(fitting).max(1);
        if !is_exact && (plan.blocks == 1 || needed <= fitting.min(plan.group_blocks)) {
            // Less than a group: size the blocks to the data, or to the time allowed.
            let time_bytes =
                (self.code_rate.payload_bits(max_bits) / 8).saturating_sub(CHECK_BYTES);
            let wanted = bytes.div_ceil(plan.blocks).saturating_add(overhead);
            plan.block_bytes = wanted
                .min(plan.block_bytes)
                .min(time_bytes)
                .max(overhead + 1);
            self.fit_code(&mut plan, &capacity);
            plan.coded_bits = plan.coded_bits.min(most_bits / plan.blocks);
            return plan;
        }
        // A part of a group would end in a padded symbol, and be interleaved over less time.
        if needed > fitting && plan.blocks > plan.group_blocks {
            plan.blocks -= plan.blocks % plan.group_blocks;
        }
        if self.is_deep {
            plan.deepen(profile);
        }
        plan
    }

    fn blocks_of(&self, coded_bits: usize, group_blocks: usize) -> Plan {
        let block_bytes = (self.code_rate.payload_bits(coded_bits) / 8).saturating_sub(CHECK_BYTES);
        Plan {
            block_bytes,
            blocks: 1,
            mapping: self.mapping.clone(),
            coded_bits,
            group_blocks,
        }
    }

    /// Blocks of the length that the user chose, or the least above it that holds any data.
    fn exact_blocks(&self, mut coded_bits: usize, group_bits: f64, overhead: usize) -> Plan {
        loop {
            let plan = self.blocks_of(coded_bits, (group_bits as usize / coded_bits).clamp(1, 255));
            let has_room =
                plan.block_bytes > overhead && plan.payload_bits() + LIST_CRC_BITS < coded_bits;
            if has_room || coded_bits >= FULL_BLOCK_BITS {
                return plan;
            }
            coded_bits *= 2;
        }
    }

    fn full_blocks(&self, capacity: &Capacity, group_bits: f64) -> Plan {
        let fewest = (group_bits / FULL_BLOCK_BITS as f64).round().max(1.0) as usize;
        let filling = |blocks: usize| {
            let symbols = capacity.symbols_for(blocks * FULL_BLOCK_BITS + 1) - 1;
            let coded_bits = capacity.bits(symbols) / blocks;
            (
                if symbols == 0 {
                    FULL_BLOCK_BITS
                } else {
                    coded_bits
                },
                blocks,
            )
        };
        // One block more to a group often needs less shortening.
        let (coded_bits, blocks) = match filling(fewest) {
            close if close.0 > FULL_BLOCK_BITS / 32 * 31 => close,
            loose => loose.max(filling(fewest + 1)),
        };
        self.blocks_of(coded_bits, blocks)
    }

    /// Makes one group of the plan's blocks, in the fewest symbols that protect them enough.
    fn fit_code(&self, plan: &mut Plan, capacity: &Capacity) {
        let rate = f64::from(self.code_rate.share());
        let rate = rate * short_block_allowance(plan.payload_bits(), rate);
        let needed = ((plan.payload_bits() + LIST_CRC_BITS) as f64 / rate).ceil() as usize;
        let symbols =
            capacity.symbols_for(plan.blocks * needed.clamp(MIN_BLOCK_BITS, FULL_BLOCK_BITS));
        plan.coded_bits = (capacity.bits(symbols) / plan.blocks).min(2 * FULL_BLOCK_BITS);
        plan.group_blocks = plan.blocks;
    }
}

impl Plan {
    /// The bytes in each block.
    pub fn block_bytes(&self) -> usize {
        self.block_bytes
    }

    /// Joins groups, as evenly and as far as the limits allow.
    fn deepen(&mut self, profile: &Profile) {
        let (usual, groups) = (self.group_blocks, self.blocks.div_ceil(self.group_blocks));
        for depth in (1..=DEPTH).rev() {
            self.group_blocks = usual * groups.div_ceil(groups.div_ceil(depth));
            if self.is_within_limits(profile) {
                return;
            }
        }
    }

    /// The bits that go into the encoder for each block.
    pub(crate) fn payload_bits(&self) -> usize {
        8 * (self.block_bytes + CHECK_BYTES)
    }

    /// Known symbols ahead of the blocks. One small block is cheaper to protect than to train for.
    pub(crate) fn training_symbols(&self) -> usize {
        let is_dense = self.mapping.bits() > 8.0 * self.mapping.tone_map.loaded() as f64;
        let is_small = self.blocks == 1 && self.coded_bits <= FULL_BLOCK_BITS / 4;
        match (is_dense, is_small) {
            (true, _) => 2,
            (false, true) => 0,
            (false, false) => 1,
        }
    }

    /// The blocks and the symbols of each group, in order.
    pub(crate) fn groups(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let capacity = Capacity::new(&self.mapping, self.mapping.pilot_stride());
        let group = |blocks: usize| (blocks, capacity.symbols_for(blocks * self.coded_bits));
        let rest = self.blocks % self.group_blocks;
        std::iter::repeat_n(group(self.group_blocks), self.blocks / self.group_blocks)
            .chain((rest > 0).then(|| group(rest)))
    }

    /// How long the payload lasts, training included.
    pub fn seconds(&self, profile: &Profile) -> f64 {
        let symbols =
            self.training_symbols() + self.groups().map(|(_, symbols)| symbols).sum::<usize>();
        symbols as f64 * self.mapping.shape.seconds(profile)
    }

    /// Whether a block of one plan is the same codeword under the other, so that the receiver
    /// can combine a repeat with what it heard before.
    pub fn has_same_code(&self, other: &Self) -> bool {
        (self.block_bytes, self.coded_bits) == (other.block_bytes, other.coded_bits)
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        for field in [self.coded_bits, self.block_bytes, self.blocks] {
            bytes.extend((field as u16).to_be_bytes());
        }
        bytes.push(self.group_blocks as u8);
        self.mapping.write(bytes);
    }

    /// Takes a plan off the front of `bytes`, if it is within the limits.
    pub(crate) fn read(bytes: &mut &[u8], profile: &Profile) -> Option<Self> {
        let (&[a, b, c, d, e, f, group_blocks], rest) = bytes.split_first_chunk()?;
        *bytes = rest;
        let [coded_bits, block_bytes, blocks] =
            [[a, b], [c, d], [e, f]].map(|be| usize::from(u16::from_be_bytes(be)));
        let mapping = Mapping::read(bytes, profile)?;
        let plan = Self {
            block_bytes,
            blocks,
            mapping,
            coded_bits,
            group_blocks: group_blocks.into(),
        };
        plan.is_within_limits(profile).then_some(plan)
    }

    pub(crate) fn is_within_limits(&self, profile: &Profile) -> bool {
        let subcarriers = profile.carriers() * self.mapping.shape.stretch();
        self.mapping.suits(profile)
            && (1..=MAX_BLOCKS).contains(&self.blocks)
            && self.group_blocks <= usize::from(u8::MAX)
            && (MIN_BLOCK_BITS..=2 * FULL_BLOCK_BITS).contains(&self.coded_bits)
            && self.payload_bits() + LIST_CRC_BITS < self.coded_bits.min(FULL_BLOCK_BITS)
            && (1..=MAX_GROUP_BITS).contains(&(self.group_blocks * self.coded_bits))
            && self
                .groups()
                .all(|(_, symbols)| symbols * subcarriers <= MAX_GROUP_CELLS)
            && self.seconds(profile) <= MAX_PAYLOAD_SYMBOLS * profile.symbol_seconds()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::loading::CodeRate;
    use crate::modulation::{Constellation, Scheme};
    use crate::phy::{CodeLength, SymbolShape};

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn every_plan_is_one_that_the_receiver_accepts(
            (profile, constellation, scheme, steps) in (0..8usize, 0..11usize, 0..20usize, 8..=225u8),
            (short, length, size, overhead, seconds) in (any::<bool>(), 6..30u32, 0..24u32, 0..20usize, 0.0..3.0f64),
            loaded in prop_oneof![1..12usize, Just(256)],
        ) {
            let wide = "sample_rate_hz = 48e3\nfft_size = 600\nprefix = 60\nfirst_carrier = 44\nlast_carrier = 299";
            let profile = Profile::built_in().into_iter().nth(profile).unwrap_or_else(|| crate::phy::tests::profile(wide));
            let mut mode = Mode::uniform(&profile, Constellation::ALL[constellation], CodeRate::from_steps(steps).unwrap())
                .with_shape(if short { SymbolShape::SHORT } else { SymbolShape::LONG })
                .with_scheme(Scheme::ALL.get(scheme).copied())
                .with_code_length(CodeLength::new(1 << length));
            let carriers = mode.tone_map().carriers().iter().enumerate();
            mode.mapping.tone_map = carriers.map(|(k, carrier)| carrier.filter(|_| k < loaded)).collect();
            let plan = mode.plan(&profile, 3 << size >> 1, overhead, seconds);
            prop_assert!(plan.block_bytes > overhead);
            let mut bytes = Vec::new();
            plan.write(&mut bytes);
            prop_assert_eq!(Plan::read(&mut &bytes[..], &profile), Some(plan));
        }
    }

    #[test]
    fn a_long_payload_comes_close_to_the_modes_rate_and_keeps_its_time() {
        let profile = Profile::default();
        for constellation in Constellation::ALL {
            let mode = Mode::uniform(&profile, constellation, "3/4".parse().unwrap());
            let plan = mode.plan(&profile, usize::MAX, 0, 1.0);
            let seconds = plan.seconds(&profile);
            let share =
                (8 * plan.blocks * plan.block_bytes) as f64 / seconds / mode.rate_bps(&profile);
            assert!(
                share > 0.975 && share < 1.0 && (0.85..1.03).contains(&seconds),
                "{constellation}: {share} {seconds}"
            );
        }
    }
}
