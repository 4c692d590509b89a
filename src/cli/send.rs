//! `polarline send`: files to a `receive` at the other end.

use std::path::{Path, PathBuf};

use polarline::link::Service;
use polarline::transfer::{FileSender, Source};

use super::link_args::LinkArgs;
use super::live::{self, LiveArgs};
use super::{Usage, claims, file_report};

/// Send files to `receive` at the other end
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline send photo.jpg notes.txt
  polarline send photo.jpg --key line.key --id 1 --to 2
  tar c logs | polarline send - --name logs.tar

It exits 0 only once the peer holds every file, verified. Run it again to resume.")]
pub struct Args {
    /// The files; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The name to send standard input, or a single file, under [default: stdin]
    #[arg(long)]
    name: Option<String>,
    /// Print one JSON object for each file
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    live: LiveArgs,
    #[command(flatten)]
    link: LinkArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = args.link.caller(Service::Files)?;
    let json = args.json;
    let mut sender = FileSender::new(args.sources()?)
        .on_file(move |file| file_report::print("sent", file, json));
    Ok(live::completed(args.live.run(config, &mut sender)?)?)
}

impl Args {
    fn sources(&self) -> anyhow::Result<Vec<Source>> {
        let is_stdin = |path: &PathBuf| path == Path::new("-");
        let objection = match self.files.iter().filter(|path| is_stdin(path)).count() {
            2.. => Some("standard input can be sent only once"),
            1 if self.live.uses_standard_streams() => {
                Some("the device already uses the standard streams; give it files or FIFOs")
            }
            0 if self.name.is_some() && self.files.len() > 1 => {
                Some("--name needs standard input or a single file")
            }
            _ => None,
        };
        if let Some(objection) = objection {
            return Err(Usage(objection.into()).into());
        }
        self.files.iter().try_for_each(claims::reads)?;
        let source = |path: &PathBuf| match self.name.as_deref() {
            name if is_stdin(path) => Ok(Source::stream(name.unwrap_or("stdin"), std::io::stdin())),
            Some(name) if self.files.len() == 1 => Source::file(path).map(|file| file.named(name)),
            _ => Source::file(path),
        };
        Ok(self.files.iter().map(source).collect::<Result<_, _>>()?)
    }
}
