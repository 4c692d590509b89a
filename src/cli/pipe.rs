//! `polarline pipe`: standard input and output, joined to those at the other end.

use std::io::{self, ErrorKind, IsTerminal};

use polarline::link::Service;
use polarline::transfer::{Pipe, TransferError};

use super::exit::ClosedOutput;
use super::link_args::LinkArgs;
use super::live::LiveArgs;
use super::{Usage, output};

/// Join standard input and output to those at the other end, like netcat
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline pipe                                  at both ends, to chat; Ctrl-D at both ends it
  polarline pipe --listen < /dev/null | tar x     at one end,
  tar c logs | polarline pipe                     and this at the other

It exits 0 once both ends' inputs have ended and everything has been acknowledged.")]
pub struct Args {
    /// Wait silently, for however long, until the other end calls
    #[arg(short, long)]
    listen: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if args.live.uses_standard_streams() {
        let why = "pipe needs the standard streams for its data; give the device files or FIFOs";
        return Err(Usage(why.into()).into());
    }
    if args.live.tui && (io::stdin().is_terminal() || io::stdout().is_terminal()) {
        let why = "--tui needs the terminal to itself; redirect pipe's input and output";
        return Err(Usage(why.into()).into());
    }
    let config = if args.listen {
        args.link.listener(Service::Stream)?
    } else {
        args.link.caller(Service::Stream)?
    };
    output::reserve_stdout();
    match args
        .live
        .run(config, &mut Pipe::new(io::stdin(), io::stdout()))
    {
        Err(error) if error.chain().any(is_closed_output) => Err(ClosedOutput.into()),
        summary => Ok(summary?.completed()?),
    }
}

fn is_closed_output(error: &(dyn std::error::Error + 'static)) -> bool {
    matches!(error.downcast_ref(), Some(TransferError::Io { source, .. }) if source.kind() == ErrorKind::BrokenPipe)
}
