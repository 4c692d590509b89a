//! A transmitter and a blind receiver, and the line between them.

use std::time::Instant;

use rand::RngExt;

use super::ModemBench;
use crate::lab::Rng;
use crate::line::{Channel, Conditions};
use crate::phy::{Advisor, Event, Frame, Receiver, Transmitter};

/// A receiver has always listened for a while before anyone speaks.
const LEAD_IN_S: f64 = 0.2;

/// The gap before a frame is drawn from one mains cycle, so frames meet every phase of it.
const GAP_S: std::ops::Range<f64> = 0.005..0.025;

/// How long after its last sample arrives a frame is given up.
const PATIENCE_S: f64 = 0.15;

const BLOCK_SAMPLES: usize = 1024;

pub(super) struct Pair {
    transmitter: Transmitter,
    channel: Channel,
    receiver: Receiver,
    pub(super) advisor: Advisor,
    blocks_per_second: f64,
    delay_s: f64,
    heard: Vec<f32>,
    /// The blocks that the receiver vouched for in the latest exchange, and its time in that.
    pub(super) delivered: Vec<(usize, Vec<u8>)>,
    pub(super) receiver_ns: u64,
}

impl Pair {
    pub(super) fn new(bench: &ModemBench, conditions: &Conditions) -> Self {
        const FITS: &str = "a profile works at its own default rate";
        let (profile, rate_hz) = (&bench.profile, conditions.rate_hz);
        let mut pair = Self {
            transmitter: Transmitter::new(profile, rate_hz, conditions.level_db).expect(FITS),
            channel: Channel::new(&bench.line, conditions).expect("the line was checked"),
            receiver: Receiver::new(profile, rate_hz, bench.receiver).expect(FITS),
            advisor: Advisor::new(profile, bench.loading),
            blocks_per_second: rate_hz / BLOCK_SAMPLES as f64,
            delay_s: bench.line.delay_ms / 1e3,
            heard: Vec::new(),
            delivered: Vec::new(),
            receiver_ns: 0,
        };
        pair.wait(LEAD_IN_S);
        pair
    }

    /// Sends a frame after a gap, and runs on until the receiver is done with it.
    pub(super) fn exchange(&mut self, frame: Frame, rng: &mut Rng) {
        let gap = rng.random_range(GAP_S) * self.blocks_per_second * BLOCK_SAMPLES as f64;
        self.carry(&vec![0.0; gap as usize]);
        self.delivered.clear();
        self.receiver_ns = 0;
        self.transmitter
            .send(frame)
            .expect("the frame follows its own plan");
        while !self.transmitter.is_idle() {
            let mut block = [0.0; BLOCK_SAMPLES];
            self.transmitter.fill(&mut block);
            self.carry(&block);
        }
        self.wait(self.delay_s + PATIENCE_S);
    }

    /// Stays silent for `seconds`, or until a frame ends.
    fn wait(&mut self, seconds: f64) {
        for _ in 0..(seconds * self.blocks_per_second).ceil() as usize {
            if self.carry(&[0.0; BLOCK_SAMPLES]) {
                break;
            }
        }
    }

    /// Puts samples on the line, and tells whether a frame ended at the receiver.
    fn carry(&mut self, samples: &[f32]) -> bool {
        self.heard.clear();
        self.channel.process(samples, &mut self.heard);
        let (start, mut ended) = (Instant::now(), false);
        self.receiver.push(&self.heard);
        while let Some(event) = self.receiver.next_event() {
            match event {
                Event::Block {
                    index,
                    bytes: Some(bytes),
                } => self.delivered.push((index, bytes)),
                Event::End(report) => {
                    self.advisor.observe(&report);
                    ended = true;
                }
                _ => {}
            }
        }
        self.receiver_ns += start.elapsed().as_nanos() as u64;
        ended
    }
}
