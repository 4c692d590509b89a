//! `polarline pipe`: standard input and output, joined to those at the other end.

use std::io::{self, IsTerminal, Stdout, Write};

use polarline::link::Service;
use polarline::transfer::Pipe;

use super::link_args::LinkArgs;
use super::live::{self, LiveArgs};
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
    output::reserve_stdout()?;
    let mut pipe = Pipe::new(io::stdin(), Closing(io::stdout()));
    Ok(live::completed(args.live.run(config, &mut pipe)?)?)
}

/// Standard output, closed when the peer's stream ends, so that its reader sees that end at once.
struct Closing(Stdout);

impl Write for Closing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

#[cfg(unix)]
impl Drop for Closing {
    fn drop(&mut self) {
        if let Ok(nothing) = std::fs::OpenOptions::new().write(true).open("/dev/null") {
            let _ = rustix::stdio::dup2_stdout(nothing);
        }
    }
}
