//! The polar codec alone: blocks cross a noisy channel, and each decoder's losses are counted.
//!
//! Run with `cargo run --release --example polar`.

use std::error::Error;
use std::io::Write;

use polarline::fec::{Budget, Crc, PolarCode, PolarDecoder};
use rand::{RngExt, SeedableRng};
use rand_distr::Normal;
use rand_xoshiro::Xoshiro256PlusPlus;

const BLOCKS: u64 = 2000;
const EBN0_DB: f32 = 1.0;

fn main() -> Result<(), Box<dyn Error>> {
    // Any length will do: this one is punctured from 8,192.
    let code = PolarCode::new(8000, 4000, Crc::Crc24)?;
    let mut decoder = PolarDecoder::new();

    let rate = code.payload_bits() as f32 / code.length() as f32;
    let variance = 0.5 / (rate * 10_f32.powf(EBN0_DB / 10.0));
    let noise = Normal::new(0.0, variance.sqrt())?;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);

    let mut sent = vec![0; code.payload_bytes()];
    let mut received = sent.clone();
    let mut coded = vec![0; code.length()];
    let mut lost_by_list = [(1, 0), (8, 0), (32, 0)];
    let (mut lost_escalating, mut work) = (0, 0);
    for _ in 0..BLOCKS {
        rng.fill(&mut sent[..]);
        code.encode(&sent, &mut coded);
        // BPSK sends a 0 as +1, and an LLR is ln P(0)/P(1).
        let llrs: Vec<f32> = coded
            .iter()
            .map(|&bit| (1.0 - 2.0 * f32::from(bit) + rng.sample(noise)) * 2.0 / variance)
            .collect();

        for (list, lost) in &mut lost_by_list {
            let passed = decoder.decode(&code, &llrs, *list, &mut received);
            *lost += u32::from(!passed || received != sent);
        }

        // A real caller limits the budget, and passes its own check of the payload.
        let mut budget = Budget::new(u64::MAX);
        let passed = decoder.decode_escalating(&code, &llrs, &mut budget, |_| true, &mut received);
        lost_escalating += u32::from(!passed || received != sent);
        work += u64::MAX - budget.left();
    }

    let mut out = std::io::stdout().lock();
    writeln!(out, "Of {BLOCKS} blocks at an Eb/N0 of {EBN0_DB} dB:")?;
    for (list, lost) in lost_by_list {
        writeln!(out, "  a list of {list:<2} loses {lost:>4}")?;
    }
    let paths = work as f64 / (BLOCKS as f64 * code.length() as f64);
    writeln!(
        out,
        "  escalation   loses {lost_escalating:>4}, at {paths:.1} paths a block"
    )?;
    Ok(())
}
