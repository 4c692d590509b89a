//! `polarline kiss`: a terminal node controller for packet-radio programs and Reticulum.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};

use anyhow::Context;
use polarline::link::Service;
use polarline::transfer::{Bus, KissServer};

use super::link_args::LinkArgs;
use super::live::LiveArgs;
use super::output;

/// Be a KISS TNC on TCP, for packet-radio programs and Reticulum
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline kiss                                  at each station,
  kissutil -h 127.0.0.1 -p 8001                   and a client beside it
  polarline kiss --listen 8100 --key line.key

Each frame goes to every other `kiss` on the line. It runs until it is stopped.")]
pub struct Args {
    /// Where clients attach: an address and a port, or a port of this computer
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8001", value_parser = address)]
    listen: SocketAddr,
    /// Do not forward frames for other stations
    #[arg(long)]
    no_relay: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = args.link.caller(Service::Kiss)?;
    let server = KissServer::bind(args.listen).with_context(|| {
        format!(
            "cannot listen on {}; choose another address with --listen",
            args.listen
        )
    })?;
    let address = server.address()?;
    if !address.ip().is_loopback() {
        tracing::warn!("KISS has no password: whoever can reach {address} can use the line");
    }
    output::note(format!("listening for KISS clients on {address}"));
    args.live
        .run(config, &mut Bus::new(server, !args.no_relay))?;
    Ok(())
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim();
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text
        .to_socket_addrs()
        .ok()
        .and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or("give an address and a port, such as 127.0.0.1:8001, or a port alone")
}
