//! `sim --gap`: how far the modem's shaped modes are from Shannon's limit.

use polarline::loading::CodeRate;
use polarline::modulation::Constellation::{self, *};
use polarline::phy::OperatingPoint;
use rayon::prelude::*;
use serde::Serialize;

use super::{output, progress};

const CONSTELLATIONS: [Constellation; 6] = [Qam16, Qam64, Qam256, Qam1024, Qam4096, Qam16384];
/// Code rates in 240ths: 2/3, 3/4, 5/6 and 9/10, which span those that a link advises.
const RATES: [u8; 4] = [160, 180, 200, 216];
/// As many as each entry of the table of thresholds rests on.
const BLOCKS: usize = 450;
const SEED: u64 = 1;

#[derive(Serialize)]
struct Row {
    modulation: String,
    code_rate: String,
    shaped: bool,
    bits: f32,
    snr_db: f32,
    gap_db: f32,
}

impl Row {
    fn measure(constellation: Constellation, rate: CodeRate, shaped: bool) -> Option<Self> {
        let point = OperatingPoint::measure(constellation, rate, shaped, BLOCKS, SEED)?;
        Some(Self {
            modulation: constellation.to_string(),
            code_rate: rate.to_string(),
            shaped,
            bits: point.bits,
            snr_db: point.snr_db,
            gap_db: point.gap_db(),
        })
    }
}

pub fn run(json: bool) -> anyhow::Result<()> {
    let rates = RATES.into_iter().filter_map(CodeRate::from_steps);
    let modes: Vec<_> = rates
        .flat_map(|rate| [(rate, false), (rate, true)])
        .collect();
    let bar = progress::steps("measuring", Some(CONSTELLATIONS.len() as u64));
    if !json {
        output::line("modulation  rate  shaped  bits/cell  SNR dB  gap dB")?;
    }
    for constellation in CONSTELLATIONS {
        let measure =
            |&(rate, shaped): &(CodeRate, bool)| Row::measure(constellation, rate, shaped);
        for row in modes.par_iter().filter_map(measure).collect::<Vec<_>>() {
            match json {
                true => output::json(&row)?,
                false => output::line(format_args!(
                    "{:<10}  {:<4}  {:<6}  {:>9.2}  {:>6.2}  {:>6.2}",
                    row.modulation,
                    row.code_rate,
                    if row.shaped { "yes" } else { "no" },
                    row.bits,
                    row.snr_db,
                    row.gap_db
                ))?,
            }
        }
        bar.inc(1);
    }
    Ok(())
}
