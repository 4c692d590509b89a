//! How a payload is cut into blocks, and blocks are gathered into groups of whole symbols.
//!
//! A group is what is interleaved and decoded together. Its blocks are shortened to fill its
//! symbols exactly, so that no cell is wasted on padding.

use super::format::{FULL_BLOCK_BITS, MIN_BLOCK_BITS};
use super::layout::Capacity;
use super::mapping::Mapping;
use super::shaper::{Rings, added_bytes, label_bits};
use super::slots::Stamp;
use super::{Format, Mode, Profile};
use crate::loading::CodeRate;
use crate::modulation::shaping::ring_bits;

/// The CRC-32 that ends every block.
pub(crate) const CHECK_BYTES: usize = 4;
/// The CRC that picks a block's path from the decoder's list.
const LIST_CRC_BITS: usize = 16;
/// What both take from the data of a block.
pub(super) const CHECK_BITS: usize = 8 * CHECK_BYTES + LIST_CRC_BITS;
const _: () = assert!(
    FULL_BLOCK_BITS == crate::loading::BLOCK_BITS,
    "the thresholds must be those of a full block"
);
/// The most blocks in a frame.
const MAX_BLOCKS: usize = 1024;
/// A group's length in the profile's own symbols, 80 ms in band A: several mains cycles, so
/// that every block gets an even share of their bursts.
const GROUP_SYMBOLS: f64 = 112.0;
/// A deep group is up to this many of those, which halves the spread of random impulses' count.
const DEPTH: usize = 4;
/// In version 2 it may be this many times that, and a burst that is no longer is one group which fills it.
const DEEPEST: f64 = 1.6;
const ONE_GROUP_BLOCKS: usize = 16;
/// Under this code rate, bursts of up to so many blocks have their blocks fitted to them.
const SLOW_RATE: f32 = 0.33;
const SLOW_BLOCKS: usize = 32;
/// Under this one they are twice as long.
const LONG_BLOCK_RATE: f32 = 0.16;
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
    /// When the first group starts, on the sender's clock. The transmitter fills it in.
    pub(crate) stamp: Stamp,
}

/// The usual length of a deep group.
pub(super) fn deep_seconds(profile: &Profile) -> f64 {
    DEPTH as f64 * GROUP_SYMBOLS * profile.symbol_seconds()
}

/// The share of a full block's code rate that a block of `payload_bits` can keep.
///
/// The gap to capacity goes as one over the root of the length. The factor is fitted to our code
/// at 1% block errors, as a short block is usually one that somebody is waiting for.
fn short_block_allowance(payload_bits: usize, rate: f64) -> f64 {
    let gap = |bits: f64| 3.0 / bits.sqrt();
    (1.0 - gap(payload_bits as f64) + gap(rate * FULL_BLOCK_BITS as f64)).clamp(0.4, 1.0)
}

impl Mapping {
    fn is_slow(&self, code_rate: f32) -> bool {
        self.format() > Format::V1
            && code_rate < SLOW_RATE
            && self.bits() <= 2.0 * self.tone_map.loaded() as f64
    }

    /// Whether its blocks are up to twice the usual length at this `code_rate`.
    pub(super) fn has_long_blocks(&self, code_rate: f32) -> bool {
        self.is_slow(code_rate) && code_rate < LONG_BLOCK_RATE
    }
}

impl Mode {
    /// Plans a payload for `bytes` of data, of which each block holds all but `overhead` bytes.
    ///
    /// The plan lasts about `max_seconds` at most, but has at least one block with room for one
    /// byte. While there is more than a frame's worth, the block size depends on the mode alone.
    pub fn plan(&self, profile: &Profile, bytes: usize, overhead: usize, max_seconds: f64) -> Plan {
        let plan = self.plan_as_mapped(profile, bytes, overhead, max_seconds);
        if !self.mapping.is_shaped() || (plan.holds_its_rings() && plan.is_within_limits(profile)) {
            return plan;
        }
        // A short block that fills its symbols has too few data bits to spell every ring.
        self.unshaped()
            .plan_as_mapped(profile, bytes, overhead, max_seconds)
    }

    /// The same mode with uniform points, at a code rate that they support on the same line.
    fn unshaped(&self) -> Self {
        let mut mode = self.clone();
        // The points lie 3 dB closer, which is one bit of each cell.
        let loaded = self.mapping.mean(|map| map.loaded() as f64);
        let share = self.code_rate.share();
        mode.code_rate =
            CodeRate::at_most((share - (loaded / self.mapping.bits()) as f32).max(share / 2.0));
        mode.mapping
            .extras
            .iter_mut()
            .for_each(|x| x.is_shaped = false);
        mode
    }

