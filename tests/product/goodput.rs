//! The regression gate: goodput on the built-in lines with default settings, from a fixed seed.

use crate::support::{Scratch, json_lines};

/// Short, so the call and the sounding cost more here than in a long transfer.
const SECONDS: f64 = 3.0;

/// The line, the SNR in dB, and the least goodput in kbit/s: about 5% under what was measured.
const FLOORS: [(&str, f64, f64); 1] = [("flat", 20.0, 1.0)];

#[test]
fn goodput_keeps_to_its_floors() {
    let scratch = Scratch::new();
    let rows = FLOORS.map(|(line, snr_db, floor)| {
        let command = format!("loopback --line {line} --snr {snr_db} --seconds {SECONDS} --json");
        let result = json_lines(&scratch.succeeds(&command)).remove(0);
        let [goodput, capacity] =
            ["goodput_bps", "capacity_bps"].map(|key| result[key].as_f64().unwrap() / 1e3);
        let holds = (floor..capacity).contains(&goodput);
        let mark = if holds { "" } else { "FAILS" };
        (
            holds,
            format!("{line:<11}{snr_db:>4} dB{goodput:>7.1} kbit/s, floor {floor:<5} {mark}\n"),
        )
    });
    let table: String = rows.iter().map(|row| row.1.as_str()).collect();
    assert!(rows.iter().all(|row| row.0), "\n{table}");
}
