//! `polarline tun`: a network interface that reaches the other hosts on the line.

use polarline::link::Service;
use polarline::transfer::{Cidr, Interface, MAX_PACKET_BYTES, Tunnel};

use super::link_args::LinkArgs;
use super::live::LiveArgs;
use super::{Usage, output};

/// The least that IPv6 allows.
const MIN_MTU: i64 = 1280;
/// The kernel's limit on an interface's name.
const MAX_NAME_BYTES: usize = 15;
const IS_MACOS: bool = cfg!(target_os = "macos");
const DEFAULT_NAME: &str = if IS_MACOS { "utun" } else { "pl0" };

/// Carry IP packets to the other hosts on the line, through a network interface
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo polarline tun --name pl0 --address 10.7.0.1/24 --key line.key    at one host,
  sudo polarline tun --name pl0 --address 10.7.0.2/24 --key line.key    and so on at up to 31 more
  sudo polarline tun --address 10.7.0.1/24 --address fd00:7::1/64 --open

It needs the CAP_NET_ADMIN privilege, and runs until it is stopped.")]
pub struct Args {
    /// The interface's name; on macOS utunN, or utun for the first that is free
    #[arg(long, default_value = DEFAULT_NAME, value_parser = |text: &str| name(text, IS_MACOS))]
    name: String,
    /// An IPv4 or IPv6 address for this end, such as 10.7.0.1/24; may be repeated
    #[arg(long, value_name = "CIDR", required = true)]
    address: Vec<Cidr>,
    /// The largest packet, in bytes
    #[arg(long, default_value_t = 1500)]
    #[arg(value_parser = clap::value_parser!(u16).range(MIN_MTU..=MAX_PACKET_BYTES as i64))]
    mtu: u16,
    /// Run without a key, so that anyone on the line can join the network
    #[arg(long, conflicts_with_all = ["key", "identity"])]
    open: bool,
    /// Do not forward frames for other stations
    #[arg(long)]
    no_relay: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if !args.link.is_keyed() && !args.open {
        let why = "a power line reaches the neighbours, so tun needs --key FILE (make one with \
                   `polarline keygen FILE`), or --identity and --peers, or --open to run without one";
        return Err(Usage(why.into()).into());
    }
    let config = args.link.caller(Service::Packets)?;
    let interface = Interface::create(&args.name, &args.address, args.mtu)?;
    output::note(format!(
        "{} is up; looking for other hosts",
        interface.name()
    ));
    args.live.run(
        config,
        &mut Tunnel::new(interface).among_hosts(!args.no_relay),
    )?;
    Ok(())
}

fn name(text: &str, is_macos: bool) -> Result<String, String> {
    let is_number = |digits: &str| digits.len() < 5 && digits.bytes().all(|x| x.is_ascii_digit());
    if is_macos && !text.strip_prefix("utun").is_some_and(is_number) {
        return Err(
            "macOS allows only names such as utun7; leave --name out for a free one".into(),
        );
    }
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if (1..=MAX_NAME_BYTES).contains(&text.len()) && text.chars().all(is_plain) {
        Ok(text.into())
    } else {
        Err(format!(
            "give 1 to {MAX_NAME_BYTES} letters, digits, dots, dashes or underscores"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn macos_takes_only_its_own_kind_of_name() {
        for (text, is_taken) in [
            ("utun", true),
            ("utun7", true),
            ("pl0", false),
            ("utun+1", false),
        ] {
            assert_eq!(name(text, true).is_ok(), is_taken, "{text}");
        }
        assert!(name("pl0", false).is_ok() && name(DEFAULT_NAME, IS_MACOS).is_ok());
    }
}
