//! `reproduce`: the papers' experiments, by name.

use polarline::lab::{Experiment, Options, Study};
use serde_json::json;

use super::output;
use super::sweep::SweepArgs;

const USUAL_SEED: u64 = 1;

const EXAMPLES: &str = "\
Examples:
  polarline reproduce --list
  polarline reproduce wang-8 --svg wang-8.svg
  polarline reproduce guerrini-3 --full --csv guerrini-3.csv

`sim NAME` runs an experiment that is a sweep of curves with any of its settings changed.";

/// Run one of the papers' experiments
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The experiment
    #[arg(required_unless_present = "list")]
    name: Option<String>,
    /// Name the experiments
    #[arg(long, conflicts_with_all = ["name", "csv", "svg", "shard", "full"])]
    list: bool,
    /// The same seed gives the same counts, on any number of threads [default: 1]
    #[arg(long, value_name = "N", help_heading = "Sweep")]
    seed: Option<u64>,
    #[command(flatten)]
    sweep: SweepArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let Some(name) = &args.name else {
        return list(args.sweep.json);
    };
    if let Some(study) = Study::find(name) {
        return args.sweep.run_study(study, args.seed.unwrap_or(USUAL_SEED));
    }
    let experiment = Experiment::load(name)?;
    output::note(experiment.title());
    let mut flags = Options::default();
    flags.seed = args.seed;
    args.sweep.run(&experiment, &flags)
}

fn list(as_json: bool) -> anyhow::Result<()> {
    let mut entries = Vec::new();
    for name in Experiment::names() {
        let experiment = Experiment::load(name)?;
        entries.push((name, experiment.title(), experiment.source()));
    }
    entries.extend(Study::all().map(|x| (x.name, x.title.into(), x.source.into())));
    let width = entries.iter().map(|x| x.0.len()).max().unwrap_or(0);
    for (name, title, source) in entries {
        if as_json {
            output::json(&json!({ "name": name, "title": title, "source": source }))?;
        } else {
            output::line(format!("{name:width$}  {title}"))?;
        }
    }
    Ok(())
}
