//! `polarline receive`: files from a `send` at the other end.

use std::path::PathBuf;

use polarline::link::{Application, Service};
use polarline::transfer::{FileReceiver, ReceiveOptions, Server};

use super::link_args::LinkArgs;
use super::live::{self, LiveArgs};
use super::{file_report, output};

/// Receive files from `send`, from several senders at once
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline receive --dir inbox
  polarline receive --once --key line.key --max-size 20M

A file gets its name only once its hash holds, and never replaces another.
Until then it is a hidden .polarline-*.part file, from which a later transfer resumes.")]
pub struct Args {
    /// The folder to store files in; it is created if need be
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Serve one sender only, and exit after its files
    #[arg(long)]
    once: bool,
    /// Refuse a file over this many bytes; k, M, G and T multiply by 1000, Ki to Ti by 1024
    #[arg(long, value_name = "SIZE", default_value = "4G", value_parser = size)]
    max_size: u64,
    /// Print one JSON object for each file
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = args.link.listener(Service::Files)?;
    let mut options = ReceiveOptions::default();
    options.once = args.once;
    options.max_bytes = args.max_size;
    let json = args.json;
    let receiver = || {
        let receiver = FileReceiver::new(&args.dir, options.clone());
        receiver.map(|x| x.on_file(move |file| file_report::print("received", file, json)))
    };
    let mut application: Box<dyn Application> = match args.once {
        true => Box::new(receiver()?),
        false => Box::new(Server::new(receiver)?),
    };
    output::note(format!(
        "waiting for files, to store in {}",
        args.dir.display()
    ));
    let ending = args.live.run(config, &mut *application)?;
    // Ctrl-C is how a receiver without --once is meant to end.
    if args.once {
        live::completed(ending)?;
    }
    Ok(())
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let text = text.strip_suffix('b').unwrap_or(&text);
    let (text, base) = text
        .strip_suffix('i')
        .map_or((text, 1000_f64), |text| (text, 1024.0));
    let units = ['k', 'm', 'g', 't'].into_iter().zip(1..);
    let (number, power) = units
        .filter_map(|(unit, power)| Some((text.strip_suffix(unit)?, power)))
        .next()
        .unwrap_or((text, 0));
    let number = number
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|x| x.is_finite() && *x >= 0.0);
    Ok(
        (number.ok_or("give a size such as 500k, 20M or 1.5GiB")? * base.powi(power)).round()
            as u64,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_may_have_a_unit() {
        for (text, bytes) in [
            ("0", 0),
            ("17 B", 17),
            ("500k", 500_000),
            ("1.5 GiB", 3 << 29),
        ] {
            assert_eq!(size(text), Ok(bytes));
        }
        assert_eq!(size("4G"), Ok(ReceiveOptions::default().max_bytes));
        assert!(
            ["", "-1", "nan", "big", "1,5M"]
                .iter()
                .all(|text| size(text).is_err())
        );
    }
}
