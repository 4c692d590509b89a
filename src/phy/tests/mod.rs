//! The transmitter and the receiver together, across simulated lines.

mod adapting;
mod allocating;
mod frames;
mod spectrum;
mod troubles;
mod versions;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::line::{Channel, Conditions, Line};

/// One profile at one rate.
struct Rig {
    profile: Profile,
    rate_hz: f64,
    options: ReceiverOptions,
}

impl Rig {
    fn new(profile: Profile) -> Self {
        Self {
            rate_hz: profile.default_rate_hz(),
            profile,
            options: ReceiverOptions::default(),
        }
    }

    fn band_a() -> Self {
        Self::new(Profile::default())
    }

    fn without(mut self, mechanism: Mechanism) -> Self {
        self.options.without = [mechanism].into_iter().collect();
        self
    }

    fn mode(&self, constellation: &str, rate: &str) -> Mode {
        Mode::uniform(
            &self.profile,
            constellation.parse().unwrap(),
            rate.parse().unwrap(),
        )
    }

    /// A frame of random blocks that lasts about so many of the profile's symbols.
    fn frame(&self, mode: &Mode, symbols: f64) -> Frame {
        let plan = mode.plan(
            &self.profile,
            usize::MAX,
            0,
            symbols * self.profile.symbol_seconds(),
        );
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(plan.block_bytes as u64);
        let mut blocks = vec![vec![0; plan.block_bytes]; plan.blocks];
        blocks.iter_mut().for_each(|block| rng.fill_bytes(block));
        Frame {
            robustness: Robustness::new(2),
            control: b"link".to_vec(),
            payload: Some(Payload::new(plan, blocks)),
            ..Frame::default()
        }
    }

    fn burst(&self, frame: &Frame) -> Vec<f32> {
        let mut transmitter = Transmitter::new(&self.profile, self.rate_hz, -15.0).unwrap();
        transmitter.send(frame.clone()).unwrap();
        let mut samples = vec![0.0; ((frame.seconds(&self.profile) + 0.1) * self.rate_hz) as usize];
        let count = transmitter.fill(&mut samples);
        assert!(transmitter.is_idle());
        samples.truncate(count);
        samples
    }

    fn silence(&self, symbols: f64) -> Vec<f32> {
        vec![0.0; (symbols * self.profile.symbol_seconds() * self.rate_hz) as usize]
    }

    /// A line from the text of a line file.
    fn channel(&self, line: &str) -> Channel {
        let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
        std::fs::write(&file, line).unwrap();
        let line = Line::load(file.path().to_str().unwrap()).unwrap();
        Channel::new(
            &line,
            &Conditions::new(self.rate_hz, self.profile.band_hz()),
        )
        .unwrap()
    }

    /// A frame with silence around it, as it comes out of a line.
    fn across(&self, line: &str, frame: &Frame) -> Vec<f32> {
        let mut heard = Vec::new();
        self.channel(line).process(
            &[self.silence(280.0), self.burst(frame), self.silence(30.0)].concat(),
            &mut heard,
        );
        heard
    }

    fn receiver(&self) -> Receiver {
        Receiver::new(&self.profile, self.rate_hz, self.options).unwrap()
    }

    fn hear(&self, samples: &[f32]) -> Heard {
        let mut receiver = self.receiver();
        receiver.push(samples);
        receiver.flush();
        Heard::from(&mut receiver)
    }
}

#[derive(Debug, Default, PartialEq)]
struct Heard {
    heads: Vec<FrameHead>,
    blocks: Vec<Option<Vec<u8>>>,
    reports: Vec<FrameReport>,
    unknown: Vec<u8>,
    monitor: Monitor,
}

impl Heard {
    fn from(receiver: &mut Receiver) -> Self {
        let mut heard = Self::default();
        heard.take(receiver);
        heard
    }

    fn take(&mut self, receiver: &mut Receiver) {
        while let Some(event) = receiver.next_event() {
            match event {
                Event::Head(head) => self.heads.push(head),
                Event::Block { bytes, .. } => self.blocks.push(bytes),
                Event::End(report) => self.reports.push(report),
                Event::UnknownVersion(version) => self.unknown.push(version),
            }
        }
        self.monitor = receiver.monitor();
    }

    /// Whether this is `frame`, whole, and nothing else.
    fn is(&self, frame: &Frame) -> bool {
        let blocks = frame
            .payload
            .iter()
            .flat_map(|payload| &payload.blocks)
            .map(Some);
        self.heads.len() == 1
            && self.heads[0].control == frame.control
            && self.blocks.iter().map(Option::as_ref).eq(blocks)
    }
}

/// A profile from the text of its file.
pub(super) fn profile(text: &str) -> Profile {
    let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
    std::fs::write(&file, text).unwrap();
    Profile::load(file.path().to_str().unwrap()).unwrap()
}
