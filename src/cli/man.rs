//! `man`: the manual, made from the same text as `--help`.

use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use super::{Cli, Usage, output};

const EXAMPLES: &str = "\
Examples:
  polarline man | man -l -
  polarline man send | man -l -
  polarline man --dir ~/.local/share/man/man1";

/// Print a manual page, or write them all
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The command whose page to print [default: the overview]
    #[arg(conflicts_with = "dir")]
    command: Option<String>,
    /// Write every page into this folder
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    if let Some(folder) = args.dir {
        let failed = || format!("cannot write to {}", folder.display());
        std::fs::create_dir_all(&folder).with_context(failed)?;
        for command in program.get_subcommands().chain([&program]) {
            let path = folder.join(Man::new(command.clone()).get_filename());
            std::fs::write(path, page(command)?).with_context(failed)?;
        }
        return Ok(());
    }
    let command = match args.command {
        None => &program,
        Some(name) => program.find_subcommand(&name).ok_or_else(|| {
            Usage(format!(
                "there is no command {name:?}; `polarline --help` lists them"
            ))
        })?,
    };
    output::line(page(command)?.trim_end())
}

/// The generated page, with the examples set line for line; left to it, they would run together.
fn page(command: &clap::Command) -> anyhow::Result<String> {
    let examples = command.get_after_help().unwrap_or_default().to_string();
    let mut page = Vec::new();
    Man::new(command.clone().after_help(None::<&str>))
        .source(concat!("polarline ", env!("CARGO_PKG_VERSION")))
        .render(&mut page)?;
    let mut section = Roff::new();
    section.control("SH", ["EXAMPLES"]).control("nf", []);
    for line in examples.lines().filter(|line| *line != "Examples:") {
        section.text([roman(line)]);
    }
    Ok(String::from_utf8(page)? + &section.control("fi", []).to_roff())
}
