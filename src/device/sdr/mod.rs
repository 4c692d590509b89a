//! Software-defined radios, through SoapySDR. The radio works in complex baseband, tuned beside
//! the band, and its threads convert to and from the modem's real samples.

mod receive;
mod transmit;
mod tune;

use soapysdr::Direction::{self, Rx, Tx};

use super::clocked::{Capture, Hardware, Playback, Streams, Worker};
use super::{Attached, DeviceError, DeviceOptions, DeviceSpec, PortOptions};
use crate::dsp::baseband::Tuning;
use crate::phy::Profile;
use tune::{Port, reason};

/// Samples moved at a time: a few milliseconds, which is all the latency that they add.
const PIECE_S: f64 = 0.004;

/// How long one read or write may wait, and so how soon a thread sees that it should stop. A driver
/// answers only once in each of its blocks, which last `block_s`.
fn timeout_us(block_s: f64) -> i64 {
    const LEAST_S: f64 = 0.1;
    const MOST_S: f64 = 0.5;
    (1e6 * (LEAST_S + block_s).min(MOST_S)) as i64
}

pub(super) struct Radio {
    spec: DeviceSpec,
    options: DeviceOptions,
    device: soapysdr::Device,
}

impl Radio {
    pub(super) fn find(arguments: &str, options: &DeviceOptions) -> Result<Self, DeviceError> {
        // Drivers' messages go to the `log` crate, and not straight to standard error.
        soapysdr::configure_logging();
        let spec = DeviceSpec::Soapy(arguments.into());
        let device = soapysdr::Device::new(arguments).map_err(|error| {
            let why = format!(
                "it is missing or busy; check that it is plugged in and that its SoapySDR module \
                 is installed ({})",
                error.message
            );
            DeviceError::unusable(&spec, why)
        })?;
        // These come first, since they can change what the radio offers.
        for (key, value) in &options.settings {
            let written = device.write_setting(key.as_str(), value.as_str());
            written.map_err(|error| DeviceError::unusable(&spec, reason(error)))?;
            if !device
                .read_setting(key.as_str())
                .is_ok_and(|x| !x.is_empty())
            {
                tracing::warn!(
                    "{spec} does not report the setting {key}, and may have ignored it; \
                     `SoapySDRUtil --probe={arguments}` lists those that it has"
                );
            }
        }
        let options = options.clone();
        Ok(Self {
            spec,
            options,
            device,
        })
    }

    fn start(
        &self,
        direction: Direction,
        rate_hz: f64,
        run: impl FnOnce(usize, &Tuning) -> Result<Worker, soapysdr::Error>,
    ) -> Result<Streams, DeviceError> {
        let settings = match direction {
            Rx => &self.options.input,
            Tx => &self.options.output,
        };
        let start = || {
            let port = Port::select(&self.device, direction, settings)?;
            let tuning = port.tune(rate_hz, &self.options)?;
            tracing::info!(
                "{} {direction:?}: {} samples a second, centred on {} Hz",
                self.spec,
                tuning.complex_rate_hz,
                tuning.centre_hz
            );
            run(port.channel, &tuning).map_err(reason)
        };
        match start() {
            Ok(worker) => Ok(Box::new(worker)),
            Err(why) => Err(DeviceError::unusable(&self.spec, why)),
        }
    }

    fn channels(&self, direction: Direction) -> usize {
        self.device.num_channels(direction).unwrap_or(0)
    }

    fn describe(&self, profiles: &[Profile]) -> Result<(Vec<String>, Option<f64>), String> {
        let port = Port::select(&self.device, Rx, &PortOptions::default())?;
        let carried = profiles.iter().filter(|&profile| {
            let options = DeviceOptions {
                profile: profile.clone(),
                ..DeviceOptions::default()
            };
            port.tune(profile.default_rate_hz(), &options).is_ok()
        });
        let names = carried.map(|profile| profile.name().to_owned()).collect();
        let max_rate_hz = port
            .rates()?
            .iter()
            .map(|range| range.maximum)
            .reduce(f64::max);
        Ok((names, max_rate_hz))
    }
}

impl Hardware for Radio {
    fn own_rate_hz(&self, _input: bool, _output: bool) -> Result<Option<f64>, DeviceError> {
        Ok(None)
    }

    fn is_direct(&self) -> bool {
        true
    }

    fn cannot_send(&self) -> Option<&'static str> {
        let alone = self.options.output_device.is_none();
        if self.channels(Tx) == 0 {
            Some("only receives")
        } else if alone && !self.device.full_duplex(Tx, 0).unwrap_or(true) {
            Some("cannot send while it receives")
        } else {
            None
        }
    }

    fn start_input(&self, rate_hz: f64, capture: Capture) -> Result<Streams, DeviceError> {
        self.start(Rx, rate_hz, |channel, tuning| {
            receive::start(self.device.rx_stream(&[channel])?, tuning, capture)
        })
    }

    fn start_output(&self, rate_hz: f64, playback: Playback) -> Result<Streams, DeviceError> {
        self.start(Tx, rate_hz, |channel, tuning| {
            let driver = self.device.driver_key()?;
            transmit::start(
                self.device.tx_stream(&[channel])?,
                &driver,
                tuning,
                playback,
            )
        })
    }
}

/// The radios that `arguments`, which name a driver, can find.
pub(super) fn attached(arguments: &str, profiles: &[Profile]) -> Vec<Attached> {
    soapysdr::configure_logging();
    let found = soapysdr::enumerate(arguments).unwrap_or_default();
    let describe = |found: &soapysdr::Args| {
        let serial = found
            .get("serial")
            .filter(|_| !arguments.contains("serial="));
        let arguments = serial.map_or(arguments.into(), |serial| {
            format!("{arguments},serial={serial}")
        });
        let mut attached = Attached {
            device: DeviceSpec::Soapy(arguments.clone()).to_string(),
            description: found.get("label").unwrap_or_default().into(),
            ..Attached::default()
        };
        match Radio::find(&arguments, &DeviceOptions::default()) {
            Ok(radio) => {
                attached.input_channels = radio.channels(Rx);
                attached.output_channels = radio.channels(Tx);
                match radio.describe(profiles) {
                    Ok(found) => (attached.profiles, attached.max_rate_hz) = found,
                    Err(why) => attached.problem = Some(why),
                }
            }
            Err(error) => attached.problem = Some(error.to_string()),
        }
        attached
    };
    found.iter().map(describe).collect()
}
