//! A wire with other users.

use super::*;

pub(super) fn addressed(first_id: u8) -> [LinkConfig; 2] {
    let [caller, listener] = pair();
    [
        LinkConfig {
            id: first_id,
            to: first_id + 1,
            ..caller
        },
        LinkConfig {
            id: first_id + 1,
            ..listener
        },
    ]
}

#[test]
fn two_pairs_share_fairly_whenever_the_second_starts() {
    for (latency_s, seed) in [0.0, 0.011, 0.05]
        .into_iter()
        .flat_map(|x| (0..4).map(move |seed| (x, seed)))
    {
        let alone_bps = goodput_bps(pair(), delayed(latency_s), 30.0);
        let mut bed = Testbed::new(addressed(1), delayed(latency_s), seed);
        let mut ends = talkers([2 << 20, 0, 2 << 20, 0]);
        run_for(&mut bed, &mut ends, 1.3 * seed as f64);
        addressed(3).into_iter().for_each(|config| bed.add(config));
        while !bed.link(3).is_connected() {
            run_for(&mut bed, &mut ends, 0.1);
            assert!(bed.now_s < 15.0);
        }
        let before = [ends[1].received.len(), 0];
        run_for(&mut bed, &mut ends, 60.0);
        for (pair, before) in ends.chunks(2).zip(before) {
            let share = 8.0 * (pair[1].received.len() - before) as f64 / 60.0 / alone_bps;
            assert!(share > 0.4, "{share} at {latency_s} s, seed {seed}");
            assert!(pair[0].data.starts_with(&pair[1].received));
        }
    }
}

#[test]
fn a_newcomer_gets_in_past_a_pair_that_expects_nobody() {
    for seed in 0..8 {
        let mut bed = Testbed::new(pair(), delayed(0.011), seed);
        let mut ends = talkers([4 << 20, 0, 1 << 20, 0]);
        run_for(&mut bed, &mut ends, 2.0);
        addressed(3).into_iter().for_each(|config| bed.add(config));
        run_for(&mut bed, &mut ends, 25.0);
        assert!(ends[3].received.len() > 100_000, "seed {seed}");
    }
}

#[test]
fn a_call_is_taken_only_by_its_address() {
    let [caller, listener] = addressed(1);
    let others = [(0, 0), (3, 0), (2, 7)].map(|(id, to)| LinkConfig {
        id,
        to,
        ..LinkConfig::listener()
    });
    let mut bed = Testbed::new(
        [caller, listener].into_iter().chain(others),
        delayed(0.01),
        1,
    );
    run_to_end(&mut bed, &mut talkers([30_000, 0, 0, 0, 0]), 10.0);
    assert!(
        bed.stations[2..]
            .iter()
            .all(|station| station.log.is_empty())
    );
}

#[test]
fn a_second_caller_cannot_take_over_a_live_session() {
    let (mut bed, mut ends) = (
        Testbed::new(addressed(1), delayed(0.01), 1),
        talkers([0, 0, 100]),
    );
    let mut poll = |index: usize, link: &mut Link| index < 2 || ends[index].poll(link);
    (0..500).for_each(|_| bed.step(&mut poll));
    bed.add(LinkConfig {
        id: 5,
        to: 2,
        ..LinkConfig::caller()
    });
    (0..5000).for_each(|_| bed.step(&mut poll));
    assert_eq!(ends[2].failure(), Some(&LinkError::Busy));
    assert_eq!(
        bed.link(1).next_event(),
        Some(LinkEvent::Connected { peer: 1 })
    );
    assert_eq!(bed.link(1).next_event(), None);
}

#[test]
fn airtime_is_capped_and_used() {
    for airtime in [0.05, 0.25, 0.8] {
        let mut bed = Testbed::new(
            pair().map(|config| LinkConfig { airtime, ..config }),
            delayed(0.01),
            1,
        );
        let mut ends = talkers([4 << 20, 0]);
        run_for(&mut bed, &mut ends, 60.0);
        let on_air = |(start_s, frame): &(f64, crate::phy::Frame)| {
            frame.seconds(&bed.profile).min(bed.now_s - start_s)
        };
        let share = bed.stations[0].log.iter().map(on_air).sum::<f64>() / bed.now_s;
        assert!(
            (0.9 * airtime..=airtime).contains(&share),
            "{share} for {airtime}"
        );
        assert!(ends.iter().all(|end| end.events.len() == 1));
    }
}
