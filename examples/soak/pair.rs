//! One large file from one station to another, under a key. The copy must be exact.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use polarline::link::{Application, Key, LinkConfig, Modem, ModemConfig};
use polarline::phy::Profile;
use polarline::runtime::Station;
use polarline::transfer::{FileReceiver, FileSender, ReceiveOptions, Source};
use rand::RngExt;

use crate::spell::{self, KILL_SHARE, Spell};
use crate::{Result, Rng, memory};

/// One end: what its process would hold.
type End = (Modem, Box<dyn Application>);

pub fn soak(megabytes: u64, rng: &mut Rng) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    let mut original = File::create(folder.join("file"))?;
    let mut chunk = vec![0; 10_000];
    for _ in 0..100 * megabytes {
        rng.fill(&mut chunk[..]);
        original.write_all(&chunk)?;
    }

    let mut wire = spell::wire(2, rng)?;
    let (mut sender, mut receiver) = (
        start(0, folder, rng.random())?,
        start(1, folder, rng.random())?,
    );
    let (mut kills, mut cuts, mut is_done) = (0, 0, false);
    while !is_done {
        let spell = Spell::begin(&mut wire, rng)?;
        cuts += u32::from(spell.cut_s > 0.0);
        let mut stations = [
            Station::new(sender.0, &mut *sender.1),
            Station::new(receiver.0, &mut *receiver.1),
        ];
        spell.run(&mut wire, &mut stations, rng, drop)?;
        is_done = stations[0].done;
        [sender.0, receiver.0] = stations.map(|station| station.modem);

        let sent_mb = sender
            .1
            .progress()
            .map_or(0.0, |progress| progress.done_bytes as f64 / 1e6);
        println!(
            "{:8.0} s {sent_mb:8.1} MB  {spell}  {cuts} cuts, {kills} kills, {}",
            wire.seconds(),
            memory()
        );
        if !is_done && rng.random_bool(KILL_SHARE) {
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
