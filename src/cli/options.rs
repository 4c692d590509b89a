//! Groups of options that several commands share.

use std::ops::RangeInclusive;
use std::path::Path;

use polarline::device::{
    RecordingFormat, RecordingOptions, RecordingReader, RecordingWriter, SampleFormat,
};
use polarline::link::ModemConfig;
use polarline::phy::Profile;

use super::{Usage, claims};

/// A parser for a number in `range`. It refuses NaN too.
pub fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text
            .trim()
            .parse()
            .ok()
            .filter(|number| range.contains(number));
        number.ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}

/// A parser for a frequency in `range`, which may end in `k` or `M`, and in `Hz`.
pub fn hertz(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let text = text.to_ascii_lowercase().replace(' ', "");
        let number = text
            .trim_end_matches("hz")
            .replace('k', "e3")
            .replace('m', "e6");
        within(range.clone())(&number)
    }
}

/// Parses a channel's number, counted from 1.
pub fn channel(text: &str) -> Result<usize, &'static str> {
    let number = text.parse().ok().filter(|&number| number > 0);
    number.ok_or("give a channel's number, counted from 1")
}

/// The sample rates that any device or recording may have.
pub const RATE_HZ: RangeInclusive<f64> = 1e3..=100e6;
/// The frequencies that a complex stream may be centred on.
pub const CENTRE_HZ: RangeInclusive<f64> = 0.0..=100e6;

#[derive(clap::Args)]
pub struct ProfileArgs {
    /// The band: cenelec-a, cenelec-b, fcc, arib, sound-48k, or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = "cenelec-a")]
    profile: String,
}

impl ProfileArgs {
    pub fn load(&self) -> anyhow::Result<Profile> {
        claims::reads(&self.profile)?;
        Ok(Profile::load(&self.profile)?)
    }
}

#[derive(clap::Args)]
pub struct LevelArgs {
    /// A burst's RMS, in dB relative to a sample value of 1.0
    #[arg(long = "level", value_name = "DB", default_value_t = ModemConfig::DEFAULT_LEVEL_DB,
          allow_negative_numbers = true, value_parser = within(-100.0..=0.0))]
    pub level_db: f64,
}

/// The rate that the user asked for, or else the profile's own. One that cannot carry the band is
/// wrong usage.
pub fn rate_for(profile: &Profile, asked_hz: Option<f64>) -> Result<f64, Usage> {
    let rate_hz = asked_hz.unwrap_or(profile.default_rate_hz());
    profile
        .check_rate(rate_hz)
        .map_err(|error| Usage(error.to_string()))?;
    Ok(rate_hz)
}

/// How to read a recording.
#[derive(clap::Args)]
pub struct ReadArgs {
    /// The channel to read, from 1 [default: the one that holds the signal]
    #[arg(long, value_name = "N", value_parser = channel, help_heading = "Recording")]
    channel: Option<usize>,
    /// The format of raw input: u8, s16, s24, s32, f32, cs16, cf32 and the like
    #[arg(long, help_heading = "Recording")]
    format: Option<SampleFormat>,
    /// The rate of raw input
    #[arg(long, value_name = "HZ", value_parser = hertz(RATE_HZ), help_heading = "Recording")]
    rate: Option<f64>,
    /// The centre frequency of complex samples, or of a stereo file that holds I and Q
    #[arg(long, alias = "center", value_name = "HZ", value_parser = hertz(CENTRE_HZ))]
    #[arg(help_heading = "Recording")]
    centre: Option<f64>,
}

impl ReadArgs {
    /// Opens a recording whose rate can carry `profile`.
    pub fn open(&self, path: &Path, profile: &Profile) -> anyhow::Result<RecordingReader> {
        claims::reads(path)?;
        let mut options = RecordingOptions::default();
        options.profile = Some(profile.clone());
        options.channel = self.channel;
        options.format = self.format;
        options.rate_hz = self.rate;
        options.centre_hz = self.centre;
        let reader = RecordingReader::open(path, &options)?;
        match profile.check_rate(reader.rate_hz()) {
            Ok(()) => Ok(reader),
            Err(error) => anyhow::bail!("{}: {error}", path.display()),
        }
    }
}

/// How to write a recording.
#[derive(clap::Args)]
pub struct WriteArgs {
    /// The sample rate [default: the profile's, 192000 for cenelec-a]
    #[arg(long, value_name = "HZ", value_parser = hertz(RATE_HZ), help_heading = "Recording")]
    rate: Option<f64>,
    /// The sample format: u8, s16, s24, s32 or f32; for SigMF or raw also cs16, cf32 and the like
    /// [default: f32, or s24 in FLAC]
    #[arg(long, help_heading = "Recording")]
    format: Option<SampleFormat>,
}

impl WriteArgs {
    pub fn rate_hz(&self, profile: &Profile) -> Result<f64, Usage> {
        rate_for(profile, self.rate)
    }

    pub fn create(&self, path: &Path, profile: &Profile) -> anyhow::Result<RecordingWriter> {
        create_recording(path, self.rate_hz(profile)?, self.format, profile)
    }
}

/// Starts a recording. If it goes to standard output, results no longer do.
pub fn create_recording(
    path: &Path,
    rate_hz: f64,
    sample: Option<SampleFormat>,
    profile: &Profile,
) -> anyhow::Result<RecordingWriter> {
    claims::writes(path)?;
    let format = RecordingFormat::new(sample, profile);
    Ok(RecordingWriter::create(path, rate_hz, format)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frequency_may_have_a_unit() {
        for text in ["192000", "192k", "192 kHz", "0.192M", "1.92e5"] {
            assert_eq!(hertz(RATE_HZ)(text), Ok(192e3), "{text}");
        }
        for text in ["", "nan", "inf", "-1", "192", "fast"] {
            assert!(hertz(RATE_HZ)(text).is_err(), "{text}");
        }
    }
}
