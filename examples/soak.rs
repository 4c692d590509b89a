//! Moves one large file over a simulated wire whose line changes, cuts out and drops samples, and
//! kills one end or the other now and then. It fails unless the copy is exact.
//!
//! `cargo run --release --example soak -- MEGABYTES [SEED]`

use std::fs::{self, File};
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use polarline::line::{Conditions, Line, Wire};
use polarline::link::{Application, ApplicationError, Key, LinkConfig, Modem, ModemConfig};
use polarline::phy::Profile;
use polarline::runtime::{Station, simulate};
use polarline::transfer::{FileReceiver, FileSender, ReceiveOptions, Source};
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

type Result<T> = std::result::Result<T, ApplicationError>;

/// One end: what its process would hold.
type End = (Modem, Box<dyn Application>);

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1).map(|word| word.parse::<u64>());
    let megabytes = arguments.next().ok_or("usage: soak MEGABYTES [SEED]")??;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(arguments.next().unwrap_or(Ok(1))?);
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    let mut original = File::create(folder.join("file"))?;
    let mut chunk = vec![0; 10_000];
    for _ in 0..100 * megabytes {
        rng.fill(&mut chunk[..]);
        original.write_all(&chunk)?;
    }

    let profile = Profile::default();
    let mut conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    conditions.seed = rng.random();
    let mut wire = Wire::new(&Line::load("household")?, &conditions, 2)?;
    let (mut sender, mut receiver) = (
        start(0, folder, rng.random())?,
        start(1, folder, rng.random())?,
    );
    let (mut kills, mut cuts, mut is_done) = (0, 0, false);
    while !is_done {
        let name = Line::presets()
            .choose(&mut rng)
            .ok_or("no built-in lines")?;
        let snr_db = if rng.random_bool(0.1) {
            rng.random_range(-3.0..15.0)
        } else {
            rng.random_range(20.0..45.0)
        };
        wire.change(&Line::load(name)?, Some(snr_db))?;
        let cut_s = if rng.random_bool(0.25) {
            rng.random_range(0.1..12.0)
        } else {
            0.0
        };
        cuts += u32::from(cut_s > 0.0);
        let mut stations = [
            Station::new(sender.0, &mut *sender.1),
            Station::new(receiver.0, &mut *receiver.1),
        ];
        is_done = run_spell(&mut wire, &mut stations, cut_s, &mut rng)?;
        [sender.0, receiver.0] = stations.map(|station| station.modem);

        let sent_mb = sender
            .1
            .progress()
            .map_or(0.0, |progress| progress.done_bytes as f64 / 1e6);
        println!(
            "{:8.0} s {sent_mb:8.1} MB  {name:<11} {snr_db:4.0} dB  {cuts} cuts, {kills} kills, {}",
            wire.seconds(),
            memory()
        );
        if !is_done && rng.random_bool(0.15) {
            let index = kills % 2;
            *[&mut sender, &mut receiver][index] = start(index, folder, rng.random())?;
            kills += 1;
        }
    }

    let hash = |name| -> Result<_> {
        Ok(blake3::Hasher::new()
            .update_reader(File::open(folder.join(name))?)?
            .finalize())
    };
    if hash("file")? != hash("inbox/file")? || fs::read_dir(folder.join("inbox"))?.count() != 1 {
        return Err("the inbox does not hold exactly the file".into());
    }
    let goodput_kbps = 8e3 * megabytes as f64 / wire.seconds();
    println!(
        "{megabytes} MB intact at {goodput_kbps:.0} kbit/s, through {cuts} cuts and {kills} kills; {}",
        memory()
    );
    Ok(())
}

/// Starts the sender (0) or the receiver (1).
fn start(index: usize, folder: &Path, seed: u64) -> Result<End> {
    let (mut link, application): (_, Box<dyn Application>) = if index == 0 {
        (
            LinkConfig::caller(),
            Box::new(FileSender::new(vec![Source::file(folder.join("file"))?])),
        )
    } else {
        let mut options = ReceiveOptions::default();
        options.max_bytes = u64::MAX;
        (
            LinkConfig::listener(),
            Box::new(FileReceiver::new(folder.join("inbox"), options)?),
        )
    };
    link.key = Some(Key::from_bytes([7; 32]));
    // A line too bad to carry anything may follow a cut.
    link.timeout_s = 300.0;
    Ok((
        Modem::new(ModemConfig::new(Profile::default(), link.with_seed(seed)))?,
        application,
    ))
}

/// Runs one line for a while, cut at first for `cut_s`. Says whether the sender is done.
fn run_spell(
    wire: &mut Wire,
    stations: &mut [Station],
    cut_s: f64,
    rng: &mut Xoshiro256PlusPlus,
) -> Result<bool> {
    let mended_s = wire.seconds() + cut_s;
    let end_s = mended_s + rng.random_range(5.0..60.0);
    let mut next_drop_s = wire.seconds() + rng.random_range(0.0..30.0);
    simulate(wire, stations, |wire, stations| {
        wire.set_cut(wire.seconds() < mended_s);
        if wire.seconds() > next_drop_s {
            wire.drop_samples(rng.random_range(0..2), rng.random_range(-4000..4000));
            next_drop_s += rng.random_range(0.0..30.0);
        }
        if stations[0].done || wire.seconds() > end_s {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    Ok(stations[0].done)
}

/// This process's memory, where the system tells.
fn memory() -> String {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map_or("unknown", str::trim)
    };
    format!("memory {} (peak {})", field("VmRSS:"), field("VmHWM:"))
}
