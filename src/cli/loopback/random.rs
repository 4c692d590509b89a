//! `loopback --random`: link adaptation against fixed modes, on random lines.

use polarline::measure::random_lines::Trial;
use rayon::prelude::*;

use crate::cli::{exit, output, progress};

pub fn run(count: u64, first_seed: u64, seconds: Option<f64>, json: bool) -> anyhow::Result<()> {
    exit::end_promptly();
    let seconds = seconds
        .filter(|&seconds| seconds > 0.0)
        .unwrap_or(Trial::SECONDS);
    let bar = progress::steps("simulating", Some(count));
    if !json {
        output::line("seed  SNR dB  adaptive  6 dB more  best fixed  faults")?;
    }
    let seeds: Vec<u64> = (0..count).map(|n| first_seed.wrapping_add(n)).collect();
    let mut trials = Vec::new();
    for seeds in seeds.chunks(4 * rayon::current_num_threads()) {
        let run = |&seed: &u64| Trial::run(seed, seconds).inspect(|_| bar.inc(1));
        let done: Result<Vec<Trial>, _> = seeds.par_iter().map(run).collect();
        for trial in done.map_err(anyhow::Error::from_boxed)? {
            match json {
                true => output::json(&trial)?,
                false => output::line(row(&trial))?,
            }
            trials.push(trial);
        }
    }
    drop(bar);
    if json {
        return Ok(());
    }
    let lines = |holds: fn(&Trial) -> bool| trials.iter().filter(|trial| holds(trial)).count();
    output::line(format_args!(
        "Goodput is in kbit/s. Of {count} simulated lines, the link has 80% of the best fixed mode on {}, \
         carries nothing where one works on {}, and loses over 10% by more SNR on {}.",
        lines(Trial::keeps_up),
        lines(|trial| trial.adaptive_bps == 0.0 && trial.fixed_bps > 0.0),
        lines(|trial| !trial.is_monotonic()),
    ))
}

fn row(trial: &Trial) -> String {
    let fixed = match trial.fixed_bps > trial.adaptive_bps {
        true => format!("{:.1}", trial.fixed_bps / 1e3),
        false => "less".into(),
    };
    format!(
        "{:>4}  {:>6.1}  {:>8.1}  {:>9.1}  {fixed:>10}  {}",
        trial.seed,
        trial.snr_db,
        trial.adaptive_bps / 1e3,
        trial.raised_bps / 1e3,
        trial.faults.join(", ")
    )
}
