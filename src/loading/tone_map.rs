//! Which constellation each carrier bears, and how that is written on the line.

use crate::modulation::Constellation::{self, *};

/// Each constellation's number on the line. The order is part of the frame format.
const CODES: [Option<Constellation>; 13] = [
    None,
    Some(Bpsk),
    Some(Qpsk),
    Some(Psk8),
    Some(Qam8),
    Some(Qam16),
    Some(Apsk16),
    Some(Psk16),
    Some(Qam64),
    Some(Qam256),
    Some(Qam1024),
    Some(Qam4096),
    Some(Qam16384),
];
/// Follows a code to repeat it; the next nibble is the count of repeats less [`SHORTEST_RUN`].
const REPEAT: u8 = 15;
/// Two repeats cost as much written out.
const SHORTEST_RUN: usize = 3;

/// A constellation for each of a profile's carriers; `None` leaves the carrier silent.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[doc(alias("bit-loading"))]
pub struct ToneMap(Vec<Option<Constellation>>);

impl ToneMap {
    /// Each carrier's constellation, lowest frequency first.
    pub fn carriers(&self) -> &[Option<Constellation>] {
        &self.0
    }

    /// The coded bits on each carrier.
    pub fn bits(&self) -> impl Iterator<Item = usize> + '_ {
        self.0.iter().map(|c| c.map_or(0, Constellation::bits))
    }

    /// The coded bits on all carriers together.
    pub fn total_bits(&self) -> usize {
        self.bits().sum()
    }

    /// How many carriers are not silent.
    pub fn loaded(&self) -> usize {
        self.0.iter().flatten().count()
    }

    /// Appends the map as run-length coded nibbles.
    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        let mut nibbles = Vec::new();
        for run in self.0.chunk_by(PartialEq::eq) {
            let code = CODES.iter().position(|c| *c == run[0]).unwrap_or(0) as u8;
            let mut repeats = run.len() - 1;
            nibbles.push(code);
            while repeats >= SHORTEST_RUN {
                let extra = (repeats - SHORTEST_RUN).min(15);
                nibbles.extend([REPEAT, extra as u8]);
                repeats -= SHORTEST_RUN + extra;
            }
            nibbles.extend(std::iter::repeat_n(code, repeats));
        }
        bytes.extend(
            nibbles
                .chunks(2)
                .map(|pair| pair[0] << 4 | pair.get(1).unwrap_or(&0)),
        );
    }

    /// Takes a map of `carriers` entries off the front of `bytes`.
    pub(crate) fn read(bytes: &mut &[u8], carriers: usize) -> Option<Self> {
        let mut used: usize = 0;
        let mut nibble = || {
            let byte = bytes.get(used / 2)?;
            used += 1;
            Some(if used % 2 == 1 { byte >> 4 } else { byte & 15 })
        };
        let mut map = Vec::with_capacity(carriers);
        while map.len() < carriers {
            match nibble()? {
                REPEAT => {
                    let (last, repeats) = (*map.last()?, SHORTEST_RUN + usize::from(nibble()?));
                    map.extend(std::iter::repeat_n(last, repeats));
                }
                code => map.push(*CODES.get(usize::from(code))?),
            }
        }
        *bytes = &bytes[used.div_ceil(2)..];
        (map.len() == carriers).then_some(Self(map))
    }
}

impl FromIterator<Option<Constellation>> for ToneMap {
    fn from_iter<I: IntoIterator<Item = Option<Constellation>>>(carriers: I) -> Self {
        Self(carriers.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_flat_map_takes_three_bytes() {
        let mut bytes = Vec::new();
        ToneMap(vec![Some(Qam256); 36]).write(&mut bytes);
        assert_eq!(bytes, [0x9F, 0xFF, 0xE0]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn any_map_reads_back_and_leaves_what_follows(runs in prop::collection::vec((0..12usize, 1..40usize), 1..12)) {
            let map: ToneMap = runs.iter().flat_map(|&(code, n)| std::iter::repeat_n(CODES[code], n)).collect();
            let mut bytes = Vec::new();
            map.write(&mut bytes);
            prop_assert!(bytes.len() <= map.0.len().div_ceil(2));
            bytes.push(7);
            let mut rest = &bytes[..];
            prop_assert_eq!(ToneMap::read(&mut rest, map.0.len()), Some(map));
            prop_assert_eq!(rest, [7]);
        }
    }
}
