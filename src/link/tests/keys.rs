//! What a key keeps out, and what it costs.

use super::*;

#[test]
fn a_wrong_or_missing_key_is_named_and_delivers_nothing() {
    let cases = [
        (Some(1), Some(2), LinkError::WrongKey),
        (None, Some(2), LinkError::KeyMissingHere),
        (Some(1), None, LinkError::KeyMissingThere),
    ];
    for (own, peers, cause) in cases {
        for peer in pair() {
            let mut bed = Testbed::new(
                [keyed(LinkConfig::caller(), own), keyed(peer, peers)],
                delayed(0.01),
                1,
            );
            let mut ends = talkers([100, 100]);
            run_for(&mut bed, &mut ends, 8.0);
            assert_eq!(ends[0].failure(), Some(&cause));
            assert!(ends.iter().all(|end| end.received.is_empty()));
            assert!(!bed.link(0).is_connected() && !bed.link(1).is_connected());
        }
    }
}

#[test]
fn the_wire_shows_the_data_only_without_a_key() {
    for key in [None, Some(1)] {
        let mut bed = Testbed::new(pair().map(|config| keyed(config, key)), delayed(0.01), 1);
        let mut ends = [b"secret".repeat(1000), b"secret".to_vec()].map(Talker::new);
        run_to_end(&mut bed, &mut ends, 5.0);
        for station in &bed.stations {
            let blocks = station
                .log
                .iter()
                .flat_map(|x| &x.1.payload)
                .flat_map(|x| &x.blocks);
            let mut all = station.log.iter().map(|x| &x.1.control).chain(blocks);
            assert_eq!(
                all.any(|bytes| bytes.windows(6).any(|x| x == b"secret")),
                key.is_none()
            );
        }
    }
}

#[test]
fn a_replayed_session_delivers_nothing() {
    let configs = pair().map(|config| keyed(config, Some(1)));
    let mut bed = Testbed::new(configs.clone(), delayed(0.01), 1);
    run_to_end(&mut bed, &mut talkers([50_000, 0]), 10.0);
    let recording = bed.stations.remove(0).log;
    for is_restarted in [false, true] {
        if is_restarted {
            bed.restart(0, configs[1].clone());
        }
        let mut listener = talkers([0]);
        for (_, frame) in &recording {
            bed.broadcast(None, frame);
            run_for(&mut bed, &mut listener, 1.5);
        }
        assert!(listener[0].received.is_empty() && listener[0].events.is_empty());
    }
}

#[test]
fn a_changed_block_fails_the_link() {
    let mut bed = Testbed::new(
        pair().map(|config| keyed(config, Some(1))),
        delayed(0.01),
        1,
    );
    let mut ends = talkers([20_000, 0]);
    while bed.stations[1].log.is_empty() {
        run_for(&mut bed, &mut ends, 1e-3);
    }
    bed.faults.cut = true;
    while bed.stations[0].log.len() < 2 {
        run_for(&mut bed, &mut ends, 1e-3);
    }
    let mut frame = bed.stations[0].log[1].1.clone();
    frame.payload.as_mut().unwrap().blocks[0][100] ^= 1;
    bed.faults.cut = false;
    bed.broadcast(None, &frame);
    run_for(&mut bed, &mut ends, 1.0);
    assert_eq!(ends[1].failure(), Some(&LinkError::Forged));
    assert!(ends[1].received.is_empty());
}

#[test]
fn a_key_costs_under_three_percent() {
    let [open, sealed] =
        [None, Some(1)].map(|key| goodput_bps(pair().map(|x| keyed(x, key)), delayed(0.011), 15.0));
    assert!(sealed > 0.97 * open, "{sealed} against {open}");
}
