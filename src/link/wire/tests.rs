use proptest::prelude::*;

use super::*;

#[test]
fn a_cell_comes_out_as_it_went_in_or_not_at_all() {
    use rand::{RngExt, SeedableRng};
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..500 {
        let [size, block_bytes, blocks] = [40, 90, 30].map(|most| rng.random_range(1..most));
        let mut cells: Vec<Cell> = (0..300)
            .step_by(16)
            .map(|index| (index + 15, vec![0; size]))
            .collect();
        for (_, cell) in &mut cells {
            let length = rng.random_range(0..=size);
            rng.fill(&mut cell[..length]);
        }
        let mut row = join_cells(&cells);
        let is_whole = row.len() <= blocks * block_bytes && rng.random_bool(0.5);
        fit_cells(&mut row, size, blocks * block_bytes);
        row.resize(row.len().next_multiple_of(block_bytes), 0);
        let arrives = |block: &[u8]| (is_whole || rng.random_bool(0.8)).then(|| block.to_vec());
        let blocks: Vec<_> = row.chunks(block_bytes).map(arrives).collect();
        let arrived = split_cells(&blocks, block_bytes, (MAX_BLOCKS, size));
        assert!(arrived.iter().all(|cell| cells.contains(cell)));
        assert!(!is_whole || arrived == cells);
    }
}

#[test]
fn the_examples_in_the_protocol_description_hold() {
    let hello = Hello {
        format: 1,
        session: 0xBEEF,
        attempt: 2,
        service: 1,
        handshake: None,
        previous: None,
    };
    assert_eq!(Envelope::Hello(hello).to_bytes(), [0x61, 0xBE, 0xEF, 0x12]);
    let body = Body {
        heard: 0x123,
        prompt: true,
        robustness: 1,
        report: Some(vec![false, false, true]),
        ..Body::default()
    };
    let turn = Turn {
        session: 0xBEEF,
        from_caller: false,
        asks: false,
        number: 0x1456,
        body: &body.to_bytes(),
    };
    assert_eq!(
        Envelope::Turn(turn).to_bytes(),
        [0x24, 0xBE, 0xEF, 0x56, 0x0C, 0x11, 0x23, 0x01, 0x20]
    );
}

#[test]
fn a_later_version_is_named() {
    let foreign = Envelope::ForeignHello {
        session: 7,
        version: 2,
    };
    assert_eq!(Envelope::parse(&[0x62, 0, 7, 9, 9, 9]), Some(foreign));
}

proptest! {
    #![proptest_config(crate::testing::seeded(2000))]

    #[test]
    fn a_number_is_found_again_from_its_low_bits(near in 0..1u64 << 40, step in -2048..2048i64) {
        if let Some(number) = near.checked_add_signed(step) {
            prop_assert_eq!(expand(number % 4096, 12, near), Some(number));
        }
    }

    #[test]
    fn a_report_names_exactly_the_lost_blocks(runs in prop::collection::vec((any::<bool>(), prop_oneof![1..4usize, 1..300usize]), 1..40)) {
        let lost: Vec<bool> = runs.iter().flat_map(|&(x, n)| vec![x; n]).take(MAX_BLOCKS).collect();
        let bytes = Body { report: Some(lost.clone()), ..Body::default() }.to_bytes();
        prop_assert!(bytes.len() <= 4 + lost.len().div_ceil(8));
        let mut read = Body::parse(&bytes).unwrap().report.unwrap();
        prop_assert!(!read.iter().skip(lost.len()).any(|&x| x));
        read.resize(lost.len(), false);
        prop_assert_eq!(read, lost);
    }

    #[test]
    fn any_bytes_parse_to_something_that_reads_back(bytes in prop::collection::vec(any::<u8>(), 0..90), expected: u32) {
        if let Some(envelope) = Envelope::parse(&bytes) {
            let again = envelope.to_bytes();
            prop_assert_eq!(Envelope::parse(&again), Some(envelope));
        }
        if let Some(body) = Body::parse(&bytes) {
            prop_assert!(bytes.ends_with(&body.inline));
        }
        prop_assert!(segments(&bytes, expected.into()).map(|x| x.1.len() + 2).sum::<usize>() <= bytes.len());
    }
}
