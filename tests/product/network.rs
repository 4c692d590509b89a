//! Several `raw:-,-` modems as separate processes on one wire, kept in step by their samples.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::patch::{LATENCY, RATE_HZ};
use crate::support::{Running, Scratch, eventually, has_tools, json_lines, stdout};

const HELD_BACK: usize = 1024;
const STEP: usize = 1000;
/// The gain from one modem to the next, and the peak of the noise: an SNR of about 30 dB.
const GAIN: f32 = 0.3;
const NOISE: f32 = 0.005;
const MAX_SECONDS: usize = 90;

struct Modem {
    process: Child,
    /// Samples on their way to its input.
    arriving: VecDeque<f32>,
    owed: usize,
    has_ended: bool,
}

/// Modems in a row. Each hears itself and those next to it, and no others.
struct Row<'a> {
    scratch: &'a Scratch,
    modems: Vec<Modem>,
    rng: Xoshiro256PlusPlus,
}

impl<'a> Row<'a> {
    fn new(scratch: &'a Scratch, commands: &[&str]) -> Self {
        let start = |(index, command): (usize, &&str)| {
            let log = File::create(scratch.path(&format!("{index}.log"))).unwrap();
            let mut command =
                scratch.polarline(&format!("{command} --device raw:-,- --rate {RATE_HZ}"));
            Modem {
                process: command
                    .stdin(Stdio::piped())
                    .stdout(Stdio::piped())
                    .stderr(log)
                    .spawn()
                    .unwrap(),
                arriving: vec![0.0; LATENCY + STEP].into(),
                owed: 0,
                has_ended: false,
            }
        };
        Self {
            scratch,
            modems: commands.iter().enumerate().map(start).collect(),
            rng: Xoshiro256PlusPlus::seed_from_u64(1),
        }
    }

    fn log(&self, index: usize) -> String {
        String::from_utf8(self.scratch.read(&format!("{index}.log"))).unwrap()
    }

    #[track_caller]
    fn run_until(&mut self, mut is_done: impl FnMut(&Self) -> bool) {
        for _ in 0..MAX_SECONDS * RATE_HZ / STEP {
            if is_done(self) {
                return;
            }
            self.step();
        }
        let logs: Vec<String> = (0..self.modems.len())
            .map(|index| self.log(index))
            .collect();
        panic!("out of line time:\n{}", logs.join("\n"));
    }

    /// Runs until these modems have exited, which they must do with success.
    #[track_caller]
    fn finish(&mut self, indices: &[usize]) {
        self.run_until(|row| indices.iter().all(|&index| row.modems[index].has_ended));
        for &index in indices {
            assert!(
                self.modems[index].process.wait().unwrap().success(),
                "{}",
                self.log(index)
            );
        }
    }

    fn step(&mut self) {
        for modem in &mut self.modems {
            let noisy = |x: f32| (x + self.rng.random_range(-NOISE..NOISE)).to_le_bytes();
            let bytes: Vec<u8> = modem.arriving.drain(..STEP).flat_map(noisy).collect();
            let _ = modem.process.stdin.as_mut().unwrap().write_all(&bytes);
            modem.owed += STEP;
        }
        let sent: Vec<Vec<f32>> = self.modems.iter_mut().map(Modem::drain).collect();
        for (index, modem) in self.modems.iter_mut().enumerate() {
            let heard = &sent[index.saturating_sub(1)..sent.len().min(index + 2)];
            let sum = |at: usize| GAIN * heard.iter().map(|samples| samples[at]).sum::<f32>();
            modem.arriving.extend((0..sent[index].len()).map(sum));
        }
    }

    /// The port that the TNC at `index` listens on.
    fn port(&self, index: usize) -> u16 {
        let port = |log: String| {
            log.split_once("127.0.0.1:")?
                .1
                .split_once('\n')?
                .0
                .parse()
                .ok()
        };
        eventually(|| port(self.log(index))).unwrap()
    }
}

impl Modem {
    fn drain(&mut self) -> Vec<f32> {
        let count = self.owed.saturating_sub(HELD_BACK);
        self.owed -= count;
        let mut bytes = Vec::new();
        let output = self.process.stdout.as_mut().unwrap();
        output
            .take(4 * count as u64)
            .read_to_end(&mut bytes)
            .unwrap();
        self.has_ended |= bytes.len() < 4 * count;
        bytes.resize(4 * count, 0);
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&x| f32::from_le_bytes(x))
            .collect()
    }
}

