//! No turn and no byte more than is needed.

use super::*;
use crate::phy::Frame;

fn frames(bed: &Testbed, index: usize) -> impl Iterator<Item = &Frame> {
    bed.stations[index].log.iter().map(|(_, frame)| frame)
}

#[test]
fn data_follows_the_welcome_and_acknowledgements_are_seven_bytes() {
    let (mut bed, mut ends) = (
        Testbed::new(pair(), delayed(0.01), 1),
        talkers([500_000, 0]),
    );
    run_for(&mut bed, &mut ends, 5.0);
    assert!(bed.stations[0].log[0].0 < 0.003);
    let payloads_s: Vec<f64> = frames(&bed, 0)
        .skip(1)
        .map(|x| x.payload.as_ref().unwrap().plan.seconds(&bed.profile))
        .collect();
    assert!(
        payloads_s
            .iter()
            .all(|seconds| (0.7..0.9).contains(seconds)),
        "{payloads_s:?}"
    );
    assert!(
        frames(&bed, 1)
            .skip(2)
            .all(|frame| frame.control.len() == 7)
    );
}

#[test]
fn goodput_stays_near_the_payload_rate_at_any_latency() {
    let rate_bps = Testbed::new([], Faults::default(), 1).rate_bps();
    for (latency_s, seconds, least) in [
        (0.0, 15.0, 0.92),
        (0.011, 15.0, 0.89),
        (0.06, 30.0, 0.88),
        (0.3, 60.0, 0.82),
    ] {
        for no_echo in [false, true] {
            let share = goodput_bps(
                pair(),
                Faults {
                    no_echo,
                    ..delayed(latency_s)
                },
                seconds,
            ) / rate_bps;
            assert!(share > least, "{share} at {latency_s} s");
        }
    }
}

#[test]
fn a_clean_wire_needs_no_retry_at_any_latency() {
    for latency_s in [0.0, 0.05, 0.3] {
        for no_echo in [false, true] {
            let mut bed = Testbed::new(
                pair(),
                Faults {
                    no_echo,
                    ..delayed(latency_s)
                },
                1,
            );
            run_to_end(&mut bed, &mut talkers([200_000, 20_000]), 30.0);
            let stats = bed.link(0).stats().clone();
            assert_eq!(
                stats.retries + bed.link(1).stats().retries,
                0,
                "{latency_s} {no_echo}"
            );
            assert!((stats.round_trip_s.unwrap() - 2.0 * latency_s).abs() < 0.005);
        }
    }
}

#[test]
fn a_lost_acknowledgement_costs_a_poll_and_no_data() {
    let (mut bed, mut ends) = (
        Testbed::new(pair(), delayed(0.01), 1),
        talkers([200_000, 0]),
    );
    while bed.stations[0].log.len() < 3 {
        run_for(&mut bed, &mut ends, 1e-3);
    }
    bed.faults.cut = true;
    while bed.stations[1].log.len() < 3 {
        run_for(&mut bed, &mut ends, 1e-3);
    }
    bed.faults.cut = false;
    run_to_end(&mut bed, &mut ends, 10.0);
    let stats = bed.link(0).stats();
    assert_eq!((stats.retries, stats.blocks_resent), (1, 0));
    let poll = frames(&bed, 0).nth(3).unwrap();
    assert!(poll.sounding && poll.payload.is_none());
}

#[test]
fn lost_blocks_are_repeated_unchanged_at_the_front() {
    let mut bed = Testbed::new(
        pair(),
        Faults {
            block_loss: 0.2,
            ..delayed(0.01)
        },
        1,
    );
    run_for(&mut bed, &mut talkers([900_000, 0]), 10.0);
    let payloads: Vec<_> = frames(&bed, 0)
        .filter_map(|frame| frame.payload.as_ref())
        .collect();
    for pair in payloads.windows(2) {
        let mut earlier = pair[0].blocks.iter();
        assert!(
            pair[1].blocks[..pair[1].repeats]
                .iter()
                .all(|block| earlier.any(|x| x == block))
        );
    }
    let repeats: usize = payloads.iter().map(|payload| payload.repeats).sum();
    assert!(repeats > 10);
    assert_eq!(repeats as u64, bed.link(0).stats().blocks_lost);
}

#[test]
fn a_keystroke_goes_at_once_from_either_end() {
    let mut bed = Testbed::new(pair(), delayed(0.0), 1);
    for from in [0, 1, 1, 0] {
        (0..300).for_each(|_| bed.step(|_, _| true));
        let typed_s = bed.now_s;
        bed.link(from).write(b"x");
        while bed.link(1 - from).read(&mut [0]) == 0 {
            bed.step(|_, _| true);
        }
        assert!(bed.now_s - typed_s < 0.025, "{}", bed.now_s - typed_s);
    }
}
