//! Links driven through the frame-level testbed, and whole modems on a simulated line.

mod identities;
mod keys;
mod line;
mod network;
mod reliability;
mod sharing;
mod turns;

use super::testbed::{Faults, Testbed, noise, pair};
use super::{Key, Link, LinkConfig, LinkError, LinkEvent};

/// An application that writes its bytes, finishes, and keeps all that it is told.
#[derive(Default)]
struct Talker {
    data: Vec<u8>,
    written: usize,
    received: Vec<u8>,
    events: Vec<LinkEvent>,
    is_deaf: bool,
}

impl Talker {
    fn new(data: Vec<u8>) -> Self {
        Self {
            data,
            ..Self::default()
        }
    }

    /// Starts over in each new session.
    fn poll(&mut self, link: &mut Link) -> bool {
        while let Some(event) = link.next_event() {
            if !matches!(event, LinkEvent::Connected { .. }) {
                self.written = 0;
            }
            if !matches!(event, LinkEvent::Failed(_)) {
                self.received.clear();
            }
            self.events.push(event);
        }
        self.written += link.write(&self.data[self.written..]);
        if self.written == self.data.len() {
            link.finish();
        }
        let mut buffer = [0; 2048];
        while !self.is_deaf
            && let count @ 1.. = link.read(&mut buffer)
        {
            self.received.extend(&buffer[..count]);
        }
        true
    }

    fn failure(&self) -> Option<&LinkError> {
        self.events.iter().find_map(|event| match event {
            LinkEvent::Failed(cause) => Some(cause),
            _ => None,
        })
    }
}

/// One talker for each size.
fn talkers<const N: usize>(sizes: [usize; N]) -> [Talker; N] {
    std::array::from_fn(|index| Talker::new(noise(index as u64, sizes[index])))
}

fn run_for(bed: &mut Testbed, talkers: &mut [Talker], seconds: f64) {
    let until_s = bed.now_s + seconds;
    while bed.now_s < until_s {
        bed.step(|index, link| talkers[index].poll(link));
    }
}

/// Runs until the first two links have closed, and checks that each has the other's bytes.
fn run_to_end(bed: &mut Testbed, talkers: &mut [Talker], limit_s: f64) {
    let until_s = bed.now_s + limit_s;
    while !(bed.link(0).is_closed() && bed.link(1).is_closed()) {
        bed.step(|index, link| talkers[index].poll(link));
        assert!(
            bed.now_s < until_s,
            "stalled: {:?}",
            bed.stations
                .iter()
                .map(|x| x.node.link().stats())
                .collect::<Vec<_>>()
        );
    }
    assert!(talkers[0].received == talkers[1].data && talkers[1].received == talkers[0].data);
}

fn keyed(config: LinkConfig, key: Option<u8>) -> LinkConfig {
    LinkConfig {
        key: key.map(|byte| Key::from_bytes([byte; 32])),
        ..config
    }
}

fn delayed(latency_s: f64) -> Faults {
    Faults {
        latency_s,
        ..Faults::default()
    }
}

/// The goodput of a transfer that takes about `seconds`, start-up included.
fn goodput_bps(configs: [LinkConfig; 2], faults: Faults, seconds: f64) -> f64 {
    let mut bed = Testbed::new(configs, faults, 1);
    let bytes = (bed.rate_bps() / 8.0 * seconds) as usize;
    let mut ends = talkers([bytes, 0]);
    while bed.link(0).stats().bytes_delivered < bytes as u64 {
        assert!(bed.now_s < 2.0 * seconds);
        run_for(&mut bed, &mut ends, 1e-3);
    }
    8.0 * bytes as f64 / bed.now_s
}
