//! The options of every command that opens a device.

mod remedy;

use std::ops::RangeInclusive;
use std::path::PathBuf;

use polarline::device::{
    self, Device, DeviceOptions, DeviceSpec, OutputFile, SampleFormat, Transmit,
};
use polarline::phy::Profile;

use super::options::{self, CENTRE_HZ, ProfileArgs, RATE_HZ, channel, hertz, within};
use super::{Usage, claims, interrupt, output};

#[derive(clap::Args)]
pub struct DeviceArgs {
    #[command(flatten)]
    pub profile: ProfileArgs,
    /// audio, audio:NAME, soapy:driver=NAME, file:PATH, raw:IN,OUT or line:NAME
    #[arg(long, default_value = "audio", help_heading = "Device")]
    pub device: DeviceSpec,
    /// Another sound card or SDR to send through
    #[arg(long, value_name = "DEVICE", help_heading = "Device")]
    output_device: Option<DeviceSpec>,
    /// The device's sample rate [default: one that suits the profile, 192000 for cenelec-a]
    #[arg(long, value_name = "HZ", value_parser = hertz(RATE_HZ), help_heading = "Device")]
    rate: Option<f64>,
    /// The channel to listen on, from 1
    #[arg(long, alias = "channel", value_name = "N", value_parser = channel)]
    #[arg(help_heading = "Device")]
    input_channel: Option<usize>,
    /// The channel to send on, from 1
    #[arg(long, value_name = "N", value_parser = channel, help_heading = "Device")]
    output_channel: Option<usize>,
    /// A sound card's sample format (s16, s24, s32, f32), or that of a file of raw samples
    #[arg(long, help_heading = "Device")]
    format: Option<SampleFormat>,
    /// A sound card's buffer; shorter answers sooner, longer drops fewer samples [default: 5,
    /// doubled whenever samples are lost]
    #[arg(long, value_name = "MS", value_parser = milliseconds(DeviceOptions::BUFFER_S), help_heading = "Device")]
    buffer: Option<f64>,
    /// Send a tone this long before each burst, for hardware that swallows its start
    #[arg(long, value_name = "MS", default_value_t = 0.0, value_parser = milliseconds(DeviceOptions::LEAD_S))]
    #[arg(help_heading = "Device")]
    lead_in: f64,
    /// Send a tone this long after each burst, for hardware that swallows its end
    #[arg(long, value_name = "MS", default_value_t = 0.0, value_parser = milliseconds(DeviceOptions::LEAD_S))]
    #[arg(help_heading = "Device")]
    lead_out: f64,
    /// Save all that is heard (.wav, .flac, .sigmf), to replay with --device file:PATH
    #[arg(long, value_name = "PATH", help_heading = "Device")]
    record: Option<PathBuf>,
    #[command(flatten)]
    radio: RadioArgs,
}

#[derive(clap::Args)]
struct RadioArgs {
    /// The receive gain; more is louder on every radio
    #[arg(
        long,
        value_name = "DB",
        allow_negative_numbers = true,
        help_heading = "SDR"
    )]
    rx_gain: Option<f64>,
    /// The transmit gain
    #[arg(
        long,
        value_name = "DB",
        allow_negative_numbers = true,
        help_heading = "SDR"
    )]
    tx_gain: Option<f64>,
    /// The receive connector
    #[arg(long, value_name = "NAME", help_heading = "SDR")]
    rx_antenna: Option<String>,
    /// The transmit connector
    #[arg(long, value_name = "NAME", help_heading = "SDR")]
    tx_antenna: Option<String>,
    /// The frequency to tune to, or that a complex recording is centred on [default: beside the band]
    #[arg(long, alias = "center", value_name = "HZ", value_parser = hertz(CENTRE_HZ))]
    #[arg(help_heading = "SDR")]
    centre: Option<f64>,
    /// What a converter between the line and the SDR adds to every frequency
    #[arg(long, value_name = "HZ", value_parser = hertz(0.0..=10e9), help_heading = "SDR")]
    upconverter: Option<f64>,
    /// A setting of the driver's own, such as direct_samp=2; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = setting, help_heading = "SDR")]
    setting: Vec<(String, String)>,
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    match text
        .split_once('=')
        .map(|(key, value)| (key.trim(), value.trim()))
    {
        None | Some(("", _)) => Err("give a key and a value, such as direct_samp=2"),
        Some((key, value)) => Ok((key.into(), value.into())),
    }
}

/// A parser for milliseconds within a range of seconds.
fn milliseconds(range_s: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    within(1e3 * range_s.start()..=1e3 * range_s.end())
}

