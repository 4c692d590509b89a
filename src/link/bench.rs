//! Whole modems on a simulated wire, for the tests that measure in line time.

use super::{Link, LinkConfig, LinkEvent, Modem, ModemConfig};
use crate::line::{Conditions, Line, Wire};
use crate::phy::{Mechanism, Profile};

/// Modems on a flat line. Even ones send a stream of their own to the odd one after them.
pub(crate) struct Bench {
    pub wire: Wire,
    pub modems: Vec<Modem>,
    /// For each modem, the bytes written or read so far.
    pub counts: Vec<usize>,
    /// For each modem, the steps in which it put out any sample but zero.
    pub loud_steps: Vec<u32>,
    pub steps: u32,
}

/// Byte `place` of a pair's stream. It has no period that a lost or doubled block could hide in.
fn stream_byte(pair: usize, place: usize) -> u8 {
    let mixed = (place as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15 + 2 * pair as u64);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 56) as u8
}

pub(crate) fn with(
    mut configs: [LinkConfig; 2],
    change: impl Fn(&mut LinkConfig),
) -> [LinkConfig; 2] {
    configs.iter_mut().for_each(change);
    configs
}

impl Bench {
    pub fn new(profile: &Profile, line: &Line, snr_db: f64, configs: &[LinkConfig]) -> Self {
        Self::adjusted(profile, line, snr_db, configs, |_| ())
    }

    fn adjusted(
        profile: &Profile,
        line: &Line,
        snr_db: f64,
        configs: &[LinkConfig],
        adjust: impl Fn(&mut ModemConfig),
    ) -> Self {
        let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
        conditions.snr_db = Some(snr_db);
        let modem = |(link, seed): (&LinkConfig, u64)| {
            let mut config = ModemConfig::new(profile.clone(), link.clone().with_seed(seed));
            adjust(&mut config);
            Modem::new(config).unwrap()
        };
        Self {
            wire: Wire::new(line, &conditions, configs.len()).unwrap(),
            modems: configs.iter().zip(1..).map(modem).collect(),
            counts: vec![0; configs.len()],
            loud_steps: vec![0; configs.len()],
            steps: 0,
        }
    }

    /// A pair in band A, with both modems' settings adjusted.
    pub fn pair(line: &Line, snr_db: f64, adjust: impl Fn(&mut ModemConfig)) -> Self {
        Self::adjusted(
            &Profile::default(),
            line,
            snr_db,
            &super::testbed::pair(),
            adjust,
        )
    }

    /// A pair in band A with some mechanisms switched off.
    pub fn without(line: &Line, snr_db: f64, mechanisms: &[Mechanism]) -> Self {
        Self::pair(line, snr_db, |config| {
            config.receiver.without = mechanisms.iter().copied().collect();
            config.loading.without = config.receiver.without;
        })
    }

    pub fn flat(snr_db: f64, configs: &[LinkConfig]) -> Self {
        Self::new(
            &Profile::default(),
            &Line::load("flat").unwrap(),
            snr_db,
            configs,
        )
    }

    pub fn step(&mut self, mut application: impl FnMut(usize, &mut Link, &mut usize)) {
        let mut samples = Vec::new();
        for (index, modem) in self.modems.iter_mut().enumerate() {
            self.wire.hear(index, &mut samples);
            modem.receive(&samples);
            application(index, modem.link_mut(), &mut self.counts[index]);
            let count = modem.transmit(&mut samples);
            self.loud_steps[index] += u32::from(samples[..count].iter().any(|&x| x != 0.0));
            self.wire.say(index, &samples[..count]);
        }
        self.steps += 1;
    }

    /// Streams up to `bytes` for each pair, checking every byte, until `seconds` of line time.
    pub fn stream(&mut self, bytes: usize, seconds: f64) {
        while self.wire.seconds() < seconds && self.counts[1] < bytes {
            self.step(|index, link, count| {
                let event = link.next_event();
                assert!(
                    matches!(event, None | Some(LinkEvent::Connected { .. })),
                    "{event:?}"
                );
                let stream = (*count..bytes).map(|place| stream_byte(index / 2, place));
                if index % 2 == 0 {
                    let data: Vec<u8> = stream.take(link.write_room()).collect();
                    *count += link.write(&data);
                } else {
                    let mut data = [0; 8192];
                    let length = link.read(&mut data);
                    assert!(stream.take(length).eq(data[..length].iter().copied()));
                    *count += length;
                }
            });
        }
    }

    /// The first pair's goodput on a transfer of `bytes`, start-up included.
    pub fn goodput_bps(&mut self, bytes: usize) -> f64 {
        self.stream(bytes, 60.0);
        assert_eq!(self.counts[1], bytes);
        8.0 * bytes as f64 / self.wire.seconds()
    }
}
