//! Disks that stall, fail or lack features, and logs that nobody reads.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::process::Command;
use std::sync::LazyLock;
use std::time::Duration;

use crate::cable::{Cable, WIRE};
use crate::support::{Running, Scratch, available, exited, has_tools, stderr};
use crate::{mocks, patch};

static DISK: LazyLock<Option<String>> = LazyLock::new(|| mocks::build("mocks/disk.c", &[]));

/// A cable whose folder `disk` is the mock's.
fn bench() -> Option<Cable> {
    let cable = DISK.as_ref().and_then(|_| Cable::lay(192_000, 1))?;
    fs::create_dir(cable.scratch.path("disk")).unwrap();
    Some(cable)
}

fn on_disk(cable: &Cable, arguments: &str) -> Command {
    let mut command = cable.polarline(&format!("{arguments} {WIRE} --buffer 40"));
    command.env("LD_PRELOAD", DISK.as_ref().unwrap());
    command.env("DISK", cable.scratch.path("disk"));
    command
}

#[test]
fn a_disk_that_stalls_for_5_s_loses_no_sample_and_no_byte() {
    let Some(cable) = bench() else { return };
    let scratch = &cable.scratch;
    // More than the sender opens ahead, so that its reading stalls too.
    fs::create_dir(scratch.path("disk/out")).unwrap();
    let names = (0..30).map(|n| format!("out/{n:02}"));
    let files: Vec<_> = names.zip(6000..).collect();
    for (name, size) in &files {
        scratch.random_file(&format!("disk/{name}"), *size);
    }
    let receive = "receive -v --once --dir disk/inbox --record disk/heard.wav";
    let receiver = Running::start(on_disk(&cable, receive).env("DISK_SYNC_MS", "30"));
    receiver.wait_for_log("running on");
    let sender = Running::start(&mut on_disk(&cable, "send disk/out"));
    receiver.wait_for_log("connected");
    scratch.write("disk.stall", "");
    std::thread::sleep(Duration::from_secs(5));
    assert!(!scratch.path("disk/inbox/out/29").exists());
    fs::remove_file(scratch.path("disk.stall")).unwrap();

    for end in [sender, receiver] {
        let log = stderr(&exited(end.wait(), 0));
        assert!(!log.contains("overrun") && !log.contains("gap"), "{log}");
    }
    // The recording holds every frame, or the files could not be had from it.
    scratch.succeeds("receive --once --dir replayed --device file:disk/heard.wav");
    for (name, _) in &files {
        let sent = scratch.read(&format!("disk/{name}"));
        assert!(scratch.read(&format!("disk/inbox/{name}")) == sent);
        assert!(scratch.read(&format!("replayed/{name}")) == sent);
    }
}

#[test]
fn four_hundred_files_arrive_while_nobody_reads_the_log() {
    let Some(cable) = bench() else { return };
    fs::create_dir(cable.scratch.path("many")).unwrap();
    (0..400).for_each(|n| cable.scratch.write(&format!("many/{n}"), n.to_string()));
    let (_unread, mut log) = std::io::pipe().unwrap();
    // This leaves 4 KiB of a pipe's 64.
    log.write_all(&[b'\n'; 60 << 10]).unwrap();
    let mut receive = on_disk(&cable, "receive -vv --dir disk");
    let receiver = Running::start_with(&mut receive, log.try_clone().unwrap(), log);
    exited(Running::start(&mut on_disk(&cable, "send many")).wait(), 0);
    assert!(
        (0..400).all(|n| cable.scratch.read(&format!("disk/many/{n}")) == n.to_string().as_bytes())
    );
    drop(receiver);
}

#[test]
fn a_file_is_confirmed_only_once_its_name_is_on_the_disk() {
    let Some(cable) = bench() else { return };
    let scratch = &cable.scratch;
    fs::create_dir_all(scratch.path("top/sub")).unwrap();
    scratch.write("top/sub/file", "text");
    scratch.write("other", "text");
    let _receiver = Running::start(&mut on_disk(&cable, "receive --dir disk/new/inbox"));
    exited(Running::start(&mut on_disk(&cable, "send top")).wait(), 0);
    let durable = String::from_utf8(scratch.read("disk.durable")).unwrap();
    let durable: HashSet<_> = durable.lines().map(std::path::Path::new).collect();
    let file = scratch.path("disk/new/inbox/top/sub/file");
    for path in file.ancestors().take(5) {
        assert!(durable.contains(path), "a power cut would lose {path:?}");
    }

    scratch.write("disk.broken", "");
    let refused = Running::start(&mut on_disk(&cable, "send other")).wait();
    assert!(stderr(&exited(refused, 1)).contains("cannot store it"));
}

/// A real exFAT file system through FUSE, in the folder `stick`.
struct Stick(Scratch);

impl Stick {
    fn plug_in() -> Option<Self> {
        has_tools(&["mkfs.exfat", "mount.exfat-fuse"]).then_some(())?;
        let stick = Self(Scratch::new());
        let image = fs::File::create(stick.0.path("image")).unwrap();
        image.set_len(8 << 20).unwrap();
        fs::create_dir(stick.0.path("stick")).unwrap();
        exited(stick.0.tool("mkfs.exfat", "image").output().unwrap(), 0);
        let mut mount = stick.0.tool("mount", "-t exfat-fuse -o loop image stick");
        let is_mounted = Running::start(&mut mount).wait().status.success();
        available(is_mounted, "the privilege to mount").then_some(stick)
    }
}

impl Drop for Stick {
    fn drop(&mut self) {
        let _ = self.0.tool("umount", "--lazy stick").output();
    }
}

#[test]
fn exfat_takes_files_and_keys_and_nothing_is_replaced() {
    let Some(stick) = Stick::plug_in() else {
        return;
    };
    let scratch = &stick.0;
    scratch.write("stick/TAKEN", "mine");
    assert!(fs::hard_link(scratch.path("stick/TAKEN"), scratch.path("stick/link")).is_err());
    fs::create_dir_all(scratch.path("12:30")).unwrap();
    for name in ["taken", "12:30/what?.txt"] {
        scratch.write(name, name);
    }
    let commands = ["send taken 12:30", "receive --once --dir stick"];
    for end in patch::join(scratch, commands, |_, _| {}) {
        exited(end, 0);
    }
    assert_eq!(scratch.read("stick/TAKEN"), b"mine");
    assert_eq!(scratch.read("stick/taken (1)"), b"taken");
    assert_eq!(scratch.read("stick/12_30/what_.txt"), b"12:30/what?.txt");
    assert_eq!(fs::read_dir(scratch.path("stick")).unwrap().count(), 3);

    scratch.succeeds("keygen stick/key");
    let key = scratch.read("stick/key");
    assert!(key.starts_with(b"polarline-key-"));
    let refusal = scratch.fails("keygen stick/key", 1);
    assert!(refusal.contains("already exists") && scratch.read("stick/key") == key);
}