    fn plan_as_mapped(
        &self,
        profile: &Profile,
        bytes: usize,
        overhead: usize,
        max_seconds: f64,
    ) -> Plan {
        let capacity = Capacity::new(profile, &self.mapping, self.mapping.pilot_stride());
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
        let is_one_group = self.is_deep
            && self.format() > Format::V1
            && (deep_seconds(profile)..DEEPEST * deep_seconds(profile)).contains(&max_seconds);
        let mut plan = exact.unwrap_or_else(|| match max_bits.div_ceil(FULL_BLOCK_BITS) {
            blocks @ 2..=ONE_GROUP_BLOCKS if is_one_group => {
                self.blocks_of(max_bits / blocks, blocks)
            }
            _ => self.full_blocks(&capacity, group_bits, max_bits),
        });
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
            let time_bytes = self.blocks_of(max_bits, 1).block_bytes;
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
        // Under slots each group is padded for its worst phase, which counts for less in a long one.
        if self.is_deep || self.mapping.slots().is_some() {
            plan.deepen(profile);
            // A much shorter last group would be the first to fail.
            let rest = plan.blocks % plan.group_blocks;
            if needed > fitting
                && self.format() > Format::V1
                && 2 * rest < plan.group_blocks
                && rest < plan.blocks
            {
                plan.blocks -= rest;
            }
        }
        plan
    }

    pub(super) fn blocks_of(&self, coded_bits: usize, group_blocks: usize) -> Plan {
        let mut plan = Plan {
            block_bytes: 0,
            blocks: 1,
            mapping: self.mapping.clone(),
            coded_bits,
            group_blocks,
            stamp: Stamp::default(),
        };
        plan.block_bytes = (self.code_rate.payload_bits(coded_bits) / 8)
            .saturating_sub(CHECK_BYTES + added_bytes(plan.rings()));
        plan
    }

    /// Blocks of the length that the user chose, or the least above it that holds any data.
    fn exact_blocks(&self, mut coded_bits: usize, group_bits: f64, overhead: usize) -> Plan {
        loop {
            let plan = self.blocks_of(coded_bits, (group_bits as usize / coded_bits).clamp(1, 255));
            let has_room =
                plan.block_bytes > overhead && plan.message_bits() + LIST_CRC_BITS < coded_bits;
            if has_room || coded_bits >= FULL_BLOCK_BITS {
                return plan;
            }
            coded_bits *= 2;
        }
    }

    fn full_blocks(&self, capacity: &Capacity, group_bits: f64, max_bits: usize) -> Plan {
        // At the lowest rates a block holds so little that its checks count, and a burst so few
        // blocks that a part of one does. Version 2 then makes them longer, and fits them to the burst.
        if self.mapping.is_slow(self.code_rate.share()) {
            let longest = if self.mapping.has_long_blocks(self.code_rate.share()) {
                2 * FULL_BLOCK_BITS
            } else {
                FULL_BLOCK_BITS
            };
            let blocks = max_bits.div_ceil(longest);
            if (1..=SLOW_BLOCKS).contains(&blocks) && max_bits > FULL_BLOCK_BITS / 2 {
                let symbols = capacity.symbols_for(max_bits / blocks + 1) - 1;
                return self.blocks_of(capacity.bits(symbols).max(MIN_BLOCK_BITS), 1);
            }
        }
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
        let rate = (rate - self.mapping.shaping_bits() / self.mapping.bits()).max(rate / 4.0);
        let needed = ((plan.payload_bits() + LIST_CRC_BITS) as f64 / rate).ceil() as usize;
        let symbols = capacity.symbols_for(
            plan.blocks * needed.clamp(MIN_BLOCK_BITS, plan.coded_bits.max(FULL_BLOCK_BITS)),
        );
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
        // Version 2 learns as each group decodes, so one that is long already is not deepened.
        let longest_s = DEEPEST * deep_seconds(profile);
        let is_new = self.mapping.format() > Format::V1;
        let most = if is_new {
            (DEEPEST * DEPTH as f64) as usize
        } else {
            DEPTH
        };
        let whole = (is_new && self.seconds(profile) < longest_s).then_some(groups);
        for depth in whole.into_iter().chain((1..=most).rev()) {
            self.group_blocks = usual * groups.div_ceil(groups.div_ceil(depth));
            let is_brief = |(_, symbols): (usize, usize)| {
                symbols as f64 * self.mapping.shape.seconds(profile) < longest_s
            };
            if self.is_within_limits(profile) && (!is_new || self.groups(profile).all(is_brief)) {
                return;
            }
        }
    }

    /// A block's bits, with its CRC-32.
    pub(crate) fn payload_bits(&self) -> usize {
        8 * (self.block_bytes + CHECK_BYTES)
    }

    /// The bits that go into the polar encoder for each block.
    pub(crate) fn message_bits(&self) -> usize {
        self.payload_bits() + 8 * added_bytes(self.rings())
    }

    /// The data that it holds for each second that it lasts.
    pub(crate) fn rate_bps(&self, profile: &Profile) -> f64 {
        (8 * self.blocks * self.block_bytes) as f64 / self.seconds(profile)
    }

