//! Whole modems on a simulated wire: what the link promises, measured in line time.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::rc::Rc;

use polarline::line::{Conditions, Line, Wire};
use polarline::link::{Application, Flow, Key, Link, LinkConfig, LinkEvent, Modem, ModemConfig};
use polarline::phy::Profile;
use polarline::transfer::{PacketPort, Tunnel};

/// Modems on a flat line. Even ones send a stream of their own to the odd one after them.
struct Bench {
    wire: Wire,
    modems: Vec<Modem>,
    /// For each modem, the bytes written or read so far.
    counts: Vec<usize>,
    /// For each modem, the steps in which it put out any sample but zero.
    loud_steps: Vec<u32>,
    steps: u32,
}

/// Byte `place` of a pair's stream. It has no period that a lost or doubled block could hide in.
fn stream_byte(pair: usize, place: usize) -> u8 {
    let mixed = (place as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15 + 2 * pair as u64);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 56) as u8
}

fn pair() -> [LinkConfig; 2] {
    [LinkConfig::caller(), LinkConfig::listener()]
}

fn with(mut configs: [LinkConfig; 2], change: impl Fn(&mut LinkConfig)) -> [LinkConfig; 2] {
    configs.iter_mut().for_each(change);
    configs
}

impl Bench {
    fn new(profile: &Profile, line: &Line, snr_db: f64, configs: &[LinkConfig]) -> Self {
        let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
        conditions.snr_db = Some(snr_db);
        let modem = |(config, seed): (&LinkConfig, u64)| {
            Modem::new(ModemConfig::new(
                profile.clone(),
                config.clone().with_seed(seed),
            ))
            .unwrap()
        };
        Self {
            wire: Wire::new(line, &conditions, configs.len()),
            modems: configs.iter().zip(1..).map(modem).collect(),
            counts: vec![0; configs.len()],
            loud_steps: vec![0; configs.len()],
            steps: 0,
        }
    }

    fn flat(snr_db: f64, configs: &[LinkConfig]) -> Self {
        Self::new(
            &Profile::default(),
            &Line::load("flat").unwrap(),
            snr_db,
            configs,
        )
    }

    fn step(&mut self, mut application: impl FnMut(usize, &mut Link, &mut usize)) {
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
    fn stream(&mut self, bytes: usize, seconds: f64) {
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
    fn goodput_bps(&mut self, bytes: usize) -> f64 {
        self.stream(bytes, 60.0);
        assert_eq!(self.counts[1], bytes);
        8.0 * bytes as f64 / self.wire.seconds()
    }
}

#[test]
fn a_line_cut_for_ten_seconds_resumes_with_no_byte_lost_or_doubled() {
    let mut bench = Bench::flat(20.0, &pair());
    bench.stream(100_000, 1.3);
    bench.wire.set_cut(true);
    bench.stream(100_000, 11.3);
    assert!((1..60_000).contains(&bench.counts[1]));
    bench.wire.set_cut(false);
    bench.stream(100_000, 17.0);
    assert_eq!(bench.counts[1], 100_000);
}

#[test]
fn the_link_holds_below_the_noise_and_on_every_profile() {
    assert!(Bench::flat(-6.0, &pair()).goodput_bps(3000) > 3000.0);
    for profile in Profile::built_in() {
        let mut bench = Bench::new(&profile, &Line::load("flat").unwrap(), 15.0, &pair());
        let width_hz = profile.band_hz().1 - profile.band_hz().0;
        let goodput_bps = bench.goodput_bps((width_hz / 2.0) as usize);
        assert!(
            goodput_bps > 1.5 * width_hz,
            "{}: {goodput_bps}",
            profile.name()
        );
    }
}

#[test]
fn a_key_costs_under_three_percent_and_two_pairs_each_get_forty() {
    let alone_bps = Bench::flat(20.0, &pair()).goodput_bps(450_000);
    let keyed = with(pair(), |config| config.key = Some(Key::from_bytes([1; 32])));
    let keyed_bps = Bench::flat(20.0, &keyed).goodput_bps(450_000);
    println!("alone {alone_bps:.0} bit/s, keyed {keyed_bps:.0} bit/s");
    assert!(keyed_bps > 0.97 * alone_bps);

    let mut configs = [pair(), pair()].concat();
    for (config, (id, to)) in configs.iter_mut().zip([(1, 2), (2, 0), (3, 4), (4, 0)]) {
        (config.id, config.to) = (id, to);
    }
    let mut bench = Bench::flat(20.0, &configs);
    bench.stream(usize::MAX, 20.0);
    let shares = [1, 3].map(|index| 8.0 * bench.counts[index] as f64 / 20.0 / alone_bps);
    println!("two pairs: {shares:.3?} of that");
    assert!(shares.iter().all(|&share| share >= 0.4));
}

#[test]
fn the_waveform_keeps_to_the_airtime() {
    let mut bench = Bench::flat(20.0, &with(pair(), |config| config.airtime = 0.25));
    bench.stream(usize::MAX, 12.0);
    let share = f64::from(bench.loud_steps[0]) / f64::from(bench.steps);
    println!("on the air for {share:.3} of the time");
    assert!((0.18..=0.25).contains(&share));
}

/// Queues of packets to send and of packets delivered. The far end reflects what it is given.
#[derive(Clone, Default)]
struct Port {
    queues: Rc<RefCell<[VecDeque<Vec<u8>>; 2]>>,
    reflects: bool,
}

impl PacketPort for Port {
    fn take(&mut self, packet: &mut [u8]) -> io::Result<Option<usize>> {
        let next = self.queues.borrow_mut()[0].pop_front();
        Ok(next
            .inspect(|next| packet[..next.len()].copy_from_slice(next))
            .map(|next| next.len()))
    }

    fn deliver(&mut self, packet: &[u8]) {
        self.queues.borrow_mut()[usize::from(!self.reflects)].push_back(packet.into());
    }
}

#[test]
fn an_idle_ping_takes_under_eighty_milliseconds() {
    for key in [None, Some(Key::from_bytes([1; 32]))] {
        let configs = with([LinkConfig::caller(), LinkConfig::caller()], |config| {
            config.key = key.clone()
        });
        let mut bench = Bench::flat(20.0, &configs);
        let near = Port::default();
        let mut tunnels = [
            near.clone(),
            Port {
                reflects: true,
                ..Port::default()
            },
        ]
        .map(Tunnel::new);
        let mut run = |bench: &mut Bench, until_s: f64| {
            while bench.wire.seconds() < until_s && near.queues.borrow()[1].is_empty() {
                bench.step(|index, link, _| {
                    assert_eq!(tunnels[index].poll(link).unwrap(), Flow::Continue)
                });
            }
        };
        for number in 0..4 {
            let sent_s = 2.0 + 0.3 * f64::from(number);
            run(&mut bench, sent_s);
            near.queues.borrow_mut()[0].push_back(vec![number; 84]);
            run(&mut bench, sent_s + 0.08);
            println!("ping: {:.1} ms", 1e3 * (bench.wire.seconds() - sent_s));
            assert_eq!(
                near.queues.borrow_mut()[1].pop_front(),
                Some(vec![number; 84])
            );
        }
    }
}
