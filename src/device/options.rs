//! Which device to open, and how.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::SampleFormat;
use super::recording::MAX_RATE_HZ;
use crate::phy::Profile;

/// A device as the user names it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceSpec {
    /// `audio` or `audio:NAME`: the default sound card, or one by any of its names or a part of one.
    Audio(Option<String>),
    /// `soapy:ARGS`: a SoapySDR device. The arguments always name a driver, because a search of
    /// all drivers sends probes to the network.
    Soapy(String),
    /// `file:PATH`: a recording, to listen to.
    File(PathBuf),
    /// `raw:IN,OUT`: little-endian 32-bit floats on files or pipes; `-` is a standard stream.
    Raw(PathBuf, PathBuf),
    /// `line:NAME`: a simulated line that joins the output to the input.
    Line(String),
}

/// Text that does not name a device.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ParseDeviceError(&'static str);

impl FromStr for DeviceSpec {
    type Err = ParseDeviceError;

    fn from_str(text: &str) -> Result<Self, ParseDeviceError> {
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        match (kind.to_ascii_lowercase().as_str(), rest) {
            ("audio", "") => Ok(Self::Audio(None)),
            ("audio", name) => Ok(Self::Audio(Some(name.into()))),
            ("soapy", arguments) => soapy(arguments),
            ("file", "") => Err(ParseDeviceError(
                "name the recording, as in file:capture.wav",
            )),
            ("file", path) => Ok(Self::File(path.into())),
            ("raw", paths) => match paths.split_once(',') {
                Some((input, output)) if !input.is_empty() && !output.is_empty() => {
                    Ok(Self::Raw(input.into(), output.into()))
                }
                _ => Err(ParseDeviceError(
                    "name an input and an output, as in raw:-,-",
                )),
            },
            ("line", "") => Err(ParseDeviceError("name the line, as in line:household")),
            ("line", name) => Ok(Self::Line(name.into())),
            _ => Err(ParseDeviceError(
                "a device is audio, audio:NAME, soapy:ARGS, file:PATH, raw:IN,OUT or line:NAME",
            )),
        }
    }
}

fn soapy(arguments: &str) -> Result<DeviceSpec, ParseDeviceError> {
    let pairs = arguments.split(',').filter_map(|pair| pair.split_once('='));
    let mut drivers = pairs.filter(|(key, _)| key.trim() == "driver");
    if drivers
        .next_back()
        .is_none_or(|(_, name)| name.trim().is_empty())
        || arguments.contains('\0')
    {
        return Err(ParseDeviceError(
            "name the driver, as in soapy:driver=redpitaya",
        ));
    }
    Ok(DeviceSpec::Soapy(arguments.into()))
}

impl fmt::Display for DeviceSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Audio(None) => write!(f, "audio"),
            Self::Audio(Some(name)) => write!(f, "audio:{name}"),
            Self::Soapy(arguments) => write!(f, "soapy:{arguments}"),
            Self::File(path) => write!(f, "file:{}", path.display()),
            Self::Raw(input, output) => write!(f, "raw:{},{}", input.display(), output.display()),
            Self::Line(name) => write!(f, "line:{name}"),
        }
    }
}

impl DeviceSpec {
    /// Whether the device's samples come from standard input.
    pub fn reads_stdin(&self) -> bool {
        matches!(self, Self::File(path) | Self::Raw(path, _) if path == Path::new("-"))
    }

    /// Whether the device's samples go to standard output.
    pub fn writes_stdout(&self) -> bool {
        matches!(self, Self::Raw(_, path) if path == Path::new("-"))
    }

    /// Whether it is hardware that runs in real time.
    pub fn is_clocked(&self) -> bool {
        matches!(self, Self::Audio(_) | Self::Soapy(_))
    }
}

/// Whether the device is wanted for sending.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transmit {
    /// Only the input is opened.
    Never,
    /// A device that cannot send still listens, and what it is given to send is dropped.
    IfAble,
    /// A device that cannot send is refused.
    #[default]
    Required,
}