    /// The code rate of its blocks.
    pub(crate) fn code_share(&self) -> f32 {
        self.message_bits() as f32 / self.coded_bits as f32
    }

    /// The rings of each kind in a block: its share of the shaped axes.
    pub(crate) fn rings(&self) -> Rings {
        if !self.mapping.is_shaped() {
            return [0; 2];
        }
        [1, 2].map(|kind| {
            let carriers = self.mapping.mean(|map| {
                let loaded = map.carriers().iter().flatten();
                loaded.filter(|&&c| ring_bits(c) == kind).count() as f64
            });
            (2.0 * carriers * self.coded_bits as f64 / self.mapping.bits()) as usize
        })
    }

    fn holds_its_rings(&self) -> bool {
        label_bits(self.rings()) <= self.message_bits()
    }

    /// Known symbols ahead of the blocks. One small block is cheaper to protect than to train for.
    pub(crate) fn training_symbols(&self) -> usize {
        let is_dense = self.mapping.bits() > 8.0 * self.mapping.tone_map.loaded() as f64;
        let is_small = self.blocks == 1 && self.coded_bits <= FULL_BLOCK_BITS / 4;
        match &self.mapping.extras {
            Some(extras) if is_dense || !is_small || extras.is_stamped => extras.training.into(),
            None if is_dense => 2,
            _ => usize::from(!is_small),
        }
    }

    /// The blocks and the symbols of each group, in order.
    pub(crate) fn groups(&self, profile: &Profile) -> impl Iterator<Item = (usize, usize)> + use<> {
        let capacity = Capacity::new(profile, &self.mapping, self.mapping.pilot_stride());
        let group = |blocks: usize| (blocks, capacity.symbols_for(blocks * self.coded_bits));
        let rest = self.blocks % self.group_blocks;
        std::iter::repeat_n(group(self.group_blocks), self.blocks / self.group_blocks)
            .chain((rest > 0).then(|| group(rest)))
    }

    /// How long the payload lasts, training included.
    pub fn seconds(&self, profile: &Profile) -> f64 {
        let symbols = self.training_symbols()
            + self
                .groups(profile)
                .map(|(_, symbols)| symbols)
                .sum::<usize>();
        symbols as f64 * self.mapping.shape.seconds(profile)
    }

    /// Whether a block of one plan is the same codeword under the other, so that the receiver
    /// can combine a repeat with what it heard before.
    pub fn has_same_code(&self, other: &Self) -> bool {
        (self.block_bytes, self.coded_bits) == (other.block_bytes, other.coded_bits)
            && self.rings() == other.rings()
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        for field in [self.coded_bits, self.block_bytes, self.blocks] {
            bytes.extend((field as u16).to_be_bytes());
        }
        bytes.push(self.group_blocks as u8);
        self.mapping.write(bytes);
        if self.mapping.is_stamped() {
            self.stamp.write(bytes);
        }
    }

    /// Takes a plan off the front of `bytes`, if it is within the limits.
    pub(crate) fn read(bytes: &mut &[u8], format: Format, profile: &Profile) -> Option<Self> {
        let (&[a, b, c, d, e, f, group_blocks], rest) = bytes.split_first_chunk()?;
        *bytes = rest;
        let [coded_bits, block_bytes, blocks] =
            [[a, b], [c, d], [e, f]].map(|be| usize::from(u16::from_be_bytes(be)));
        let mapping = Mapping::read(bytes, format, profile)?;
        let stamp = if mapping.is_stamped() {
            Stamp::read(bytes)?
        } else {
            Stamp::default()
        };
        let plan = Self {
            block_bytes,
            blocks,
            mapping,
            coded_bits,
            group_blocks: group_blocks.into(),
            stamp,
        };
        plan.is_within_limits(profile).then_some(plan)
    }

    pub(crate) fn is_within_limits(&self, profile: &Profile) -> bool {
        let subcarriers = profile.carriers() * self.mapping.shape.stretch();
        self.mapping.suits(profile)
            && (1..=MAX_BLOCKS).contains(&self.blocks)
            && self.group_blocks <= usize::from(u8::MAX)
            && (MIN_BLOCK_BITS..=2 * FULL_BLOCK_BITS).contains(&self.coded_bits)
            && self.message_bits() + LIST_CRC_BITS < self.coded_bits.min(FULL_BLOCK_BITS)
            && self.holds_its_rings()
            && (1..=MAX_GROUP_BITS).contains(&(self.group_blocks * self.coded_bits))
            && self
                .groups(profile)
                .all(|(_, symbols)| symbols * subcarriers <= MAX_GROUP_CELLS)
            && self.seconds(profile) <= MAX_PAYLOAD_SYMBOLS * profile.symbol_seconds()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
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
            prop_assert_eq!(Plan::read(&mut &bytes[..], mode.format(), &profile), Some(plan));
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
