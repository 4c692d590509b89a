//! Four hosts under one key, each of which sends IP packets to the next, and a relay. The last host
//! and the first cannot hear each other.

use std::cell::RefCell;
use std::net::Ipv4Addr;
use std::rc::Rc;

use polarline::link::{Application, Key, LinkConfig, Modem, ModemConfig, Service};
use polarline::phy::Profile;
use polarline::runtime::Station;
use polarline::transfer::{Cidr, HostNetwork, PacketPort, Repeater, Tunnel};
use rand::RngExt;

use crate::spell::{self, KILL_SHARE, Spell};
use crate::{Result, Rng, memory};

const HOSTS: usize = 4;
const PACKET_BYTES: usize = 1500;
/// Those of IPv4 and UDP. The packet's number follows.
const HEADER_BYTES: usize = 28;
/// Each host offers 400 kbit/s, which is more than its share of any line.
const PACKET_INTERVAL_S: f64 = 0.03;
/// A flow that is silent for this long has hung: it is several of the longest spells.
const HUNG_S: f64 = 600.0;

/// What the hosts have been given.
#[derive(Default)]
struct Ledger {
    now_s: f64,
    bytes: u64,
    wrong_packets: u64,
    /// When each host was last given a packet.
    last_s: [f64; HOSTS],
    longest_gap_s: f64,
}

/// A host's IP stack. It sends packets whose every byte follows from their number, and checks those that arrive.
struct Port {
    host: usize,
    next_s: f64,
    ledger: Rc<RefCell<Ledger>>,
}

fn address(host: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 7, 0, (host % HOSTS) as u8 + 1)
}

/// The UDP packet of this number from `host` to the next.
fn packet(host: usize, number: [u8; 8]) -> Vec<u8> {
    let [total, udp] = [PACKET_BYTES, PACKET_BYTES - 20].map(|x| (x as u16).to_be_bytes());
    let mut packet = vec![0x45, 0, total[0], total[1], 0, 0, 0, 0, 64, 17, 0, 0];
    packet.extend([host, host + 1].iter().flat_map(|&x| address(x).octets()));
    packet.extend([0, 9, 0, 9, udp[0], udp[1], 0, 0]);
    packet.extend(number);
    let mut filler = blake3::Hasher::new().update(&packet).finalize_xof();
    packet.resize(PACKET_BYTES, 0);
    filler.fill(&mut packet[HEADER_BYTES + number.len()..]);
    packet
}

impl PacketPort for Port {
    fn take(&mut self, buffer: &mut [u8]) -> std::io::Result<Option<usize>> {
        let now_s = self.ledger.borrow().now_s;
        if now_s < self.next_s {
            return Ok(None);
        }
        self.next_s = now_s + PACKET_INTERVAL_S;
        buffer[..PACKET_BYTES].copy_from_slice(&packet(self.host, now_s.to_be_bytes()));
        Ok(Some(PACKET_BYTES))
    }

    fn deliver(&mut self, arrived: &[u8]) {
        let ledger = &mut *self.ledger.borrow_mut();
        let number = arrived.get(HEADER_BYTES..).and_then(<[u8]>::first_chunk);
        let sender = number.and_then(|&x| (0..HOSTS).find(|&host| arrived == packet(host, x)));
        match sender {
            None => ledger.wrong_packets += 1,
            Some(sender) if address(sender + 1) == address(self.host) => {
                ledger.bytes += (PACKET_BYTES - HEADER_BYTES) as u64;
                let last_s = std::mem::replace(&mut ledger.last_s[self.host], ledger.now_s);
                ledger.longest_gap_s = ledger.longest_gap_s.max(ledger.now_s - last_s);
            }
            // A host that knows of only one other sends it everything, and an IP stack drops the rest.
            Some(_) => {}
        }
    }

    fn network(&mut self) -> HostNetwork {
        let mut network = HostNetwork::default();
        network
            .addresses
            .extend(Cidr::new(address(self.host).into(), 24));
        network
    }
}

pub fn soak(megabytes: u64, rng: &mut Rng) -> Result<()> {
    let ledger = Rc::default();
    let mut wire = spell::wire(HOSTS + 1, rng)?;
    let started = (0..=HOSTS).map(|index| start(index, &ledger, rng.random()));
    let (mut modems, mut applications): (Vec<_>, Vec<_>) = started.collect::<Result<_>>()?;
    let (mut kills, mut cuts) = (0, 0);
    while ledger.borrow().bytes < megabytes * 1_000_000 {
        let spell = Spell::begin(&mut wire, rng)?;
        wire.set_path([0, HOSTS - 1], None)?;
        cuts += u32::from(spell.cut_s > 0.0);
        let stations = modems.into_iter().zip(&mut applications);
        let mut stations: Vec<_> = stations.map(|(x, y)| Station::new(x, &mut **y)).collect();
        spell.run(&mut wire, &mut stations, rng, |now_s| {
            ledger.borrow_mut().now_s = now_s
        })?;
        modems = stations.into_iter().map(|station| station.modem).collect();

        if rng.random_bool(KILL_SHARE) {
            let index = rng.random_range(0..=HOSTS);
            (modems[index], applications[index]) = start(index, &ledger, rng.random())?;
            kills += 1;
        }
        let ledger = ledger.borrow();
        let silent_s = ledger.last_s.map(|last_s| ledger.now_s - last_s);
        println!(
            "{:8.0} s {:8.1} MB  {spell}  silent {silent_s:3.0?} s, {cuts} cuts, {kills} kills, {}",
            ledger.now_s,
            ledger.bytes as f64 / 1e6,
            memory()
        );
        if ledger.wrong_packets > 0 {
            return Err("a packet arrived that nobody sent".into());
        } else if silent_s.iter().any(|&x| x > HUNG_S) {
            return Err("a flow has hung".into());
        }
    }
    let ledger = ledger.borrow();
    println!(
        "{megabytes} MB intact at {:.0} kbit/s, through {cuts} cuts and {kills} kills; no flow was silent for over {:.0} s; {}",
        8e-3 * ledger.bytes as f64 / ledger.now_s,
        ledger.longest_gap_s,
        memory()
    );
    Ok(())
}

/// Starts a host, or after the last of them the relay, which has no key. Hosts do not forward.
fn start(
    index: usize,
    ledger: &Rc<RefCell<Ledger>>,
    seed: u64,
) -> Result<(Modem, Box<dyn Application>)> {
    let mut link = LinkConfig::caller().with_seed(seed);
    let application: Box<dyn Application> = if index < HOSTS {
        (link.service, link.key) = (Service::Packets, Some(Key::from_bytes([7; 32])));
        let port = Port {
            host: index,
            next_s: 0.0,
            ledger: Rc::clone(ledger),
        };
        Box::new(Tunnel::new(port).among_hosts(false))
    } else {
        Box::new(Repeater::default())
    };
    let modem = Modem::new(ModemConfig::new(Profile::default(), link))?;
    Ok((modem, application))
}
