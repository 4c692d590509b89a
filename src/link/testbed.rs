//! Links on a wire that carries whole frames instead of samples, in virtual time. It keeps each
//! frame's true length, so frames collide as they would on a line, and it loses, repeats and
//! corrupts them at seeded random.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::endpoint::Interest;
use super::node::{Quality, Reception};
use super::pace::HELLO_ROBUSTNESS;
use super::{Link, LinkConfig, Node};
use crate::modulation::Constellation;
use crate::phy::{Advice, Frame, FrameHead, Mode, Profile, Robustness};

const STEP_S: f64 = 0.002;
/// How far into a frame a receiver notices it.
const PREAMBLE_S: f64 = 0.004;

/// Between stations with no path of their own.
const USUAL_SNR_DB: f64 = 20.0;

/// What the wire does to frames. Each share is a probability.
#[derive(Debug, Clone, Default)]
pub(crate) struct Faults {
    /// From a modem to any other, and back to itself.
    pub latency_s: f64,
    /// Crossed cables: a modem does not hear itself.
    pub no_echo: bool,
    pub head_loss: f64,
    pub block_loss: f64,
    /// Recent frames that are heard once more, per second.
    pub repeats: f64,
    /// One bit of the control section flips after its CRC was checked, as a forger could do.
    pub corruption: f64,
    /// The advice changes, and with it the size of a block.
    pub mode_changes: f64,
    pub cut: bool,
    /// A head as robust as a hello's is read through a frame that is not, as it is on a real line.
    pub capture: bool,
}

struct Arrival {
    frame: Frame,
    head: FrameHead,
    head_end_s: f64,
    snr_db: f64,
    is_echo: bool,
    /// It is read through others.
    is_strong: bool,
    lost: bool,
    /// When another frame first overlapped it.
    spoiled_s: f64,
    interest: Option<Interest>,
}

pub(crate) struct Station {
    pub node: Node,
    /// Every frame that it sent, with the time.
    pub log: Vec<(f64, Frame)>,
    born_s: f64,
    arrivals: Vec<Arrival>,
    mode: Mode,
}

pub(crate) struct Testbed {
    pub stations: Vec<Station>,
    pub faults: Faults,
    /// The SNR between two stations, the lower index first, where it is not the usual 20 dB.
    /// `None` is out of earshot.
    pub paths: BTreeMap<[usize; 2], Option<f64>>,
    pub now_s: f64,
    pub profile: Profile,
    rng: Xoshiro256PlusPlus,
}

/// A caller and a listener.
pub(crate) fn pair() -> [LinkConfig; 2] {
    [LinkConfig::caller(), LinkConfig::listener()]
}

