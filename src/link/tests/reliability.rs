//! What arrives is what was sent, in order, or the failure is reported.

use proptest::prelude::*;

use super::*;

fn faults() -> impl Strategy<Value = Faults> {
    let latency_s = prop_oneof![0.0..0.02, 0.0..0.6];
    (
        latency_s,
        any::<bool>(),
        0.0..0.3,
        0.0..0.4,
        0.0..0.3,
        0.0..0.6,
    )
        .prop_map(
            |(latency_s, no_echo, head_loss, block_loss, repeats, mode_changes)| Faults {
                latency_s,
                no_echo,
                head_loss,
                block_loss,
                repeats,
                mode_changes,
                ..Faults::default()
            },
        )
}

fn size() -> impl Strategy<Value = usize> {
    prop_oneof![0..40usize, 0..3000usize, 0..150_000usize]
}

fn configs(both_call: bool, has_key: bool) -> [LinkConfig; 2] {
    pair().map(|config| {
        let calls = config.calls || both_call;
        // A third of the frames lost, at seconds a round trip, needs more patience than usual.
        keyed(
            LinkConfig {
                calls,
                timeout_s: 200.0,
                ..config
            },
            has_key.then_some(1),
        )
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn both_streams_survive_a_hostile_wire(
        faults in faults(), sizes in [size(), size()], both_call: bool, has_key: bool, seed: u64,
    ) {
        // Without a key, a corrupt frame never gets past the receiver's CRC.
        let faults = Faults { corruption: if has_key { 0.1 } else { 0.0 }, ..faults };
        let mut bed = Testbed::new(configs(both_call, has_key), faults, seed);
        run_to_end(&mut bed, &mut talkers(sizes), 900.0);
    }

    #[test]
    fn a_restart_is_reported_and_never_locks_the_pair_out(
        faults in faults(), victim in 0..2usize, after_s in 0.0..4.0, both_call: bool, has_key: bool, seed: u64,
    ) {
        let configs = configs(both_call, has_key);
        let (mut bed, mut ends) = (Testbed::new(configs.clone(), faults, seed), talkers([200_000, 50_000]));
        run_for(&mut bed, &mut ends, after_s);
        let stats = bed.link(1 - victim).stats();
        let had_begun = stats.bytes_delivered + stats.bytes_received > 0;
        bed.restart(victim, configs[victim].clone());
        ends[victim] = Talker::new(noise(9, 60_000));
        run_to_end(&mut bed, &mut ends, 900.0);
        prop_assert!(!had_begun || ends[1 - victim].events.len() > 1);
    }
}

#[test]
fn frame_numbers_and_offsets_wrap() {
    // 20 MB passes the 22 bits of an offset and the 24 of the final length.
    for key in [None, Some(1)] {
        let short_bursts = |config| {
            keyed(
                LinkConfig {
                    max_burst_s: 0.1,
                    ..config
                },
                key,
            )
        };
        let faults = Faults {
            head_loss: 0.02,
            block_loss: 0.05,
            ..Faults::default()
        };
        let mut bed = Testbed::new(pair().map(short_bursts), faults, 1);
        let mut ends = talkers([20_000_000, 0]);
        run_to_end(&mut bed, &mut ends, 3000.0);
        assert!(bed.link(0).stats().frames_sent > 2 * 4096);
        assert_eq!(ends[0].events, [LinkEvent::Connected { peer: 0 }]);
        assert_eq!(bed.link(0).stats().bytes_delivered, 20_000_000);
    }
}

#[test]
fn a_cut_of_ten_seconds_costs_no_byte_and_no_session() {
    for key in [None, Some(1)] {
        let mut bed = Testbed::new(pair().map(|config| keyed(config, key)), delayed(0.01), 1);
        let mut ends = talkers([300_000, 100_000]);
        run_for(&mut bed, &mut ends, 3.0);
        bed.faults.cut = true;
        run_for(&mut bed, &mut ends, 10.0);
        bed.faults.cut = false;
        let before = ends[1].received.len();
        run_for(&mut bed, &mut ends, 4.0);
        assert!(ends[1].received.len() > before);
        run_to_end(&mut bed, &mut ends, 30.0);
        assert!(ends.iter().all(|end| end.events.len() == 1));
    }
}

#[test]
fn a_silent_peer_is_reported_at_both_ends() {
    let (mut bed, mut ends) = (
        Testbed::new(pair(), delayed(0.01), 1),
        talkers([900_000, 0]),
    );
    run_for(&mut bed, &mut ends, 3.0);
    bed.faults.cut = true;
    run_for(&mut bed, &mut ends, 28.0);
    assert!(ends.iter().all(|end| end.failure().is_none()));
    run_for(&mut bed, &mut ends, 4.0);
    assert!(
        ends.iter()
            .all(|end| matches!(end.failure(), Some(LinkError::Silent { .. })))
    );
    assert!(ends[0].data.starts_with(&ends[1].received));
}

#[test]
fn nobody_there_is_reported() {
    let (mut bed, mut ends) = (
        Testbed::new([LinkConfig::caller()], delayed(0.01), 1),
        talkers([10]),
    );
    run_for(&mut bed, &mut ends, 31.0);
    assert!(matches!(
        ends[0].failure(),
        Some(LinkError::NoAnswer { .. })
    ));
}

#[test]
fn a_reader_that_pauses_stops_the_writer() {
    let (mut bed, mut ends) = (
        Testbed::new(pair(), delayed(0.01), 1),
        talkers([1_000_000, 0]),
    );
    ends[1].is_deaf = true;
    run_for(&mut bed, &mut ends, 100.0);
    assert!(ends[0].written < 200_000, "{}", ends[0].written);
    ends[1].is_deaf = false;
    run_to_end(&mut bed, &mut ends, 40.0);
    assert!(ends.iter().all(|end| end.events.len() == 1));
}

#[test]
fn data_gets_through_even_if_no_payload_does() {
    let mut bed = Testbed::new(
        pair(),
        Faults {
            block_loss: 1.0,
            ..delayed(0.01)
        },
        1,
    );
    run_to_end(&mut bed, &mut talkers([500, 0]), 30.0);
}

#[test]
fn another_service_is_refused() {
    let files = LinkConfig {
        service: crate::link::Service::Files,
        ..LinkConfig::caller()
    };
    let mut bed = Testbed::new([files, LinkConfig::listener()], delayed(0.01), 1);
    let mut ends = talkers([100, 0]);
    run_for(&mut bed, &mut ends, 5.0);
    assert_eq!(ends[0].failure(), Some(&LinkError::OtherService));
    assert!(ends[1].events.is_empty());
}
