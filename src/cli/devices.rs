//! `devices`: what is attached, and which profiles each can carry.

use polarline::device::{self, Attached, DeviceError, DeviceSpec};
use polarline::phy::Profile;
use polarline::settings::printable;

use super::output;

const EXAMPLES: &str = "\
Examples:
  polarline devices
  polarline devices --device soapy:driver=redpitaya
  polarline devices --profile my-band.toml --json

Sound cards and USB radios are listed. Nothing is sent to the network unless --device names a
driver that looks there.";

/// List sound cards and SDRs, with the profiles that each can carry
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Look only for this: audio, audio:NAME or soapy:driver=NAME
    #[arg(long)]
    device: Option<DeviceSpec>,
    /// Ask about this profile in place of the built-in ones
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<String>,
    /// Print one JSON object for each device
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let profiles = match &args.profile {
        Some(profile) => vec![Profile::load(profile)?],
        None => Profile::built_in(),
    };
    let found = match &args.device {
        Some(search) => match device::attached(search, &profiles)? {
            found if found.is_empty() => anyhow::bail!("nothing attached fits {search}"),
            found => found,
        },
        None => all_local(&profiles)?,
    };
    for device in &found {
        if args.json {
            output::json(device)?;
        } else {
            output::line(describe(device))?;
        }
    }
    output::note(if found.is_empty() {
        "No sound card or USB radio was found. `polarline loopback` needs none."
    } else {
        "This is what the drivers offer; `polarline calibrate` measures what gets through."
    });
    Ok(())
}

/// A kind of device that this build lacks is noted once, and the rest are still listed.
fn all_local(profiles: &[Profile]) -> Result<Vec<Attached>, DeviceError> {
    let (mut found, mut lacking) = (Vec::new(), Vec::new());
    for search in device::local_searches() {
        match device::attached(&search, profiles) {
            Ok(devices) => found.extend(devices),
            Err(error @ DeviceError::NotBuilt { .. }) => lacking.push(error.to_string()),
            Err(error) => return Err(error),
        }
    }
    lacking.dedup();
    lacking.iter().for_each(output::note);
    Ok(found)
}

fn describe(device: &Attached) -> String {
    let name = printable(&format!("{}  ({})", device.device, device.description));
    if let Some(problem) = &device.problem {
        return format!("{name}\n    {}", printable(problem));
    }
    let ways = match (device.input_channels, device.output_channels) {
        (0, outputs) => format!("output only, {outputs} out"),
        (inputs, 0) => format!("input only, {inputs} in"),
        (inputs, outputs) => format!("{inputs} in, {outputs} out"),
    };
    let kilohertz = |rates_hz: &[f64]| {
        let rates: Vec<_> = rates_hz.iter().map(|hz| (hz / 1e3).to_string()).collect();
        format!("{} kHz", rates.join(", "))
    };
    let rates = match (&device.input_rates_hz[..], &device.output_rates_hz[..]) {
        ([], []) => (device.max_rate_hz).map(|hz| format!(", up to {}", kilohertz(&[hz]))),
        ([], only) | (only, []) => Some(format!(", at {}", kilohertz(only))),
        (input, output) if input == output => Some(format!(", at {}", kilohertz(input))),
        (input, output) => Some(format!(
            "; input at {}; output at {}",
            kilohertz(input),
            kilohertz(output)
        )),
    };
    let carries = match device.profiles.join(", ") {
        names if names.is_empty() => "no profile".into(),
        names => names,
    };
    let mut lines = vec![name, ways + &rates.unwrap_or_default()];
    lines.extend(device.resampling.clone());
    lines.push(format!("carries {carries}"));
    if device.other_names.iter().any(|x| x == "audio:alsa:default") {
        lines.push("it is the default, which may be set to a lower rate than the card's".into());
    }
    lines.join("\n    ")
}
