//! `polarline relay`: a repeater for stations that cannot hear each other well.

use polarline::link::{NO_ADDRESS, Service};
use polarline::transfer::Repeater;

use super::link_args::LinkArgs;
use super::live::LiveArgs;
use super::{Usage, output};

/// Forward frames between stations that cannot hear each other well
#[derive(clap::Args)]
#[command(mut_args = hide_session_options, after_help = "\
Examples:
  polarline relay
  polarline relay --id 2 --airtime 50%

The modems find it and use it by themselves, where that is faster. It needs no key,
and cannot read or change what a key protects. It runs until it is stopped.")]
pub struct Args {
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

/// A command that has no session accepts the options for one, so that all modems on a line can be
/// given the same, but does not offer them.
pub fn hide_session_options(option: clap::Arg) -> clap::Arg {
    let is_for_sessions = ["key", "identity", "peers", "to"].contains(&option.get_id().as_str());
    let is_hidden = option.is_hide_set() || is_for_sessions;
    option.hide(is_hidden)
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = args.link.caller(Service::Stream)?;
    if config.to != NO_ADDRESS {
        return Err(Usage("a relay serves every station, so leave out --to".into()).into());
    }
    if config.is_keyed() {
        output::note("a relay needs no key, and does not use this one");
    }
    output::note("relaying");
    args.live.run(config, &mut Repeater::default())?;
    Ok(())
}
