//! Which device to open, and how.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::SampleFormat;
use crate::phy::Profile;

/// A device as the user names it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceSpec {
    /// `audio` or `audio:NAME`: the default sound card, or one by a unique part of its name.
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
pub struct SpecError(&'static str);

impl FromStr for DeviceSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        match (kind.to_ascii_lowercase().as_str(), rest) {
            ("audio", "") => Ok(Self::Audio(None)),
            ("audio", name) => Ok(Self::Audio(Some(name.into()))),
            ("soapy", arguments) => soapy(arguments),
            ("file", "") => Err(SpecError("name the recording, as in file:capture.wav")),
            ("file", path) => Ok(Self::File(path.into())),
            ("raw", paths) => match paths.split_once(',') {
                Some((input, output)) if !input.is_empty() && !output.is_empty() => {
                    Ok(Self::Raw(input.into(), output.into()))
                }
                _ => Err(SpecError("name an input and an output, as in raw:-,-")),
            },
            ("line", "") => Err(SpecError("name the line, as in line:household")),
            ("line", name) => Ok(Self::Line(name.into())),
            _ => Err(SpecError(
                "a device is audio, audio:NAME, soapy:ARGS, file:PATH, raw:IN,OUT or line:NAME",
            )),
        }
    }
}

fn soapy(arguments: &str) -> Result<DeviceSpec, SpecError> {
    let pairs = arguments.split(',').filter_map(|pair| pair.split_once('='));
    let mut drivers = pairs.filter(|(key, _)| key.trim() == "driver");
    if drivers
        .next_back()
        .is_none_or(|(_, name)| name.trim().is_empty())
        || arguments.contains('\0')
    {
        return Err(SpecError("name the driver, as in soapy:driver=redpitaya"));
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
    /// The length of one of a sound card's two buffers.
    pub buffer_s: Option<f64>,
    /// The frequency on the line that an SDR is tuned to, or that a complex recording was.
    pub centre_hz: Option<f64>,
    /// What a converter between the line and an SDR adds to every frequency.
    pub upconverter_hz: f64,
    /// A tone to send before each burst, for hardware that swallows a burst's start.
    pub lead_in_s: f64,
    /// A tone to send after each burst, for hardware that swallows a burst's end.
    pub lead_out_s: f64,
    /// Where to save all that is heard.
    pub record: Option<PathBuf>,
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