impl Drop for Modem {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn a_keyed_file_crosses_a_relay_that_has_no_key() {
    let scratch = Scratch::new();
    scratch.succeeds("keygen key");
    let file = scratch.random_file("file", 60_000);
    let commands = [
        "send file --key key",
        "relay",
        "receive --once --dir inbox --key key",
    ];
    Row::new(&scratch, &commands).finish(&[0, 2]);
    assert!(scratch.read("inbox/file") == file);
}

#[test]
fn one_receiver_serves_two_senders_that_cannot_hear_each_other() {
    let scratch = Scratch::new();
    let files =
        [("left", 150_000), ("right", 150_001)].map(|(name, size)| scratch.random_file(name, size));
    let commands = [
        "send left --id 1 --to 2",
        "receive --dir inbox --id 2",
        "send right --id 3 --to 2",
    ];
    Row::new(&scratch, &commands).finish(&[0, 2]);
    assert!([scratch.read("inbox/left"), scratch.read("inbox/right")] == files);
}

#[test]
fn stations_gives_the_route_to_each() {
    let scratch = Scratch::new();
    let mut row = Row::new(
        &scratch,
        &["stations --json", "relay --id 2", "receive --id 3"],
    );
    row.finish(&[0]);
    let rows = row.log(0);
    let rows: Vec<serde_json::Value> = rows
        .lines()
        .filter_map(|x| serde_json::from_str(x).ok())
        .collect();
    let brief = |x: &serde_json::Value| format!("{} {} {}", x["address"], x["command"], x["via"]);
    assert_eq!(
        rows.iter().map(brief).collect::<Vec<_>>(),
        ["2 \"relay\" []", "3 \"files\" [2]"]
    );
    let [near_bps, far_bps] = [0, 1].map(|index| rows[index]["rate_bps"].as_f64().unwrap());
    assert!(
        (0.4..0.55).contains(&(far_bps / near_bps)) && rows[1]["snr_db"].as_f64().unwrap() > 20.0
    );
}

#[test]
fn a_frame_from_kissutil_reaches_every_other_station() {
    if !has_tools(&["kissutil"]) {
        return;
    }
    let scratch = Scratch::new();
    let mut row = Row::new(&scratch, &["kiss --listen 0 -v"; 3]);
    fs::create_dir(scratch.path("heard")).unwrap();
    fs::create_dir(scratch.path("outbox")).unwrap();
    let kissutil = |index: usize, options: &str| {
        let mut command = scratch.tool(
            "kissutil",
            &format!("-h 127.0.0.1 -p {} {options}", row.port(index)),
        );
        Running::start(command.stdin(Stdio::piped()))
    };
    let _clients = [kissutil(0, "-f outbox"), kissutil(2, "-o heard")];
    let mut middle = TcpStream::connect(("127.0.0.1", row.port(1))).unwrap();
    middle.set_nonblocking(true).unwrap();
    let mut steps = 0..8 * RATE_HZ / STEP;
    row.run_until(|row| {
        steps.next().is_none() && (0..3).all(|index| row.log(index).contains("attached"))
    });

    scratch.write("frame", "N0CALL>APRS:>over the mains\n");
    fs::rename(scratch.path("frame"), scratch.path("outbox/frame")).unwrap();
    eventually(|| (!scratch.path("outbox/frame").exists()).then_some(())).unwrap();
    let mut bytes = Vec::new();
    let heard = || {
        fs::read_dir(scratch.path("heard"))
            .unwrap()
            .map(|x| fs::read_to_string(x.unwrap().path()).unwrap())
    };
    row.run_until(|_| {
        let _ = middle.read_to_end(&mut bytes);
        bytes.ends_with(b"over the mains\xC0")
            && heard().any(|x| x.contains("N0CALL>APRS:>over the mains"))
    });
    assert!(bytes.starts_with(&[0xC0, 0]) && heard().count() == 1);
}

#[test]
fn loopback_runs_a_network_from_a_file_and_names_its_faults() {
    let scratch = Scratch::new();
    let text = "warm_up_s = 7\nseconds = 3\n[[station]]\nname = 'host'\ncount = 2\n\
        [[station]]\nname = 'between'\nrole = 'relay'\n\
        [[path]]\nbetween = ['host1', 'host2']\ncut = true\n\
        [[flow]]\nfrom = 'host1'\nto = 'host2'\nkind = 'ping'\n";
    scratch.write("net.toml", text);
    let picture = stdout(&scratch.succeeds("loopback --network net.toml"));
    assert!(
        picture.contains("host1 → between → host2: ping"),
        "{picture}"
    );
    let record = &json_lines(&scratch.succeeds("loopback --network pair --seconds 3 --json"))[0];
    assert!(record["goodput_bps"].as_f64().unwrap() > 150e3);

    scratch.write("net.toml", text.replace("to = 'host2'", "to = 'host3'"));
    let message = scratch.fails("loopback --network net.toml", 1);
    assert!(
        message.contains("host3") && message.contains("14"),
        "{message}"
    );
}