impl DeviceArgs {
    /// Whether samples come from standard input or go to standard output.
    pub fn uses_standard_streams(&self) -> bool {
        let records_to_stdout = self.record.as_deref().is_some_and(OutputFile::is_stdout);
        self.device.reads_stdin() || self.device.writes_stdout() || records_to_stdout
    }

    /// Opens the device. Ctrl-C no longer ends the process, but raises [`interrupt::flag`].
    pub fn open(&self, profile: &Profile, transmit: Transmit) -> anyhow::Result<Box<dyn Device>> {
        self.open_with(profile, transmit, false)
    }

    /// The same, but a sound card that only seems fast enough is refused, since no link could work.
    pub fn open_for_link(
        &self,
        profile: &Profile,
        transmit: Transmit,
    ) -> anyhow::Result<Box<dyn Device>> {
        self.open_with(profile, transmit, true)
    }

    fn open_with(
        &self,
        profile: &Profile,
        transmit: Transmit,
        refuse_resampling: bool,
    ) -> anyhow::Result<Box<dyn Device>> {
        self.check(profile, transmit)?;
        if let DeviceSpec::File(input) | DeviceSpec::Raw(input, _) = &self.device {
            claims::reads(input)?;
        }
        if let DeviceSpec::Raw(_, output) = &self.device {
            claims::writes(output)?;
        }
        self.record.as_deref().map(claims::writes).transpose()?;
        let radio = &self.radio;
        let mut options = DeviceOptions::default();
        options.profile = profile.clone();
        options.transmit = transmit;
        options.rate_hz = self.rate;
        options.refuse_resampling = refuse_resampling;
        options.format = self.format;
        options.input.channel = self.input_channel;
        options.input.gain_db = radio.rx_gain;
        options.input.antenna = radio.rx_antenna.clone();
        options.output.channel = self.output_channel;
        options.output.gain_db = radio.tx_gain;
        options.output.antenna = radio.tx_antenna.clone();
        options.output_device = self.output_device.clone();
        options.buffer_s = self.buffer.map(|ms| ms / 1e3);
        options.centre_hz = radio.centre;
        options.whole_span = transmit == Transmit::Never;
        options.settings = radio.setting.clone();
        options.upconverter_hz = radio.upconverter.unwrap_or(0.0);
        options.lead_in_s = self.lead_in / 1e3;
        options.lead_out_s = self.lead_out / 1e3;
        options.record = self.record.clone();
        output::print_in_background();
        let device = device::open(&self.device, &options).map_err(remedy::with_command)?;
        if let Some((low_hz, high_hz)) = device.span_hz().filter(|_| options.whole_span) {
            let (low_khz, high_khz) = (low_hz / 1e3, high_hz / 1e3);
            output::note(format!(
                "The recording is I/Q, and holds {low_khz:.1} to {high_khz:.1} kHz."
            ));
        }
        interrupt::flag();
        Ok(device)
    }

    /// Refuses options that the device would silently ignore, and those that cannot work.
    fn check(&self, profile: &Profile, transmit: Transmit) -> Result<(), Usage> {
        let devices = || [&self.device].into_iter().chain(&self.output_device);
        let card = devices().any(|device| matches!(device, DeviceSpec::Audio(_)));
        let sdr = devices().any(|device| matches!(device, DeviceSpec::Soapy(_)));
        let file = matches!(self.device, DeviceSpec::File(_));
        let hardware = devices().all(DeviceSpec::is_clocked);
        if self.output_device.is_some() && !hardware {
            return Err(Usage(
                "--output-device pairs only sound cards and SDRs".into(),
            ));
        }
        let radio = &self.radio;
        let given = [
            (
                "--input-channel",
                self.input_channel.is_some(),
                hardware || file,
            ),
            ("--output-channel", self.output_channel.is_some(), hardware),
            ("--format", self.format.is_some(), card || file),
            ("--buffer", self.buffer.is_some(), card),
            ("--rx-gain", radio.rx_gain.is_some(), sdr),
            ("--tx-gain", radio.tx_gain.is_some(), sdr),
            ("--rx-antenna", radio.rx_antenna.is_some(), sdr),
            ("--tx-antenna", radio.tx_antenna.is_some(), sdr),
            ("--centre", radio.centre.is_some(), sdr || file),
            ("--setting", !radio.setting.is_empty(), sdr),
            ("--upconverter", radio.upconverter.is_some(), sdr),
        ];
        if let Some((option, ..)) = given.iter().find(|(_, given, applies)| *given && !applies) {
            return Err(Usage(format!("{option} does not apply to {}", self.device)));
        }
        // An SDR's or a complex recording's rate is not that of the modem's real samples.
        if transmit != Transmit::Never && !file && (card || !sdr) {
            options::rate_for(profile, self.rate)?;
        }
        Ok(())
    }
}
