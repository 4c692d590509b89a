//! What a forger on the wire can say to hosts and relays, a client to a TNC, and a user in a
//! network file.

use std::fs;

use super::input::Input;
use crate::line::Conditions;
use crate::link::testbed::{Faults, Testbed};
use crate::link::{Application, Key, LinkConfig, MAX_LINKS, Service};
use crate::network::traffic::Host;
use crate::network::{Flow, Network, PRESETS, Traffic};
use crate::phy::{MAX_CONTROL_BYTES, Profile};
use crate::transfer::{Deframer, MAX_PACKET_BYTES, Tunnel};

/// Any of the three.
pub fn network(bytes: &[u8]) {
    let input = &mut Input(bytes);
    match input.below(4) {
        0 => forged_frames(input),
        1 => kiss_stream(input),
        _ => network_file(input),
    }
}

/// Three keyed hosts in a row, on whose wire damaged copies of any of their frames appear.
fn forged_frames(input: &mut Input) {
    let mut config = LinkConfig::caller();
    (config.key, config.service) = (Some(Key::from_bytes([7; 32])), Service::Packets);
    let mut bed = Testbed::new(vec![config; 3], Faults::default(), input.byte().into());
    bed.paths.insert([0, 2], None);
    let flows = [Flow {
        from: 0,
        to: 2,
        kind: Traffic::Bulk,
    }];
    let mut tunnels =
        [0, 1, 2].map(|i| Tunnel::new(Host::new(i, &flows, 30e3, 1.0)).among_hosts(true));
    let mut run = |bed: &mut Testbed, seconds: f64, may_send: bool| {
        let until_s = bed.now_s + seconds;
        while bed.now_s <= until_s {
            let now_s = bed.now_s;
            bed.step_nodes(|index, node| {
                tunnels[index].port().now_s = now_s;
                tunnels[index].poll_node(node).unwrap();
                assert!(node.links().count() <= MAX_LINKS + 1);
                for arrival in tunnels[index].port().arrivals.drain(..) {
                    assert!(
                        index == 2 && arrival.flow == 0 && (0.0..now_s).contains(&arrival.delay_s)
                    );
                }
                may_send
            });
        }
    };
    run(&mut bed, 4.0, true);
    while !input.is_empty() && bed.now_s < 30.0 {
        let log = &bed.stations[input.below(3)].log;
        let Some((_, mut frame)) = log.get(input.below(log.len().max(1))).cloned() else {
            continue;
        };
        match (input.below(4), &mut frame.payload) {
            (0, _) => {
                (frame.source, frame.destination) = (100 + input.byte() % 5, input.byte() % 105)
            }
            (1, Some(payload)) => {
                input.damage(&mut payload.blocks[0]);
                payload.blocks[0].resize(payload.plan.block_bytes(), 0);
            }
            _ => input.damage(&mut frame.control),
        }
        frame.control.truncate(MAX_CONTROL_BYTES);
        run(&mut bed, 0.3, false);
        bed.broadcast(None, &frame);
        let seconds = frame.seconds(&bed.profile);
        run(&mut bed, seconds, false);
        run(&mut bed, 0.3, true);
    }
    run(&mut bed, 2.0, true);
}

fn kiss_stream(input: &mut Input) {
    let mut deframer = Deframer::default();
    while !input.is_empty() {
        let other = input.byte();
        let byte = *input.pick(&[0xC0, 0xDB, 0xDC, 0xDD, 0, other]);
        for _ in 0..*input.pick(&[1, 1, 2, MAX_PACKET_BYTES]) {
            assert!(
                deframer
                    .push(byte)
                    .is_none_or(|x| (2..=MAX_PACKET_BYTES).contains(&x.len()))
            );
        }
    }
}

fn network_file(input: &mut Input) {
    let example = input.pick(PRESETS).1;
    let text = input.damage_text(example);
    // It can name other files; keep those within the folder.
    if text.iter().any(|byte| b"/\\".contains(byte)) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("network.toml");
    fs::write(&path, text).unwrap();
    let conditions = Conditions::new(192e3, Profile::default().band_hz());
    match Network::load(path.to_str().unwrap(), &conditions) {
        Ok(network) => assert!(
            network
                .flows
                .iter()
                .all(|x| x.from.max(x.to) < network.stations.len())
        ),
        Err(error) => assert!(
            !error
                .to_string()
                .contains(|c: char| c.is_control() && c != '\n')
        ),
    }
}
