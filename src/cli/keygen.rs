//! `polarline keygen`: a new shared key, or a device's own identity.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use polarline::link::{Identity, IdentityFile, Key, KeyError};

use super::identity_args::FactorArgs;
use super::{Usage, output};

/// Make a key for both ends of a link to share, or an identity for this device alone
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  polarline keygen line.key
  polarline receive --key line.key          then copy the file, by a safe way, to the other end
  polarline send photo.jpg --key line.key

  polarline keygen --identity laptop.id     prints the public key, for the others' peers files
  polarline send photo.jpg --identity laptop.id --peers peers.txt")]
#[group(id = "what", required = true, multiple = false, args = ["file", "identity", "public"])]
pub struct Args {
    /// The shared key's file to create, readable only by you; - prints the key
    file: Option<PathBuf>,
    /// Create this device's own key in FILE instead, and print its public half
    #[arg(long, value_name = "FILE")]
    identity: Option<PathBuf>,
    /// Create nothing, but print the public half of the identity in FILE again
    #[arg(long, value_name = "FILE")]
    public: Option<PathBuf>,
    /// Do not ask for a passphrase, so that a service can start with the file alone
    #[arg(long, requires = "identity", conflicts_with_all = ["passphrase_file", "file", "public"])]
    no_passphrase: bool,
    #[command(flatten)]
    factors: FactorArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    match (&args.file, &args.identity, &args.public) {
        (_, Some(path), _) => make_identity(path, &args),
        // Clap excuses a missing option that conflicts with a given one.
        _ if args.factors.is_given() => {
            Err(Usage("a passphrase or a secret command goes only with --identity".into()).into())
        }
        (_, _, Some(path)) => output::line(IdentityFile::load(path)?.public()),
        (Some(path), ..) => make_key(path),
        _ => Err(Usage("name the file to create".into()).into()),
    }
}

fn make_key(path: &Path) -> anyhow::Result<()> {
    let key = Key::generate();
    if path == Path::new("-") {
        return output::line(key.to_text());
    }
    key.save(path)?;
    let file = path.display();
    output::note(format!(
        "wrote {file}; copy it to the other end by a way that you trust"
    ));
    Ok(())
}

fn make_identity(path: &Path, args: &Args) -> anyhow::Result<()> {
    if path == Path::new("-") {
        return Err(
            Usage("standard output is for the public half; give --identity a file".into()).into(),
        );
    }
    // Saving checks this too, but only after the passphrase has been typed.
    if path.exists() {
        return Err(KeyError::Exists(path.into()).into());
    }
    let identity = Identity::generate();
    let file = IdentityFile::new(&identity, path);
    let may_ask = !args.no_passphrase && std::io::stdin().is_terminal();
    let factors = args.factors.choose(&file, may_ask)?;
    file.save(&factors)?;
    let protection = if factors.passphrase.is_some() {
        ""
    } else {
        ", with no passphrase"
    };
    output::note(format!(
        "wrote {}{protection}; keep it on this device, and add this key and a name to the others' peers files:",
        path.display()
    ));
    output::line(identity.public())
}
