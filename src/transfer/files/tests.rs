use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex};

use proptest::prelude::*;
use tempfile::{TempDir, tempdir};

use super::message::{Identity, Message, Offer};
use super::name::{safe_name, safe_path};
use super::*;
use crate::device::RealTime;
use crate::link::testbed::{Faults, Testbed, noise, pair};
use crate::link::{Application, Flow};

/// A sender and a receiver on a testbed, each stopping as its process would.
struct Desk {
    bed: Testbed,
    folder: TempDir,
    ends: [Box<dyn Application>; 2],
    /// Each end's result and when it came.
    exits: [Option<(Result<(), String>, f64)>; 2],
    reports: Arc<Mutex<Vec<FileReport>>>,
    names: Vec<&'static str>,
    max_bytes: u64,
}

impl Desk {
    fn new(files: &[(&'static str, usize)], faults: Faults, seed: u64) -> Self {
        let folder = tempdir().unwrap();
        for (index, (name, size)) in files.iter().enumerate() {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, noise(index as u64, *size)).unwrap();
        }
        let mut desk = Self {
            bed: Testbed::new(pair(), faults, seed),
            folder,
            ends: [0, 1].map(|_| Box::new(FileSender::new(Vec::new())) as _),
            exits: [None, None],
            reports: Arc::default(),
            names: files.iter().map(|file| file.0).collect(),
            max_bytes: 1 << 20,
        };
        desk.start(0);
        desk.start(1);
        desk
    }

    fn clean(files: &[(&'static str, usize)]) -> Self {
        Self::new(
            files,
            Faults {
                latency_s: 0.01,
                ..Faults::default()
            },
            1,
        )
    }

    fn inbox(&self) -> std::path::PathBuf {
        self.folder.path().join("inbox")
    }

    fn start(&mut self, end: usize) {
        self.bed.restart(end, pair()[end].clone());
        self.exits[end] = None;
        self.ends[end] = if end == 0 {
            let sources = self.names.iter().flat_map(|name| {
                let path = self.folder.path().join(name);
                match path.is_dir() {
                    true => Source::folder(path, None).unwrap(),
                    false => vec![Source::file(path).unwrap()],
                }
            });
            let reports = self.reports.clone();
            Box::new(
                FileSender::new(sources.collect())
                    .on_file(move |x| reports.lock().unwrap().push(x.clone())),
            )
        } else {
            let options = ReceiveOptions {
                once: true,
                max_bytes: self.max_bytes,
            };
            Box::new(FileReceiver::new(self.inbox(), options).unwrap())
        };
    }

    fn run_until(&mut self, mut stop: impl FnMut(&Self) -> bool) {
        while !stop(self) && self.exits.contains(&None) {
            let now_s = self.bed.now_s;
            // Line time must not run away from the threads that read streams and write to the disk.
            if self
                .bed
                .stations
                .iter()
                .all(|x| x.node.link().is_connected() && x.node.link().is_quiet())
                && self.bed.stations[0].node.link().is_delivered()
            {
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
            assert!(now_s < 600.0, "stalled");
            self.bed.step(|end, link| {
                if self.exits[end].is_none() {
                    let flow = self.ends[end].poll(link).map_err(|error| error.to_string());
                    self.exits[end] = (flow != Ok(Flow::Continue)).then(|| (flow.map(drop), now_s));
                }
                self.exits[end].is_none()
            });
        }
    }

    fn run(&mut self) -> [Result<(), String>; 2] {
        self.run_until(|_| false);
        self.exits.clone().map(|exit| exit.unwrap().0)
    }

    fn stored(&self) -> Vec<String> {
        let entries = fs::read_dir(self.inbox()).unwrap();
        let mut names: Vec<_> = entries
            .map(|x| x.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    fn holds(&self, stored: &str, original: &str) -> bool {
        fs::read(self.inbox().join(stored)).ok() == fs::read(self.folder.path().join(original)).ok()
    }
}

const BOTH_SUCCEED: [Result<(), String>; 2] = [Ok(()), Ok(())];

#[test]
fn small_files_all_go_in_the_frame_after_the_hello() {
    let mut desk = Desk::clean(&[("a", 3000), ("b", 0), ("c", 1)]);
    assert_eq!(desk.run(), BOTH_SUCCEED);
    assert_eq!(desk.stored(), ["a", "b", "c"]);
    assert!(desk.names.iter().all(|name| desk.holds(name, name)));
    let data_frames = desk.bed.stations[0]
        .log
        .iter()
        .map(|x| x.1.payload.is_some());
    assert!(data_frames.take(3).eq([false, true, false]));
    let report = desk.reports.lock().unwrap()[0].clone();
    assert_eq!(report.blake3, blake3::hash(&noise(0, 3000)).to_string());
}

#[test]
fn the_receiver_repeats_a_lost_confirmation_and_outlives_a_lost_goodbye() {
    for lost_from in [1, 0] {
        let mut desk = Desk::clean(&[("a", 3000)]);
        desk.run_until(|desk| desk.bed.stations[1 - lost_from].log.len() == 2);
        desk.bed.faults.cut = true;
        desk.run_until(|desk| desk.bed.stations[lost_from].log.len() == 3 - lost_from);
        desk.bed.faults.cut = false;
        assert_eq!(desk.run(), BOTH_SUCCEED);
        assert!(desk.bed.now_s < 4.0);
    }
}

#[test]
fn a_taken_name_is_left_alone_and_a_copy_is_not_sent_again() {
    let mut desk = Desk::clean(&[("a.txt", 500_000)]);
    fs::write(desk.inbox().join("a.txt"), "mine").unwrap();
    assert_eq!(desk.run(), BOTH_SUCCEED);
    let first_s = desk.bed.now_s;
    (0..2).for_each(|end| desk.start(end));
    assert_eq!(desk.run(), BOTH_SUCCEED);
    assert!(desk.bed.now_s - first_s < first_s / 4.0);
    assert_eq!(desk.stored(), ["a (1).txt", "a.txt"]);
    assert!(desk.holds("a (1).txt", "a.txt"));
    assert_eq!(fs::read(desk.inbox().join("a.txt")).unwrap(), b"mine");
    assert!(
        desk.reports
            .lock()
            .unwrap()
            .iter()
            .all(|report| report.name == "a (1).txt")
    );
}

#[test]
fn either_end_may_be_killed_and_the_transfer_resumes() {
    for victim in [0, 1] {
        let mut desk = Desk::clean(&[("a", 1000), ("b", 600_000)]);
        desk.run_until(|desk| desk.bed.now_s > 12.0);
        assert!(!desk.inbox().join("b").exists());
        desk.start(victim);
        assert_eq!(desk.run(), BOTH_SUCCEED);
        assert_eq!(desk.stored(), ["a", "b"]);
        assert!(desk.holds("b", "b"));
        assert!(desk.reports.lock().unwrap().last().unwrap().resumed_bytes > 250_000);
        assert!(desk.bed.now_s < 30.0, "{}", desk.bed.now_s);
    }
}

#[test]
fn a_stale_part_costs_a_second_try_and_no_wrong_byte() {
    let mut desk = Desk::clean(&[("a", 400_000)]);
    desk.run_until(|desk| desk.bed.now_s > 8.0);
    let mut changed = noise(0, 400_000);
    changed[100_000] ^= 1;
    fs::write(desk.folder.path().join("a"), changed).unwrap();
    desk.start(0);
    assert_eq!(desk.run(), BOTH_SUCCEED);
    assert_eq!(desk.stored(), ["a"]);
    assert!(desk.holds("a", "a"));
}

#[test]
fn a_file_over_the_limit_is_refused_at_both_ends_and_the_rest_arrive() {
    let mut desk = Desk::clean(&[("big", 2 << 20), ("small", 10)]);
    for result in desk.run() {
        assert!(
            result
                .as_ref()
                .unwrap_err()
                .contains("big was refused: it is over"),
            "{result:?}"
        );
    }
    assert_eq!(desk.stored(), ["small"]);
    assert!(desk.bed.now_s < 4.0);
}

#[test]
fn an_endless_stream_is_stopped_at_the_limit_and_leaves_nothing() {
    let mut desk = Desk::clean(&[]);
    desk.max_bytes = 50_000;
    desk.start(1);
    desk.ends[0] = Box::new(FileSender::new(vec![Source::stream(
        "zeros",
        std::io::repeat(0),
    )]));
    assert!(
        desk.run()
            .iter()
            .all(|result| result.as_ref().unwrap_err().contains("size limit"))
    );
    assert!(desk.stored().is_empty());
}

#[test]
fn a_wrong_hash_leaves_no_file() {
    let mut desk = Desk::clean(&[]);
    let identity = Some(Identity {
        size: 3,
        fingerprint: [0; 8],
    });
    let offer = Offer {
        name: "../a".into(),
        identity,
        last: true,
        afresh: false,
    };
    for message in [
        Message::Offer(offer),
        Message::Data(vec![1; 3]),
        Message::End([0; 32].into()),
    ] {
        desk.bed.link(0).write(&message.to_bytes());
    }
    let mut result = Ok(Flow::Continue);
    while matches!(result, Ok(Flow::Continue)) {
        desk.bed.step(|end, link| {
            if end == 1 {
                result = desk.ends[1].poll(link);
            }
            true
        });
    }
    assert!(
        result
            .unwrap_err()
            .to_string()
            .contains("hash does not match")
    );
    assert!(desk.stored().is_empty());
}

#[test]
fn names_from_the_line_are_made_plain() {
    let cases = [
        ("../../etc/passwd", "passwd"),
        ("/", "unnamed"),
        ("a/..", "unnamed"),
        ("..\\x", "_.._x"),
        (".bash_aliases", "_.bash_aliases"),
        ("\u{1b}[2J\0\n\u{202e}gpj.exe", "_[2J___gpj.exe"),
        (".polarline-1.part", "_.polarline-1.part"),
        ("a<b>:\"c\"|d?*.txt", "a_b___c__d__.txt"),
        ("nul.tar.gz", "_nul.tar.gz"),
        ("COM¹ .txt", "_COM¹ .txt"),
        ("com10", "com10"),
        ("etc. ", "etc._"),
        ("...", "_.._"),
        ("naïve 文件.tar.gz", "naïve 文件.tar.gz"),
    ];
    for (offered, safe) in cases {
        assert_eq!(safe_name(offered), safe);
    }
    assert!(safe_name(&format!("{}.jpg", "é".repeat(500))).ends_with("é.jpg"));
}

#[test]
fn a_folder_keeps_its_structure_and_is_not_sent_twice() {
    let files = [("top/a", 10), ("top/deep/er/a", 90_000), ("top/z", 0)];
    let mut desk = Desk::clean(&files);
    fs::create_dir(desk.folder.path().join("top/empty")).unwrap();
    desk.names = vec!["top"];
    for _ in 0..2 {
        (0..2).for_each(|end| desk.start(end));
        assert_eq!(desk.run(), BOTH_SUCCEED);
    }
    assert!(files.iter().all(|(name, _)| desk.holds(name, name)));
    assert!(desk.inbox().join("top/empty").is_dir());
    let reports = desk.reports.lock().unwrap();
    let names: Vec<_> = reports.iter().map(|report| &*report.name).collect();
    assert_eq!(
        names,
        ["top/a", "top/deep/er/a", "top/empty/", "top/z"].repeat(2)
    );
    assert_eq!(reports[5].resumed_bytes, 90_000);
}

#[cfg(unix)]
#[test]
fn no_link_is_followed_out_of_either_folder() {
    use std::os::unix::fs::symlink;
    let mut desk = Desk::clean(&[("top/sub/a", 10), ("secret", 10)]);
    let [outside, secret] = ["outside", "secret"].map(|name| desk.folder.path().join(name));
    fs::create_dir(&outside).unwrap();
    symlink(secret, desk.folder.path().join("top/link")).unwrap();
    symlink(&outside, desk.inbox().join("top")).unwrap();
    desk.names = vec!["top"];
    desk.start(0);
    assert_eq!(desk.run(), BOTH_SUCCEED);
    assert!(desk.holds("top (1)/sub/a", "top/sub/a"));
    assert_eq!(fs::read_dir(outside).unwrap().count(), 0);
    assert_eq!(desk.reports.lock().unwrap().len(), 1);
}

#[test]
fn a_tree_that_is_too_deep_is_refused_before_anything_is_sent() {
    let folder = tempdir().unwrap();
    fs::create_dir_all(folder.path().join("d/".repeat(70))).unwrap();
    let error = Source::folder(folder.path(), None).err().unwrap();
    assert!(error.to_string().contains("64 folders"), "{error}");
}

#[test]
fn in_real_time_files_still_arrive_and_resume() {
    let mut desk = Desk::clean(&[("a", 1000), ("b", 600_000), ("c", 0)]);
    desk.run_until(|desk| desk.bed.now_s > 12.0);
    (0..2).for_each(|end| desk.start(end));
    let _clock = RealTime::enter();
    assert_eq!(desk.run(), BOTH_SUCCEED);
    assert_eq!(desk.stored(), ["a", "b", "c"]);
    assert!(desk.holds("b", "b"));
}

#[test]
fn a_file_that_is_edited_while_it_is_sent_is_not_stored() {
    let mut desk = Desk::new(&[("a", 300_000)], Faults::default(), 1);
    desk.run_until(|desk| desk.bed.now_s > 2.0);
    let file = fs::OpenOptions::new()
        .write(true)
        .open(desk.folder.path().join("a"))
        .unwrap();
    std::io::Write::write_all(&mut &file, b"edited").unwrap();
    file.set_modified(std::time::UNIX_EPOCH).unwrap();
    desk.run_until(|desk| desk.exits[0].is_some());
    let error = desk.exits[0].clone().unwrap().0.unwrap_err();
    assert!(error.contains("changed while it was being sent"), "{error}");
    assert!(!desk.stored().iter().any(|name| name == "a"));
}

proptest! {
    #![proptest_config(crate::testing::seeded(40))]

    #[test]
    fn any_name_is_one_plain_part(offered in "([./\\\\\u{0}-\u{20}]|.){0,300}") {
        let name = safe_name(&offered);
        prop_assert_eq!(Path::new(&name).file_name(), Some(name.as_ref()));
        prop_assert!(name.len() < 245 && !name.starts_with('.') && !name.contains(char::is_control));
    }

    #[test]
    fn any_path_leads_only_downwards(offered in "(/|/|\\.\\.|[.:\\\\ ]|nul|.){0,40}") {
        let path = safe_path(&offered);
        let is_plain = |part| matches!(part, std::path::Component::Normal(_));
        prop_assert!(Path::new(&path).components().all(is_plain) && !path.is_empty());
        prop_assert!(!path.contains([':', '\\']) && !path.contains("./") && !path.contains("/."));
        prop_assert_eq!(safe_path(&path), path);
    }

    #[test]
    fn a_sender_that_succeeds_has_left_its_files(loss in 0.0..0.25, victim in 0..2usize, kill_s in 0.0..6.0, seed: u64) {
        let faults = Faults { latency_s: 0.02, head_loss: loss, block_loss: loss, mode_changes: 0.3, ..Faults::default() };
        let mut desk = Desk::new(&[("a", 90_000), ("b", 20), ("c", 150_000)], faults, seed);
        desk.run_until(|desk| desk.bed.now_s > kill_s);
        if desk.exits == [None, None] {
            desk.start(victim);
        }
        prop_assert_eq!(desk.run(), BOTH_SUCCEED);
        prop_assert_eq!(desk.stored(), ["a", "b", "c"]);
        prop_assert!(desk.names.iter().all(|name| desk.holds(name, name)));
    }
}
