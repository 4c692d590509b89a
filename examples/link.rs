//! Opens a keyed link between two modems on a simulated line, asks a question and gets the answer.
//!
//! `cargo run --release --example link`

use std::error::Error;

use polarline::line::{Conditions, Line, Wire};
use polarline::link::{Key, LinkConfig, LinkEvent, Modem, ModemConfig};
use polarline::phy::Profile;

fn main() -> Result<(), Box<dyn Error>> {
    let profile = Profile::load("cenelec-a")?;
    let conditions = Conditions::new(profile.default_rate_hz(), profile.band_hz());
    let mut wire = Wire::new(&Line::load("household")?, &conditions, 2)?;

    let key = Key::generate();
    let mut modems = Vec::new();
    for mut link in [LinkConfig::caller(), LinkConfig::listener()] {
        link.key = Some(key.clone());
        modems.push(Modem::new(ModemConfig::new(profile.clone(), link))?);
    }
    modems[0].link_mut().write(b"Is the garage door shut?");
    modems[0].link_mut().finish();

    let (mut samples, mut text) = (Vec::new(), [0; 100]);
    while !modems[0].link().is_closed() {
        for (station, modem) in modems.iter_mut().enumerate() {
            // With hardware, the samples would come from a device and go back to it.
            wire.hear(station, &mut samples);
            modem.receive(&samples);

            let link = modem.link_mut();
            if let Some(LinkEvent::Failed(cause)) = link.next_event() {
                return Err(cause.into());
            }
            if let count @ 1.. = link.read(&mut text) {
                let text = String::from_utf8_lossy(&text[..count]);
                println!("{:.3} s: modem {station} reads {text:?}", link.seconds());
            }
            if station == 1 && link.is_ended() {
                // Once the stream is finished, a write takes nothing.
                link.write(b"It is.");
                link.finish();
            }

            let count = modem.transmit(&mut samples);
            wire.say(station, &samples[..count]);
        }
    }
    Ok(())
}
