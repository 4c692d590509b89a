//! What `sim` and `reproduce` share: running curves behind a progress bar, and the results' forms.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use polarline::lab::{
    Experiment, LabError, Options, Point, Runner, Shard, Study, Table, Tally, report,
};

use super::destination::Destination;
use super::{Usage, interrupt, output, progress};

/// Steps of the progress bar for each point.
const STEPS: u64 = 1000;

#[derive(clap::Args)]
pub struct SweepArgs {
    /// Use the experiment's deeper settings
    #[arg(long, help_heading = "Sweep")]
    full: bool,
    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "Sweep")]
    threads: Option<u16>,
    /// Run only the Ith of N parts, from 1; `sim --merge` adds up their --json results
    #[arg(long, value_name = "I/N", help_heading = "Sweep")]
    shard: Option<Shard>,
    /// Print a line of JSON for each point, in place of the table
    #[arg(long, help_heading = "Results")]
    pub json: bool,
    /// Also write the points as CSV
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    csv: Option<PathBuf>,
    /// Also draw the curves
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    svg: Option<PathBuf>,
}

/// An impossible flag is wrong usage; anything else is a failure.
pub fn classify(error: LabError) -> anyhow::Error {
    match error {
        LabError::Invalid { .. } => Usage(error.to_string()).into(),
        _ => error.into(),
    }
}

impl SweepArgs {
    /// Runs every curve. Points are printed as they come, and Ctrl-C keeps those that are done.
    pub fn run(&self, experiment: &Experiment, flags: &Options) -> anyhow::Result<()> {
        let curves = experiment.curves(self.full, flags).map_err(classify)?;
        let mut results = self.results()?;
        let points: usize = curves.iter().map(|curve| curve.point_count()).sum();
        let bar = progress::steps("", Some(points as u64 * STEPS));
        let steps_done = AtomicU64::new(0);
        let show = |share: f64, tally: &Tally| {
            bar.set_position(steps_done.load(Relaxed) + (share * STEPS as f64) as u64);
            bar.set_message(format!(
                "{} frames, {} errors",
                tally.frames, tally.frame_errors
            ));
        };
        let runner = self.runner(&show);
        let outcome = curves.iter().try_for_each(|curve| {
            bar.set_prefix(polarline::settings::printable(&curve.label()));
            let end = steps_done.load(Relaxed) + curve.point_count() as u64 * STEPS;
            for point in curve.run(runner, self.shard.unwrap_or(Shard::WHOLE)) {
                results.add(point.map_err(classify)?)?;
                steps_done.fetch_add(STEPS, Relaxed);
            }
            steps_done.store(end, Relaxed);
            Ok(())
        });
        bar.finish_and_clear();
        let finished = results.finish(experiment);
        outcome.and(finished)
    }

    /// Runs a study. Tables are printed as they come, and Ctrl-C keeps those that are done.
    pub fn run_study(&self, study: &Study, seed: u64) -> anyhow::Result<()> {
        if self.shard.is_some() {
            let why = format!(
                "{} is not a sweep, so it has no shards; leave --shard out",
                study.name
            );
            return Err(Usage(why).into());
        }
        let Results { csv, svg, .. } = self.results()?;
        output::note(study.title);
        let bar = progress::steps(study.name, None);
        let tick = |_: f64, _: &Tally| bar.tick();
        let mut tables = Vec::new();
        let outcome = study
            .run(self.runner(&tick), seed, self.full)
            .try_for_each(|table| {
                let table = table?;
                if self.json {
                    table.records().try_for_each(|row| output::json(&row))?;
                } else {
                    output::line(&table)?;
                }
                tables.push(table);
                anyhow::Ok(())
            });
        bar.finish_and_clear();
        if let Some(file) = csv.filter(|_| !tables.is_empty()) {
            file.fill(Table::csv(&tables)?)?;
        }
        if let Some(file) = svg.filter(|_| !tables.is_empty()) {
            file.fill(Table::svg(study.title, &tables)?)?;
        }
        outcome?;
        if self.json {
            return Ok(());
        }
        let claims = study.claims.join("\n  - ");
        output::line(format!("To compare with {}:\n  - {claims}", study.source))
    }

    fn runner<'a>(&self, progress: &'a (dyn Fn(f64, &Tally) + Sync)) -> Runner<'a> {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Runner {
            threads: self.threads.map_or(cores, usize::from),
            stop: interrupt::flag(),
            progress,
        }
    }

    /// Opens the outputs first, so that a wrong path does not cost a whole sweep.
    pub fn results(&self) -> anyhow::Result<Results> {
        interrupt::check()?;
        Ok(Results {
            json: self.json,
            csv: Destination::open_if_given(self.csv.as_ref())?,
            svg: Destination::open_if_given(self.svg.as_ref())?,
            points: Vec::new(),
        })
    }
}

/// Where points go.
pub struct Results {
    json: bool,
    csv: Option<Destination>,
    svg: Option<Destination>,
    points: Vec<Point>,
}

impl Results {
    pub fn add(&mut self, point: Point) -> anyhow::Result<()> {
        if self.json {
            output::json(&point)?;
        } else {
            match self.points.last() {
                Some(last) if last.shares_curve(&point) => {}
                Some(_) => output::line(format!("\n{}", report::heading(&point)))?,
                None => output::line(report::heading(&point))?,
            }
            output::line(report::row(&point))?;
        }
        self.points.push(point);
        Ok(())
    }

    /// Writes the files, and ends the table with the crossings and what the source claims.
    pub fn finish(self, experiment: &Experiment) -> anyhow::Result<()> {
        if self.points.is_empty() {
            return Ok(());
        }
        if let Some(file) = self.csv {
            file.fill(report::csv(&self.points)?)?;
        }
        if let Some(file) = self.svg {
            file.fill(report::svg(&experiment.title(), &self.points)?)?;
        }
        if self.json {
            return Ok(());
        }
        if let Some(summary) = report::summary(&self.points) {
            output::line(format!("\n{summary}"))?;
        }
        let claims: String = experiment
            .claims()
            .map(|claim| format!("\n  - {claim}"))
            .collect();
        if !claims.is_empty() {
            output::line(format!(
                "\nTo compare with {}:{claims}",
                experiment.source()
            ))?;
        }
        Ok(())
    }
}
