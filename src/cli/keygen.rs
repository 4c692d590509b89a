//! `polarline keygen`: a new shared key.

use std::path::{Path, PathBuf};

use polarline::link::Key;

use super::output;

/// Make a key for both ends of a link to share
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline keygen line.key
  polarline receive --key line.key          then copy the file, by a safe way, to the other end
  polarline send photo.jpg --key line.key")]
pub struct Args {
    /// The file to create, readable only by you; - prints the key
    file: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let key = Key::generate();
    if args.file == Path::new("-") {
        return output::line(key.to_text());
    }
    key.save(&args.file)?;
    let file = args.file.display();
    output::note(format!(
        "wrote {file}; copy it to the other end by a way that you trust"
    ));
    Ok(())
}
