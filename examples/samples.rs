//! A message to samples, across a noisy line, and back: `cargo run --example samples`.

use polarline::line::{Channel, Conditions, Line};
use polarline::modulation::Constellation;
use polarline::phy::{Mode, Profile, ReceiverOptions};
use polarline::transfer::{Decoder, Encoder};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let profile = Profile::load("cenelec-a")?;
    let rate_hz = profile.default_rate_hz();
    let mode = Mode::uniform(&profile, Constellation::Qam16, "1/2".parse()?);
    let message = "Sent over the mains.".as_bytes();

    let mut encoder = Encoder::new(message, &profile, mode, rate_hz, -15.0)?;
    let mut line = Channel::new(
        &Line::load("household")?,
        &Conditions::new(rate_hz, profile.band_hz()),
    )?;
    let mut decoder = Decoder::new(Vec::new(), &profile, rate_hz, ReceiverOptions::default())?;

    let (mut sent, mut heard) = ([0.0; 1024], Vec::new());
    while let count @ 1.. = encoder.read(&mut sent)? {
        heard.clear();
        line.process(&sent[..count], &mut heard);
        decoder.push(&heard)?;
    }
    heard.clear();
    line.finish(&mut heard);
    decoder.push(&heard)?;
    let (bytes, decoded) = decoder.finish()?;
    println!(
        "{:?} at an SNR of {:.1} dB",
        String::from_utf8(bytes)?,
        decoded.report.band_snr_db()
    );
    Ok(())
}