/// The settings of a device's input or its output.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PortOptions {
    /// The channel, counted from 1.
    pub channel: Option<usize>,
    /// An SDR's gain.
    pub gain_db: Option<f64>,
    /// An SDR's connector.
    pub antenna: Option<String>,
}

/// How to open a device. What is `None` is chosen to suit the profile.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DeviceOptions {
    /// The band that the device must carry.
    pub profile: Profile,
    /// Whether it must send.
    pub transmit: Transmit,
    /// The device's own sample rate.
    pub rate_hz: Option<f64>,
    /// The sample format of a sound card, or of a recording of raw samples.
    pub format: Option<SampleFormat>,
    /// The input's settings.
    pub input: PortOptions,
    /// The output's settings.
    pub output: PortOptions,
    /// Another sound card or SDR to send through.
    pub output_device: Option<DeviceSpec>,
    /// Whether to refuse a sound card that would reach the profile's rate only by resampling.
    /// Otherwise, or if the rate is given, there is a warning.
    pub refuse_resampling: bool,
    /// The length of one of a sound card's two buffers. By default it starts short, and is
    /// lengthened whenever samples are lost.
    pub buffer_s: Option<f64>,
    /// The frequency on the line that an SDR is tuned to, or that a complex recording was.
    pub centre_hz: Option<f64>,
    /// Whether a complex recording gives all that it holds, and not only the profile's band.
    pub whole_span: bool,
    /// Keys and values for an SDR's driver, written before it is tuned.
    pub settings: Vec<(String, String)>,
    /// What a converter between the line and an SDR adds to every frequency.
    pub upconverter_hz: f64,
    /// A tone to send before each burst, for hardware that swallows a burst's start.
    pub lead_in_s: f64,
    /// A tone to send after each burst, for hardware that swallows a burst's end.
    pub lead_out_s: f64,
    /// Where to save all that is heard. It is written in place, so that a failure keeps what came before.
    pub record: Option<PathBuf>,
}

impl DeviceOptions {
    /// The lengths that [`buffer_s`](Self::buffer_s) may have.
    pub const BUFFER_S: RangeInclusive<f64> = 0.001..=0.1;
    /// The lengths that a lead-in or a lead-out may have.
    pub const LEAD_S: RangeInclusive<f64> = 0.0..=0.2;

    /// Names the first value that no device could use.
    pub(super) fn check(&self) -> Result<(), String> {
        let mut texts = self.settings.iter().flat_map(|(key, value)| [key, value]);
        if texts.any(|text| text.contains('\0')) {
            return Err("a driver's setting holds a NUL character".into());
        }
        let numbers = [
            ("rate_hz", self.rate_hz, 1.0..=MAX_RATE_HZ),
            ("buffer_s", self.buffer_s, Self::BUFFER_S),
            ("lead_in_s", Some(self.lead_in_s), Self::LEAD_S),
            ("lead_out_s", Some(self.lead_out_s), Self::LEAD_S),
        ];
        for (name, value, range) in numbers {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                let (least, most) = range.into_inner();
                return Err(format!(
                    "{name} is {value}, and must be from {least} to {most}"
                ));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_reads_back_as_it_was_written() {
        let names = "audio audio:alsa:hw:CARD=0,DEV=0 soapy:driver=x,serial=1 file:a:b.wav raw:-,out line:flat";
        for name in names.split(' ') {
            assert_eq!(name.parse::<DeviceSpec>().unwrap().to_string(), name);
        }
    }

    #[test]
    fn a_length_that_makes_no_sense_is_refused() {
        for lead_in_s in [f64::INFINITY, f64::NAN, -1.0] {
            let options = DeviceOptions {
                lead_in_s,
                ..DeviceOptions::default()
            };
            let error = crate::device::open(&DeviceSpec::Line("flat".into()), &options).err();
            assert!(error.unwrap().to_string().contains("lead_in_s"));
        }
    }

    #[test]
    fn an_sdr_must_name_its_driver() {
        for name in [
            "soapy",
            "soapy:serial=1",
            "soapy:driver=",
            "soapy:driver=x,driver=",
        ] {
            assert!(name.parse::<DeviceSpec>().is_err(), "{name}");
        }
    }
}
