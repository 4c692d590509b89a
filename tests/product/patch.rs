//! A patch lead between `raw:-,-` modems, with a fault in it. It keeps the processes in step by
//! their samples alone, so it also holds them to the contract: one sample out for each that goes
//! in, with no more than 1,024 held back.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Output, Stdio};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::Scratch;

pub const RATE_HZ: usize = 192_000;
/// From one modem's output to the next one's input: 12.5 ms.
pub const LATENCY: usize = 2400;
const HELD_BACK: usize = 1024;
/// Not a divisor of anything that the modem uses.
const STEP: usize = 1000;
/// Peak of the uniform noise added, 40 dB under a burst.
const NOISE: f32 = 0.003;
const MAX_SECONDS: usize = 120;

struct End {
    process: Child,
    log: String,
    /// Samples on their way to this end's input.
    arriving: VecDeque<f32>,
    owed: usize,
    ended: bool,
}

/// Runs each command, the output of each leading to the input of the next and the last to the
/// first, until all have exited. `fault` gets the sender's number and may change what it sent.
pub fn join<const N: usize>(
    scratch: &Scratch,
    commands: [&str; N],
    mut fault: impl FnMut(usize, &mut Vec<f32>),
) -> [Output; N] {
    let mut ends: [End; N] =
        std::array::from_fn(|index| End::start(scratch, commands[index], index));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..MAX_SECONDS * RATE_HZ / STEP {
        for end in &mut ends {
            end.feed(&mut rng);
        }
        for index in 0..N {
            let mut sent = ends[index].drain();
            fault(index, &mut sent);
            ends[(index + 1) % N].arriving.extend(sent);
        }
        if ends.iter().all(|end| end.ended) {
            break;
        }
    }
    ends.map(|end| Output {
        status: end.process.wait_with_output().unwrap().status,
        stdout: Vec::new(),
        stderr: scratch.read(&end.log),
    })
}

impl End {
    fn start(scratch: &Scratch, command: &str, index: usize) -> Self {
        let log = format!("log-{index}");
        let mut command = scratch.polarline(&format!("{command} --device raw:-,-"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command.stderr(File::create(scratch.path(&log)).unwrap());
        Self {
            process: command.spawn().unwrap(),
            log,
            arriving: vec![0.0; LATENCY].into(),
            owed: 0,
            ended: false,
        }
    }

    fn feed(&mut self, rng: &mut Xoshiro256PlusPlus) {
        let mut heard =
            || self.arriving.pop_front().unwrap_or(0.0) + rng.random_range(-NOISE..NOISE);
        let bytes: Vec<u8> = (0..STEP)
            .flat_map(|_| heard().clamp(-1.0, 1.0).to_le_bytes())
            .collect();
        // A modem that has exited takes no more.
        let _ = self.process.stdin.as_mut().unwrap().write_all(&bytes);
        self.owed += STEP;
    }

    fn drain(&mut self) -> Vec<f32> {
        let count = self.owed.saturating_sub(HELD_BACK);
        self.owed -= count;
        let mut bytes = Vec::new();
        let output = self.process.stdout.as_mut().unwrap();
        self.ended |= output
            .take(4 * count as u64)
            .read_to_end(&mut bytes)
            .unwrap()
            < 4 * count;
        bytes.resize(4 * count, 0);
        bytes
            .as_chunks()
            .0
            .iter()
            .map(|&sample| f32::from_le_bytes(sample))
            .collect()
    }
}

/// An output that mutes itself on silence, and takes `wake_ms` to come back.
pub fn gate(wake_ms: usize) -> impl FnMut(usize, &mut Vec<f32>) {
    let mut states = [(0, 0); 2];
    move |sender, samples| {
        let (silent_for, awake_for) = &mut states[sender];
        for sample in samples {
            *silent_for = if *sample == 0.0 { *silent_for + 1 } else { 0 };
            *awake_for = if *silent_for > 200 { 0 } else { *awake_for + 1 };
            if *awake_for < wake_ms * RATE_HZ / 1000 {
                *sample = 0.0;
            }
        }
    }
}

/// An output that throws away the last `cut_ms` of each burst, which delays it by as much.
pub fn early_stop(cut_ms: usize) -> impl FnMut(usize, &mut Vec<f32>) {
    let mut states = [(); 2].map(|()| (0, VecDeque::from(vec![0.0; cut_ms * RATE_HZ / 1000])));
    move |sender, samples| {
        let (silent_for, buffer) = &mut states[sender];
        for sample in samples {
            *silent_for = if *sample == 0.0 { *silent_for + 1 } else { 0 };
            if *silent_for == 20 {
                buffer.iter_mut().for_each(|held| *held = 0.0);
            }
            buffer.push_back(*sample);
            *sample = buffer.pop_front().unwrap();
        }
    }
}
