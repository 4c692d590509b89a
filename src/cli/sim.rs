//! `sim`: error-rate sweeps, and the merging of their shards.

use std::path::PathBuf;

use polarline::lab::{Experiment, Merge, Options};

use super::sweep::SweepArgs;
use super::{Usage, claims, gap};

const EXAMPLES: &str = "\
Examples:
  polarline sim --length 512 --payload 256 --list 8 --ebn0 1:0.5:2.5
  polarline sim --code none --scheme c --ebn0 0:2:8 --svg scheme-c.svg
  polarline sim --code ldpc --modulation 16qam --class-a 0.01 --blanking on --snr 10:2:20
  polarline sim --chain modem --line house --loading dlc --snr 10,20,30 --frames 20
  polarline sim my-experiment.toml --csv points.csv
  polarline sim --ebn0 3 --frames 100000 --shard 1/2 --json > 1.json
  polarline sim --merge 1.json 2.json --svg deep.svg";

/// Sweep error rates over any code, modulation and line
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// An experiment file or a built-in one's name; flags override what it says
    experiment: Option<String>,
    /// Run nothing, but add up these files of --json results
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["shard", "full", "threads"])]
    merge: Vec<PathBuf>,
    /// Measure how far each of the modem's own modes is from Shannon's limit, shaped and not
    #[arg(long, conflicts_with_all = ["experiment", "merge", "shard", "full", "threads", "csv", "svg"])]
    gap: bool,
    #[command(flatten)]
    options: Box<Options>,
    #[command(flatten)]
    sweep: SweepArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if args.gap {
        if *args.options != Options::default() {
            return Err(
                Usage("--gap measures a fixed set of modes; give only --json".into()).into(),
            );
        }
        return gap::run(args.sweep.json);
    }
    args.experiment.iter().try_for_each(claims::reads)?;
    args.merge.iter().try_for_each(claims::reads)?;
    let experiment = match &args.experiment {
        Some(name_or_path) => Experiment::load(name_or_path)?,
        None => Experiment::blank()?,
    };
    if args.merge.is_empty() {
        return args.sweep.run(&experiment, &args.options);
    }
    if *args.options != Options::default() {
        let why = "--merge takes its settings from the files; give only --json, --csv or --svg";
        return Err(Usage(why.into()).into());
    }
    let mut merge = Merge::default();
    for path in &args.merge {
        merge.add_file(path)?;
    }
    match merge.incomplete_points() {
        0 => {}
        count => tracing::warn!("some shards are missing from {count} of the points"),
    }
    let mut results = args.sweep.results()?;
    for point in merge.into_points() {
        results.add(point)?;
    }
    results.finish(&experiment)
}