impl Testbed {
    pub fn new(configs: impl IntoIterator<Item = LinkConfig>, faults: Faults, seed: u64) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut bed = Self {
            stations: Vec::new(),
            faults,
            paths: BTreeMap::new(),
            now_s: 0.0,
            profile: Profile::default(),
            rng,
        };
        configs.into_iter().for_each(|config| bed.add(config));
        bed
    }

    /// Plugs another modem in.
    pub fn add(&mut self, config: LinkConfig) {
        self.stations.push(Station {
            node: Node::new(config.with_seed(self.rng.random()), &self.profile).unwrap(),
            log: Vec::new(),
            born_s: self.now_s,
            arrivals: Vec::new(),
            mode: mode(&self.profile, Constellation::Qam64),
        });
    }

    /// Kills a modem and starts a new one in its place.
    #[cfg(test)]
    pub fn restart(&mut self, index: usize, config: LinkConfig) {
        self.add(config);
        self.stations.swap_remove(index);
    }

    #[cfg(test)]
    pub fn link(&mut self, index: usize) -> &mut Link {
        self.stations[index].node.link_mut()
    }

    /// The rate of the mode that is advised unless `mode_changes` says otherwise.
    #[cfg(test)]
    pub fn rate_bps(&self) -> f64 {
        mode(&self.profile, Constellation::Qam64).rate_bps(&self.profile)
    }

    /// One step of every modem. `application` is told which, and says whether it still runs.
    pub fn step(&mut self, mut application: impl FnMut(usize, &mut Link) -> bool) {
        self.step_nodes(|index, node| application(index, node.link_mut()));
    }

    /// The same for applications that use all of a modem's links.
    pub fn step_nodes(&mut self, mut application: impl FnMut(usize, &mut Node) -> bool) {
        self.now_s += STEP_S;
        for index in 0..self.stations.len() {
            self.receive(index);
            let station = &mut self.stations[index];
            if application(index, &mut station.node)
                && let Some(frame) = station.node.next_frame()
            {
                assert!(frame.control.len() <= crate::phy::MAX_CONTROL_BYTES);
                station.log.push((self.now_s, frame.clone()));
                self.broadcast(Some(index), &frame);
            }
        }
        let station = self.rng.random_range(0..self.stations.len());
        let log = &self.stations[station].log;
        if !log.is_empty() && self.rng.random_bool(self.faults.repeats * STEP_S) {
            let old = self
                .rng
                .random_range(log.len().saturating_sub(5)..log.len());
            self.broadcast(None, &log[old].1.clone());
        }
    }

    /// Puts a frame on the wire, from a station or from nobody.
    pub fn broadcast(&mut self, from: Option<usize>, frame: &Frame) {
        let start_s = self.now_s + self.faults.latency_s;
        let end_s = start_s + frame.seconds(&self.profile);
        let plan = frame.payload.as_ref().map(|payload| payload.plan.clone());
        let head_end_s = end_s
            - plan
                .as_ref()
                .map_or(0.0, |plan| plan.seconds(&self.profile));
        for (index, station) in self.stations.iter_mut().enumerate() {
            let is_echo = from == Some(index);
            if if is_echo {
                self.faults.no_echo
            } else {
                self.faults.cut
            } {
                continue;
            }
            let pair = from.map(|from| [from.min(index), from.max(index)]);
            let Some(snr_db) = pair
                .and_then(|x| self.paths.get(&x))
                .map_or(Some(USUAL_SNR_DB), |x| *x)
            else {
                continue;
            };
            let mut control = frame.control.clone();
            if !is_echo && self.rng.random_bool(self.faults.corruption) {
                let bit = self.rng.random_range(0..8 * control.len());
                control[bit / 8] ^= 1 << (bit % 8);
            }
            let is_strong = self.faults.capture && frame.robustness >= HELLO_ROBUSTNESS;
            let mut collides = false;
            for other in station
                .arrivals
                .iter_mut()
                .filter(|x| x.head.end_s > start_s)
            {
                let is_level = is_echo || other.is_echo || is_strong == other.is_strong;
                collides |= is_level || other.is_strong;
                if is_level || is_strong {
                    other.spoiled_s = other.spoiled_s.min(start_s);
                }
                if is_strong && !is_level {
                    other.interest = Some(Interest::Skip);
                }
            }
            station.arrivals.push(Arrival {
                head: FrameHead {
                    source: frame.source,
                    destination: frame.destination,
                    robustness: frame.robustness,
                    control,
                    sounding: frame.sounding,
                    plan: plan.clone(),
                    start_s,
                    end_s,
                    ..FrameHead::default()
                },
                frame: frame.clone(),
                head_end_s,
                snr_db,
                is_echo,
                is_strong,
                lost: collides || (!is_echo && self.rng.random_bool(self.faults.head_loss)),
                spoiled_s: f64::INFINITY,
                interest: None,
            });
        }
    }

    fn receive(&mut self, index: usize) {
        let (now_s, station) = (self.now_s, &mut self.stations[index]);
        let (link, born_s) = (&mut station.node, station.born_s);
        link.advance(now_s - born_s, false);
        for arrival in &mut station.arrivals {
            if now_s >= arrival.head_end_s && arrival.interest.is_none() {
                arrival.lost |= arrival.spoiled_s < arrival.head_end_s;
                let (start_s, end_s) = (arrival.head.start_s - born_s, arrival.head.end_s - born_s);
                let head = FrameHead {
                    start_s,
                    end_s,
                    ..arrival.head.clone()
                };
                arrival.interest = Some(if arrival.lost {
                    Interest::Skip
                } else {
                    link.hear_head(head)
                });
            }
            if now_s < arrival.head.end_s || arrival.interest == Some(Interest::Skip) {
                continue;
            }
            let blocks = arrival
                .frame
                .payload
                .iter()
                .flat_map(|payload| &payload.blocks);
            for (index, block) in blocks.enumerate() {
                let lost =
                    arrival.spoiled_s.is_finite() || self.rng.random_bool(self.faults.block_loss);
                link.hear_block(index, (!lost).then_some(block));
            }
            if self.rng.random_bool(self.faults.mode_changes) {
                let constellation =
                    Constellation::ALL[self.rng.random_range(0..Constellation::ALL.len())];
                station.mode = mode(&self.profile, constellation);
            }
            let mode = match arrival.snr_db {
                USUAL_SNR_DB.. => station.mode.clone(),
                12.0.. => mode(&self.profile, Constellation::Qam16),
                6.0.. => mode(&self.profile, Constellation::Qpsk),
                _ => mode(&self.profile, Constellation::Bpsk),
            };
            link.hear_end(Reception {
                quality: Quality {
                    snr_db: arrival.snr_db,
                    rate_bps: mode.rate_bps(&self.profile),
                },
                advice: Some(Advice {
                    mode,
                    robustness: Robustness::MIN,
                }),
                slipped: false,
            });
        }
        station
            .arrivals
            .retain(|arrival| now_s < arrival.head.end_s);
        let busy = station
            .arrivals
            .iter()
            .any(|x| !x.lost && now_s >= x.head.start_s + PREAMBLE_S);
        link.advance(now_s - born_s, busy);
    }
}

fn mode(profile: &Profile, constellation: Constellation) -> Mode {
    Mode::uniform(profile, constellation, "3/4".parse().unwrap())
}

/// `count` bytes that `seed` fixes.
#[cfg(test)]
pub(crate) fn noise(seed: u64, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    Xoshiro256PlusPlus::seed_from_u64(seed).fill(&mut bytes[..]);
    bytes
}
