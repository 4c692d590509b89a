//! Sends a tone through each built-in line, and prints what the line did to it.
//!
//! `cargo run --release --example line`

use std::error::Error;
use std::f64::consts::TAU;
use std::time::Instant;

use polarline::line::{Channel, Conditions, Line};
use polarline::phy::Profile;

const SECONDS: f64 = 10.0;

fn main() -> Result<(), Box<dyn Error>> {
    let profile = Profile::load("cenelec-a")?;
    let conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    let peak = 2f64.sqrt() * 10f64.powf(conditions.level_db / 20.0);
    let tone: Vec<f32> = (0..(SECONDS * conditions.rate_hz) as u32)
        .map(|n| (peak * (TAU * 60e3 * f64::from(n) / conditions.rate_hz).sin()) as f32)
        .collect();

    println!("line           SNR dB  capacity kbit/s  peak heard  times real time");
    for name in Line::presets() {
        let line = Line::load(name)?;
        let mut channel = Channel::new(&line, &conditions)?;
        let (mut heard, mut highest) = (Vec::new(), 0f32);
        let start = Instant::now();
        for block in tone.chunks(4096) {
            heard.clear();
            channel.process(block, &mut heard);
            highest = heard.iter().fold(highest, |most, x| most.max(x.abs()));
        }
        let speed = SECONDS / start.elapsed().as_secs_f64();
        let capacity = line.capacity_bps(&conditions) / 1e3;
        println!(
            "{name:<14} {:>6} {capacity:>16.1} {highest:>11.3} {speed:>16.0}",
            line.snr_db
        );
    }
    Ok(())
}
