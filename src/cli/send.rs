//! `polarline send`: files to a `receive` at the other end.

use std::path::{Path, PathBuf};

use polarline::link::Service;
use polarline::transfer::{Client, FileSender, Source};

use super::link_args::LinkArgs;
use super::live::{self, LiveArgs};
use super::{Usage, claims, file_report};

/// Send files and folders to `receive` at the other end
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline send photo.jpg notes.txt
  polarline send holiday/
  polarline send photo.jpg --key line.key --id 1 --to 2
  tar c logs | polarline send - --name logs.tar

It exits 0 only once the peer holds every file, verified. Run it again to resume.")]
pub struct Args {
    /// The files and folders; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The name to send standard input, or a single file or folder, under [default: stdin]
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
    let mut sender = Client(
        FileSender::new(args.sources()?)
            .on_file(move |file| file_report::print("sent", file, json)),
    );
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
                Some("--name needs standard input or a single file or folder")
            }
            _ => None,
        };
        if let Some(objection) = objection {
            return Err(Usage(objection.into()).into());
        }
        self.files.iter().try_for_each(claims::reads)?;
        let name = self.name.as_deref().filter(|_| self.files.len() == 1);
        let mut sources = Vec::new();
        for path in &self.files {
            if is_stdin(path) {
                let name = self.name.as_deref().unwrap_or("stdin");
                sources.push(Source::stream(name, std::io::stdin()));
            } else if path.is_dir() {
                sources.extend(Source::folder(path, name)?);
            } else {
                let file = Source::file(path)?;
                sources.push(name.into_iter().fold(file, Source::named));
            }
        }
        Ok(sources)
    }
}
