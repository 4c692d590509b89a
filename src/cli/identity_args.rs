//! Unlocking an identity, and keeping its list of peers in step with the file.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use polarline::link::{Factors, Identity, IdentityFile, Peers};
use zeroize::Zeroizing;

use super::{Usage, claims};

/// The longest passphrase file, and the most that the command may print.
const MAX_SECRET_BYTES: u64 = 4096;
/// How often the peers file is read. A change takes effect once two readings agree, so that a file
/// caught while an editor saves it shuts nobody out.
const WATCH_EVERY: Duration = Duration::from_millis(400);

/// Where the factors that seal an identity come from.
#[derive(clap::Args)]
pub struct FactorArgs {
    /// Take the identity's passphrase from this file's first line, and not from the terminal
    #[arg(long, value_name = "FILE", requires = "identity")]
    passphrase_file: Option<PathBuf>,
    /// A shell command that prints a further secret for the identity, such as a security key's
    /// answer to $POLARLINE_CHALLENGE
    #[arg(long, value_name = "COMMAND", requires = "identity")]
    secret_command: Option<String>,
}

impl FactorArgs {
    pub fn is_given(&self) -> bool {
        self.passphrase_file.is_some() || self.secret_command.is_some()
    }

    /// The factors for a new file. A passphrase is asked for only if `may_ask`.
    pub fn choose(&self, file: &IdentityFile, may_ask: bool) -> anyhow::Result<Factors> {
        let mut factors = Factors::default();
        if let Some(path) = &self.passphrase_file {
            factors.passphrase = Some(read_passphrase(path)?);
        } else if may_ask {
            let passphrase = ask("Passphrase (empty for none): ")?;
            if !passphrase.is_empty() {
                ensure!(
                    ask("The same again: ")? == passphrase,
                    "the two passphrases differ; nothing was written"
                );
                factors.passphrase = Some(passphrase);
            }
        }
        if let Some(command) = &self.secret_command {
            let secret = run(command, file)?;
            ensure!(
                run(command, file)? == secret,
                "the secret command printed something else the second time, so the identity could never be unlocked; make it print only the secret"
            );
            factors.secret = Some(secret);
        }
        Ok(factors)
    }

    /// Unlocks `identity`, reads `peers`, and follows that file for as long as the program runs.
    pub fn unlock(&self, identity: &Path, peers: &Path) -> anyhow::Result<(Identity, Peers)> {
        [identity, peers].into_iter().try_for_each(claims::reads)?;
        let file = IdentityFile::load(identity)?;
        let list = Peers::load(peers)?;
        if list.count() == 0 {
            tracing::warn!(
                "{} lists nobody; add a line with each peer's public key and name",
                peers.display()
            );
        }
        let identity = file.unlock(&self.gather(&file, identity)?)?;
        // A pipe can be read only once.
        if peers.is_file() {
            let (path, list) = (peers.to_owned(), list.clone());
            std::thread::Builder::new()
                .spawn(move || watch(&path, &list))
                .context("cannot watch the peers file")?;
        }
        Ok((identity, list))
    }

    fn gather(&self, file: &IdentityFile, path: &Path) -> anyhow::Result<Factors> {
        let (mut factors, path) = (Factors::default(), path.display());
        if file.needs_secret() && self.secret_command.is_none() {
            bail!(Usage(format!(
                "{path} is sealed under a command's secret; give that command with --secret-command"
            )));
        }
        factors.passphrase = match (&self.passphrase_file, file.needs_passphrase()) {
            (Some(source), true) => Some(read_passphrase(source)?),
            (None, true) => Some(ask(&format!("Passphrase for {path}: "))?),
            (Some(_), false) => {
                tracing::warn!("{path} has no passphrase, so --passphrase-file is not used");
                None
            }
            (None, false) => None,
        };
        match &self.secret_command {
            Some(command) if file.needs_secret() => factors.secret = Some(run(command, file)?),
            Some(_) => {
                tracing::warn!("{path} needs no command's secret, so --secret-command is not used")
            }
            None => {}
        }
        Ok(factors)
    }
}

fn ask(prompt: &str) -> anyhow::Result<Zeroizing<String>> {
    let passphrase = rpassword::prompt_password(polarline::settings::printable(prompt))
        .context("cannot ask for the passphrase on a terminal; give it with --passphrase-file")?;
    Ok(passphrase.into())
}

fn read_passphrase(path: &Path) -> anyhow::Result<Zeroizing<String>> {
    claims::reads(path)?;
    let text = Zeroizing::new(polarline::settings::read_text(path, MAX_SECRET_BYTES)?);
    let line = text.lines().next().unwrap_or("");
    ensure!(
        !line.is_empty(),
        "the first line of {} is empty; write the passphrase there",
        path.display()
    );
    Ok(line.to_owned().into())
}

/// What `command` prints, less the end of its last line. It gets no standard input, which may be
/// carrying data or samples, but it can still reach the terminal.
fn run(command: &str, file: &IdentityFile) -> anyhow::Result<Zeroizing<Vec<u8>>> {
    let (shell, flag) = if cfg!(windows) {
        ("cmd", "/C")
    } else {
        ("sh", "-c")
    };
    let mut child = Command::new(shell)
        .args([flag, command])
        .env("POLARLINE_CHALLENGE", file.challenge())
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start the secret command")?;
    let mut secret = Zeroizing::new(Vec::with_capacity(MAX_SECRET_BYTES as usize + 1));
    let output = child
        .stdout
        .take()
        .context("the secret command has no output")?;
    let read = output.take(MAX_SECRET_BYTES + 1).read_to_end(&mut secret);
    let is_too_long = secret.len() as u64 > MAX_SECRET_BYTES;
    if is_too_long {
        // It may have ended by itself already.
        _ = child.kill();
    }
    let status = read
        .and(child.wait())
        .context("cannot read the secret command's output")?;
    ensure!(
        !is_too_long,
        "the secret command printed more than {MAX_SECRET_BYTES} bytes; make it print only the secret"
    );
    ensure!(
        status.success(),
        "the secret command failed ({status}); check that it works by itself"
    );
    while secret.pop_if(|byte| b"\r\n".contains(byte)).is_some() {}
    ensure!(
        !secret.is_empty(),
        "the secret command printed nothing; it must print the secret on standard output"
    );
    Ok(secret)
}

/// A file that is gone or unreadable lists nobody: when in doubt, the door is shut.
fn watch(path: &Path, peers: &Peers) {
    let read = || Peers::read_text(path).map_err(|error| error.to_string());
    let (mut applied, mut previous) = (None, read());
    loop {
        std::thread::sleep(WATCH_EVERY);
        let text = read();
        if text == previous && applied.as_ref() != Some(&text) {
            let complaints = peers.set_text(text.as_deref().unwrap_or(""), &path.to_string_lossy());
            if let Some(first) = complaints.first() {
                tracing::warn!("{first}; lines left out: {}", complaints.len());
            }
            match &text {
                Ok(_) => tracing::info!("peers listed in {}: {}", path.display(), peers.count()),
                Err(why) => tracing::warn!("{why}; every peer is shut out until it can be read"),
            }
            applied = Some(text.clone());
        }
        previous = text;
    }
}
