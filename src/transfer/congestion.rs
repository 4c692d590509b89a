//! Tells senders to slow down before the tunnel's queue is full.
//!
//! A packet dropped from a full queue is missed only two bursts later. By then TCP has overshot,
//! its repeats are dropped as well, and the stream stalls for seconds. Packets come in batches, as
//! their acknowledgements do, so the signal is put at the front of the batch that makes the queue
//! long: a mark (ECN, RFC 3168) on packets that allow one, and otherwise the loss of a single
//! packet, whose repeat then finds room.

/// The share of the queue from which the signal is given. CUBIC's window grows by up to a half in
/// one round trip, and the queue must hold that.
const SIGNAL_FROM: f64 = 0.55;
/// Both ECN bits set: congestion experienced. Both clear: the sender does not take marks.
const MARK: u8 = 0b11;
const IPV4_HEADER_BYTES: usize = 20;
const IPV4_CHECKSUM_AT: usize = 10;

#[derive(Default)]
pub(super) struct Congestion {
    /// A packet has been dropped since the queue was last short.
    has_dropped: bool,
}

impl Congestion {
    /// Gives the signal in `packet`, if its batch would fill too large a share, `fill`, of the
    /// queue. Says whether the packet is still to be sent.
    pub fn lets_pass(&mut self, packet: &mut [u8], fill: f64) -> bool {
        if fill < SIGNAL_FROM {
            self.has_dropped = false;
            return true;
        }
        mark(packet) || std::mem::replace(&mut self.has_dropped, true)
    }
}

/// Marks an IP packet, if its sender takes marks.
fn mark(packet: &mut [u8]) -> bool {
    let Some(header) = packet.first_chunk_mut::<IPV4_HEADER_BYTES>() else {
        return false;
    };
    match header[0] >> 4 {
        4 if header[1] & MARK != 0 => {
            // The checksum is the complement of a sum with end-around carry (RFC 1624).
            let added = u16::from(!header[1] & MARK);
            let checksum = &mut header[IPV4_CHECKSUM_AT..][..2];
            let (sum, carry) =
                (!u16::from_be_bytes([checksum[0], checksum[1]])).overflowing_add(added);
            checksum.copy_from_slice(&(!(sum + u16::from(carry))).to_be_bytes());
            header[1] |= MARK;
        }
        6 if header[1] & MARK << 4 != 0 => header[1] |= MARK << 4,
        _ => return false,
    }
    true
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// RFC 1071: a header is whole if its words add up to all ones.
    fn sum(header: &[u8]) -> u16 {
        let words = header
            .chunks(2)
            .map(|x| u32::from(x[0]) << 8 | u32::from(x[1]));
        let sum: u32 = words.sum();
        let sum = (sum & 0xFFFF) + (sum >> 16);
        (sum + (sum >> 16)) as u16
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn a_marked_ipv4_header_keeps_its_checksum(mut header: [u8; 20], zero_sum: bool) {
            (header[0], header[10], header[11]) = (0x45, 0, 0);
            if zero_sum {
                // The case in which the carry goes round.
                (header[4], header[5]) = (0, 0);
                [header[4], header[5]] = (!sum(&header)).to_be_bytes();
            }
            [header[10], header[11]] = (!sum(&header)).to_be_bytes();
            let before = header;
            let takes_marks = before[1] & 3 != 0;
            prop_assert_eq!(mark(&mut header), takes_marks);
            prop_assert_eq!(header[1], before[1] | if takes_marks { 3 } else { 0 });
            prop_assert_eq!(sum(&header), 0xFFFF);
        }
    }

    #[test]
    fn a_long_queue_marks_every_packet_that_it_can_and_drops_one_other() {
        let mut congestion = Congestion::default();
        let mut offer = |ecns: &[u8], fill| {
            let ipv6 = |ecn: &u8| [&[0x60, ecn << 4][..], &[0; 38]].concat();
            let mut batch: Vec<Vec<u8>> = ecns.iter().map(ipv6).collect();
            batch.retain_mut(|packet| congestion.lets_pass(packet, fill));
            batch.iter().map(|x| x[1] >> 4).collect::<Vec<u8>>()
        };
        assert_eq!(offer(&[2, 0], 0.5), [2, 0]);
        assert_eq!(offer(&[2, 0, 1, 0], 0.7), [3, 3, 0]);
        assert_eq!(offer(&[], 0.0), [0; 0]);
        assert_eq!(offer(&[0, 2], 0.7), [0, 3]);
        assert_eq!(offer(&[0], 0.1), [0]);
        assert_eq!(offer(&[0, 0], 0.7), [0]);
    }
}
