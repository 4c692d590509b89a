//! `tun` between two network namespaces of the test's own, over the virtual cable.

use std::fs;
use std::process::{Child, Command, Output, Stdio};

use crate::cable::{Cable, WIRE};
use crate::support::{Running, available, eventually, exited, has_tools, json_lines, stderr};
use crate::transfer::wrapped;

/// An empty network, which lasts as long as the process that holds it.
struct Namespace(Child);

impl Namespace {
    fn new() -> Option<Self> {
        let allowed = Command::new("unshare").args(["--net", "true"]).output();
        let allowed =
            allowed.is_ok_and(|x| x.status.success()) && fs::exists("/dev/net/tun").unwrap();
        available(
            allowed,
            "the privilege to make network namespaces, and /dev/net/tun",
        )
        .then(|| {
            let holder = Command::new("unshare")
                .args(["--net", "cat"])
                .stdin(Stdio::piped())
                .spawn();
            let namespace = Self(holder.unwrap());
            // Until `unshare` has done its work, entering the holder's network would be entering ours.
            let own = fs::read_link("/proc/self/ns/net").unwrap();
            eventually(|| {
                fs::read_link(namespace.path())
                    .ok()
                    .filter(|held| *held != own)
            })
            .unwrap();
            namespace
        })
    }

    fn path(&self) -> String {
        format!("/proc/{}/ns/net", self.0.id())
    }

    fn start(&self, command: &Command) -> Running {
        Running::start(&mut wrapped(
            &["nsenter", &format!("--net={}", self.path())],
            command,
        ))
    }

    fn run(&self, cable: &Cable, program: &str, arguments: &str) -> Output {
        exited(
            self.start(&cable.scratch.tool(program, arguments)).wait(),
            0,
        )
    }

    fn start_tun(&self, cable: &Cable, host: u8) -> Running {
        let addresses = format!("--address 10.7.0.{host}/24 --address fd00:7::{host}/64");
        let tun =
            self.start(&cable.polarline(&format!("tun --name pl0 {addresses} --key key {WIRE}")));
        tun.wait_for_log("pl0 is up");
        tun
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn ping_and_tcp_cross_the_cable_and_survive_a_restart() {
    let (Some(cable), Some(near), Some(far)) =
        (Cable::lay(192_000, 1), Namespace::new(), Namespace::new())
    else {
        return;
    };
    if !has_tools(&["ping", "iperf3", "nsenter"]) {
        return;
    }
    cable.scratch.succeeds("keygen key");
    cable.scratch.random_file("file", 500_000);
    let receiver = cable.start(&format!("receive --once --dir inbox --key key {WIRE}"));
    let sent = cable
        .start(&format!("send file --json --key key {WIRE}"))
        .wait();
    let link_bps = json_lines(&exited(sent, 0))[0]["goodput_bps"]
        .as_f64()
        .unwrap();
    exited(receiver.wait(), 0);

    let (_near_tun, far_tun) = (near.start_tun(&cable, 1), far.start_tun(&cable, 2));
    near.run(&cable, "ping", "-c 1 -w 30 10.7.0.2");
    far.run(&cable, "ping", "-6 -c 1 -w 30 -s 1400 fd00:7::1");

    let listen = "exec iperf3 --server --one-off --forceflush --bind 10.7.0.2 >&2";
    let server = far.start(cable.scratch.tool("sh", "-c").arg(listen));
    server.wait_for_log("listening");
    let report = near.run(&cable, "iperf3", "--client 10.7.0.2 --time 15 --json");
    let report: serde_json::Value = serde_json::from_slice(&report.stdout).unwrap();
    let tcp_bps = report["end"]["sum_received"]["bits_per_second"]
        .as_f64()
        .unwrap();
    println!("TCP {tcp_bps:.0} bit/s, a file {link_bps:.0} bit/s");
    assert!(tcp_bps >= 0.6 * link_bps);

    drop(far_tun);
    let _far_tun = far.start_tun(&cable, 2);
    near.run(&cable, "ping", "-c 1 -w 30 10.7.0.2");
}

#[test]
fn the_missing_privilege_is_named() {
    let (scratch, Some(namespace)) = (crate::support::Scratch::new(), Namespace::new()) else {
        return;
    };
    let tun =
        scratch.polarline("tun --open --address 10.7.0.1/24 --device raw:/dev/null,/dev/null");
    let unprivileged = wrapped(&["setpriv", "--bounding-set=-net_admin"], &tun);
    assert!(stderr(&exited(namespace.start(&unprivileged).wait(), 1)).contains("CAP_NET_ADMIN"));
}
