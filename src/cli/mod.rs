//! The command line: arguments, progress and screens, one file per command.

use clap::{Parser, Subcommand};

/// A software modem for power lines.
#[derive(Parser)]
#[command(version)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

impl Cli {
    pub fn run(self) -> anyhow::Result<()> {
        match self.command {}
    }
}
