//! `calibrate`: one's own signal path, and the profile and level to use on it.

use polarline::device::{Device, DeviceSpec, Transmit};
use polarline::measure::calibrate::{self, Calibration, Path, Reading};
use polarline::measure::words;
use polarline::phy::Profile;

use super::device_args::DeviceArgs;
use super::options::LevelArgs;
use super::{interrupt, output, progress};

const EXAMPLES: &str = "\
Examples:
  polarline calibrate --device audio            through a cable from output to input
  polarline calibrate --device audio --listen   at the far end, and then
  polarline calibrate --device audio --peer     at this one
  polarline calibrate --device line:codec       a simulated sound card

Probes go out in every built-in band that the device's rate carries, at up to 3 dB above
--level. On mains, give --only, so that they keep to the band that you may use.";

/// Measure latency, level, usable band and SNR ceiling, and advise a profile and level
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Measure the path to a second modem, which runs `calibrate --listen`
    #[arg(long, conflicts_with = "listen")]
    peer: bool,
    /// Answer a second modem's probes
    #[arg(short, long)]
    listen: bool,
    /// Probe only the band of --profile
    #[arg(long)]
    only: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    level: LevelArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let profile = args.device.profile.load()?;
    let mut device = args.device.open(&profile, Transmit::Required)?;
    let outcome = args.work(&mut *device, profile);
    let finished = device.finish();
    outcome.and(finished.map_err(Into::into))
}

impl Args {
    fn work(&self, device: &mut dyn Device, own: Profile) -> anyhow::Result<()> {
        // An SDR converts only the band that it was opened for.
        let only = self.only || matches!(self.device.device, DeviceSpec::Soapy(_));
        let mut profiles = Profile::built_in();
        profiles
            .retain(|other| !only && *other != own && other.check_rate(device.rate_hz()).is_ok());
        profiles.insert(0, own);

        let (level_db, stop) = (self.level.level_db, interrupt::flag());
        if self.listen {
            output::note("waiting for `polarline calibrate --peer` at the other end");
            let probes = calibrate::answer(device, &profiles, level_db, stop)?;
            return if self.json {
                output::json(&serde_json::json!({ "probes_answered": probes }))
            } else {
                output::line(format!(
                    "answered {}",
                    words::counted(probes as u64, "probe")
                ))
            };
        }
        let path = if self.peer { Path::Peer } else { Path::Loop };
        let bar = progress::steps("probing", None);
        let show = &mut |probe| bar.set_message(probe);
        let calibration = calibrate::calibrate(device, &profiles, path, level_db, stop, show)?;
        drop(bar);
        if self.json {
            output::json(&calibration)
        } else {
            output::line(describe(&calibration))
        }
    }
}

fn describe(calibration: &Calibration) -> String {
    let mut lines = vec![
        format!("latency      {:.1} ms", calibration.latency_ms),
        format!("gain         {:+.1} dB", calibration.gain_db),
        format!("usable band  {}", words::band(calibration.usable_band_hz)),
        format!("SNR ceiling  {:.1} dB", calibration.snr_ceiling_db),
        String::new(),
        format!(
            "{:<12} {:>11} {:>9}  {:<15} capacity",
            "", "arrives at", "SNR", "usable"
        ),
    ];
    lines.extend(
        calibration
            .bands
            .iter()
            .map(|band| row(&band.profile, band.reading)),
    );
    lines.push(String::new());
    let levels = calibration.levels.iter();
    lines.extend(levels.map(|step| row(&format!("level {}", step.level_db), step.reading)));
    lines.push(String::new());
    lines.extend(calibration.findings.iter().map(|f| {
        format!(
            "- {}; {} [{}]",
            f.found.trim_end_matches('.'),
            f.advice,
            f.cause.word()
        )
    }));
    lines.push(format!("Use {}", calibration.options()));
    lines.join("\n")
}

fn row(name: &str, reading: Option<Reading>) -> String {
    let Some(reading) = reading else {
        return format!("{name:<12}  nothing arrived");
    };
    format!(
        "{name:<12} {:>6.1} dBFS {:>6.1} dB  {:<15} {}",
        reading.level_dbfs,
        reading.snr_db,
        words::band((reading.usable_from_hz, reading.usable_to_hz)),
        words::bit_rate(reading.capacity_bps)
    )
}
