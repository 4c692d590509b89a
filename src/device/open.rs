//! From a device's name to the device, and the list of what is attached.

use super::file::Replay;
use super::raw::Raw;
use super::simulated::Simulated;
use super::tapped::Tapped;
use super::{Attached, Device, DeviceError, DeviceOptions, DeviceSpec, Transmit};
use super::{RecordingOptions, RecordingReader};
use crate::phy::Profile;

/// SoapySDR drivers that look only on USB, so that listing them sends nothing to the network.
const USB_DRIVERS: [&str; 7] = [
    "airspy", "airspyhf", "bladerf", "hackrf", "miri", "rtlsdr", "sdrplay",
];

/// Opens a device and starts its streams. A sound card or an SDR also raises the calling thread's
/// priority, where the system allows it.
pub fn open(spec: &DeviceSpec, options: &DeviceOptions) -> Result<Box<dyn Device>, DeviceError> {
    options
        .check()
        .map_err(|why| DeviceError::unusable(spec, why))?;
    if let Some(output) = &options.output_device
        && !(spec.is_clocked() && output.is_clocked())
    {
        let why = "only a sound card or an SDR can be paired with another";
        return Err(DeviceError::unusable(output, why));
    }
    let rate_hz = options.rate_hz.unwrap_or(options.profile.default_rate_hz());
    let device: Box<dyn Device> = match spec {
        DeviceSpec::Audio(_) | DeviceSpec::Soapy(_) => hardware::open(spec, options)?,
        DeviceSpec::File(_) if options.transmit == Transmit::Required => {
            let why = "a recording can only be listened to; `polarline encode` writes one";
            return Err(DeviceError::unusable(spec, why));
        }
        DeviceSpec::File(path) => {
            let options = RecordingOptions {
                profile: Some(options.profile.clone()),
                channel: options.input.channel,
                format: options.format,
                rate_hz: options.rate_hz,
                centre_hz: options.centre_hz,
                whole_span: options.whole_span,
            };
            Box::new(Replay::new(RecordingReader::open(path, &options)?))
        }
        DeviceSpec::Raw(input, output) => Box::new(Raw::open(input, output, rate_hz)?),
        DeviceSpec::Line(name) => Box::new(
            Simulated::open(name, &options.profile, rate_hz)
                .map_err(|why| DeviceError::unusable(spec, why))?,
        ),
    };
    Ok(Box::new(Tapped::new(device, spec, options)?))
}

/// The searches that find all local devices. SDRs on a network are found only when named.
pub fn local_searches() -> Vec<DeviceSpec> {
    let radios = USB_DRIVERS.map(|driver| DeviceSpec::Soapy(format!("driver={driver}")));
    [DeviceSpec::Audio(None)]
        .into_iter()
        .chain(radios)
        .collect()
}

/// The devices that `search` fits, each with those of `profiles` that it can carry.
pub fn attached(search: &DeviceSpec, profiles: &[Profile]) -> Result<Vec<Attached>, DeviceError> {
    match (search, profiles) {
        #[cfg(feature = "audio")]
        (DeviceSpec::Audio(name), profiles) => {
            Ok(super::audio::attached(name.as_deref(), profiles))
        }
        #[cfg(feature = "sdr")]
        (DeviceSpec::Soapy(arguments), profiles) => Ok(super::sdr::attached(arguments, profiles)),
        _ => Err(unsupported(search)),
    }
}

fn unsupported(spec: &DeviceSpec) -> DeviceError {
    let (what, feature, package) = match spec {
        DeviceSpec::Audio(_) => ("sound-card", "audio", "libasound2-dev"),
        DeviceSpec::Soapy(_) => ("SDR", "sdr", "libsoapysdr-dev"),
        _ => return DeviceError::unusable(spec, "it is not a sound card or an SDR"),
    };
    // Elsewhere the system's own sound library needs no package.
    let package = match (cfg!(target_os = "linux"), feature) {
        (true, _) => package,
        (false, "sdr") => "SoapySDR",
        (false, _) => "Rust",
    };
    DeviceError::NotBuilt {
        what,
        feature,
        package,
    }
}

#[cfg(any(feature = "audio", feature = "sdr"))]
mod hardware {
    use super::*;
    use crate::device::clocked::{Clocked, Hardware};

    pub(super) fn open(
        spec: &DeviceSpec,
        options: &DeviceOptions,
    ) -> Result<Box<dyn Device>, DeviceError> {
        Ok(Box::new(Clocked::open(find, spec, options)?))
    }

    fn find(spec: &DeviceSpec, options: &DeviceOptions) -> Result<Box<dyn Hardware>, DeviceError> {
        Ok(match spec {
            #[cfg(feature = "audio")]
            DeviceSpec::Audio(name) => {
                Box::new(crate::device::audio::Card::find(name.as_deref(), options)?)
            }
            #[cfg(feature = "sdr")]
            DeviceSpec::Soapy(arguments) => {
                Box::new(crate::device::sdr::Radio::find(arguments, options)?)
            }
            _ => return Err(unsupported(spec)),
        })
    }
}

#[cfg(not(any(feature = "audio", feature = "sdr")))]
mod hardware {
    use super::*;

    pub(super) fn open(
        spec: &DeviceSpec,
        _: &DeviceOptions,
    ) -> Result<Box<dyn Device>, DeviceError> {
        Err(unsupported(spec))
    }
}
