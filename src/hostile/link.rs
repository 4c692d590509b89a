//! What a peer, or a forger on the wire, can say to a link and to the applications on it.

use std::{fs, io};

use tempfile::tempdir;

use super::input::Input;
use crate::link::testbed::{Faults, Testbed, pair};
use crate::link::{Application, Flow, Key, Link, Service};
use crate::measure::perf::{Direction, Perf, Plan};
use crate::measure::survey::Surveyor;
use crate::phy::{Frame, MAX_CONTROL_BYTES, Profile};
use crate::transfer::{FileReceiver, FileSender, PacketPort, ReceiveOptions, Source, Tunnel};

/// The bytes that the ends of a keyed link send, and so the only ones that they may read.
const FILL: [u8; 2] = [0x11, 0x22];

/// A busy link, on whose wire damaged copies of its own frames appear.
pub fn link(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let key = (input.below(4) == 3).then(|| Key::from_bytes([7; 32]));
    let mut configs = pair();
    configs
        .iter_mut()
        .for_each(|config| config.key = key.clone());
    let mut bed = Testbed::new(configs, Faults::default(), input.byte().into());
    let run = |bed: &mut Testbed, steps| {
        for _ in 0..steps {
            bed.step(|end, link| {
                link.write(&[FILL[end]; 50]);
                let mut read = [0; 512];
                let count = link.read(&mut read);
                assert!(key.is_none() || read[..count].iter().all(|&byte| byte == FILL[1 - end]));
                while link.next_event().is_some() {}
                true
            });
        }
    };
    for _ in 0..16 {
        run(&mut bed, input.below(200));
        // The next frame is lost, so that its forgery is not taken for a repeat.
        let sender = input.below(2);
        let sent = bed.stations[sender].log.len();
        bed.faults.cut = input.below(4) < 3;
        for _ in 0..300 {
            if bed.stations[sender].log.len() == sent {
                run(&mut bed, 1);
            }
        }
        bed.faults.cut = false;
        let Some((_, mut frame)) = bed.stations[sender].log.last().cloned() else {
            continue;
        };
        keep_silent(&mut bed, &frame);
        match &mut frame.payload {
            Some(payload) if input.below(2) == 1 => {
                let index = input.below(payload.blocks.len());
                input.damage(&mut payload.blocks[index]);
                payload.blocks[index].resize(payload.plan.block_bytes, 0);
            }
            _ => input.damage(&mut frame.control),
        }
        frame.control.truncate(MAX_CONTROL_BYTES);
        bed.broadcast(None, &frame);
        keep_silent(&mut bed, &frame);
        if input.is_empty() {
            break;
        }
    }
    run(&mut bed, 500);
}

/// Lets as much time pass as `frame` takes, with nobody sending.
fn keep_silent(bed: &mut Testbed, frame: &Frame) {
    let until_s = bed.now_s + frame.seconds(&bed.profile);
    while bed.now_s <= until_s {
        bed.step(|_, _| false);
    }
}

/// A network interface on which nothing is sent.
struct Idle;

impl PacketPort for Idle {
    fn take(&mut self, _: &mut [u8]) -> io::Result<Option<usize>> {
        Ok(None)
    }

    fn deliver(&mut self, packet: &[u8]) {
        assert!(packet.len() <= crate::transfer::MAX_PACKET_BYTES);
    }
}

/// A message of a file transfer, framed properly.
fn file_message(input: &mut Input) -> Vec<u8> {
    const NAMES: [&str; 6] = ["a", "../a", "..", "", "b/../../a", "\u{1b}[2J\0\u{202e}"];
    let tag = 1 + input.byte() % 8;
    let mut body = match tag {
        1 => {
            let identity = [&3_u64.to_be_bytes()[..], &[0; 8]].concat();
            let flags = input.byte() % 8;
            [
                &[flags],
                &identity[..usize::from(flags & 4) * 4],
                input.pick(&NAMES).as_bytes(),
            ]
            .concat()
        }
        2 => b"abc".to_vec(),
        4 => blake3::hash(b"abc").as_bytes().to_vec(),
        _ => vec![0; 12],
    };
    if input.below(3) == 2 {
        input.damage(&mut body);
    }
    [&[tag][..], &(body.len() as u16).to_be_bytes(), &body].concat()
}

/// A message of a speed test, framed properly.
fn perf_message(input: &mut Input) -> Vec<u8> {
    const NUMBERS: [f64; 9] = [1.0, 0.0, 2.0, 3.0, 0.1, -1.0, 1e-300, 9e14, f64::NAN];
    let tag = *input.pick(b"Pgdretso");
    let mut body: Vec<u8> = (0..5)
        .flat_map(|_| input.pick(&NUMBERS).to_be_bytes())
        .collect();
    match tag {
        b'P' => body[..8].copy_from_slice(&1_f64.to_be_bytes()),
        b'r' => body.resize(24 + 3 * Profile::default().carriers(), input.byte()),
        b's' => {
            body =
                input.damage_text(&serde_json::to_string(&Surveyor::new(192e3).finish()).unwrap())
        }
        _ => {}
    }
    if input.below(8) == 7 {
        input.damage(&mut body);
    }
    [&[tag], &(body.len() as u32).to_be_bytes()[1..], &body].concat()
}

fn perf(input: &mut Input) -> Perf<'static> {
    let directions = match input.below(3) {
        0 => return Perf::listener(false, false, &Profile::default(), drop),
        1 => vec![Direction::Forward],
        _ => vec![Direction::Reverse],
    };
    let plan = Plan {
        directions,
        seconds: 0.5,
        interval_s: 0.1,
        survey: input.below(2) == 1,
    };
    Perf::caller(plan, &Profile::default(), drop)
}

/// An application whose peer connects properly and then says anything at all.
pub fn stream(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let folder = tempdir().unwrap();
    let (inbox, source) = (folder.path().join("inbox"), folder.path().join("source"));
    fs::write(&source, [1; 3000]).unwrap();
    let (service, application): (_, Box<dyn Application>) = match input.below(6) {
        4 | 5 => (Service::Perf, Box::new(perf(input))),
        0 => (Service::Packets, Box::new(Tunnel::new(Idle))),
        1 => (
            Service::Files,
            Box::new(FileSender::new(vec![Source::file(&source).unwrap()])),
        ),
        _ => (
            Service::Files,
            Box::new(FileReceiver::new(&inbox, ReceiveOptions::default()).unwrap()),
        ),
    };
    let mut configs = pair();
    configs
        .iter_mut()
        .for_each(|config| config.service = service);
    let mut bed = Testbed::new(configs, Faults::default(), 1);
    let mut application = Some(application);
    let mut step = |end: usize, link: &mut Link| {
        if end == 0 {
            link.read(&mut [0; 4096]);
            if link.is_connected() && !input.is_empty() {
                let mut message = match service {
                    Service::Perf => perf_message(input),
                    _ => file_message(input),
                };
                if input.below(16) == 15 {
                    input.damage(&mut message);
                }
                link.write(&message);
            }
        } else if let Some(running) = &mut application {
            let flow = running.poll(link).map_err(|error| error.to_string());
            let label = running.progress().map(|progress| progress.label);
            for text in label.iter().chain(flow.as_ref().err()) {
                assert!(!text.contains(char::is_control), "{text:?}");
            }
            application.take_if(|_| flow != Ok(Flow::Continue));
        }
        true
    };
    (0..600).for_each(|_| bed.step(&mut step));
    for entry in fs::read_dir(folder.path()).unwrap() {
        assert!(
            [&inbox, &source].contains(&&entry.unwrap().path()),
            "a file left the inbox"
        );
    }
}
