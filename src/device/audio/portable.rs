//! Sound cards through `cpal`: Core Audio on macOS and WASAPI on Windows.

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, SampleFormat, StreamConfig, SupportedStreamConfigRange};

use super::backend::System;
use super::convert::Coding;
use super::pump::Pump;
use super::system::{BUSY, MAX_CHANNELS, MISSING, USUAL_RATES_HZ};
use super::system::{Name, Offer, Refusal, Resampler, Running, Setup, Way};
use crate::device::clocked::POLL;

pub(super) struct Cpal;

fn name(device: &cpal::Device, ways: [bool; 2]) -> Option<Name> {
    let description = device.description().map(|x| x.name().to_owned());
    Some(Name {
        id: device.id().ok()?.to_string(),
        description: description.unwrap_or_default(),
        ways,
    })
}

fn default_device(way: Way) -> Option<cpal::Device> {
    let host = cpal::host_from_id(*cpal::available_hosts().first()?).ok()?;
    match way {
        Way::Input => host.default_input_device(),
        Way::Output => host.default_output_device(),
    }
}

fn devices() -> impl Iterator<Item = cpal::Device> {
    let hosts = cpal::available_hosts().into_iter();
    let hosts = hosts.filter_map(|id| cpal::host_from_id(id).ok());
    hosts.filter_map(|host| host.devices().ok()).flatten()
}

fn device(id: &str, way: Way) -> Result<cpal::Device, Refusal> {
    let mut devices = devices().chain(default_device(way));
    let found = devices.find(|device| device.id().is_ok_and(|own| own.to_string() == id));
    found.ok_or(Refusal::Device(MISSING.into()))
}

fn format(coding: Coding) -> Option<SampleFormat> {
    match coding {
        Coding::F32 => Some(SampleFormat::F32),
        Coding::I32 => Some(SampleFormat::I32),
        Coding::I24 => Some(SampleFormat::I24),
        Coding::I16 => Some(SampleFormat::I16),
        Coding::Packed24Le | Coding::Packed24Be => None,
    }
}

fn refusal(error: cpal::Error) -> Refusal {
    match error.kind() {
        ErrorKind::DeviceBusy => Refusal::Device(BUSY.into()),
        ErrorKind::DeviceNotAvailable => Refusal::Device(MISSING.into()),
        ErrorKind::PermissionDenied => Refusal::Device(
            "permission denied; let this program use the microphone in the privacy settings".into(),
        ),
        // Not every system says that it was the settings that it refused.
        _ => Refusal::of_settings(error),
    }
}

/// `mixer_hz` is the one rate that the card runs at, where a mixer converts all others to it.
fn offer_of(ranges: &[SupportedStreamConfigRange], mixer_hz: Option<u32>, wanted_hz: u32) -> Offer {
    let has_rate = |hz: &u32| ranges.iter().any(|range| range.contains_rate(*hz));
    let most_hz = ranges.iter().map(|x| x.max_sample_rate()).max();
    let mut rates_hz: Vec<u32> = USUAL_RATES_HZ.into_iter().chain([wanted_hz]).collect();
    rates_hz.retain(has_rate);
    rates_hz.extend(most_hz.filter(|_| rates_hz.is_empty()));
    rates_hz.sort_unstable();
    rates_hz.dedup();
    let has_format = |coding: &Coding| {
        let mut formats = ranges.iter().map(|range| range.sample_format());
        formats.any(|own| Some(own) == format(*coding))
    };
    let has_channels = |count: &u16| ranges.iter().any(|range| range.channels() == *count);
    let converts = mixer_hz.is_some_and(|hz| rates_hz != [hz]);
    Offer {
        rates_hz: mixer_hz.map_or(rates_hz, |hz| vec![hz]),
        resampler: most_hz
            .filter(|_| converts)
            .map(|hz| (Resampler::Windows, hz)),
        channels: (1..=MAX_CHANNELS).filter(has_channels).collect(),
        codings: Coding::BEST_FIRST.into_iter().filter(has_format).collect(),
        ..Offer::default()
    }
}

impl System for Cpal {
    fn names(&self) -> Vec<Name> {
        let names = devices().filter_map(|x| name(&x, [x.supports_input(), x.supports_output()]));
        names.collect()
    }

    fn defaults(&self) -> Vec<Name> {
        let default = |way| name(&default_device(way)?, Way::BOTH.map(|other| other == way));
        Way::BOTH.into_iter().filter_map(default).collect()
    }

    fn offer(&self, id: &str, way: Way, wanted_hz: u32) -> Result<Offer, String> {
        let device = device(id, way).map_err(Refusal::why)?;
        let ranges: Result<Vec<_>, _> = match way {
            Way::Input => device.supported_input_configs().map(Iterator::collect),
            Way::Output => device.supported_output_configs().map(Iterator::collect),
        };
        let ranges = ranges.map_err(|error| refusal(error).why())?;
        // WASAPI's default configuration is its mixer's. Core Audio sets the card's own rate.
        let mixer = cfg!(windows).then(|| match way {
            Way::Input => device.default_input_config(),
            Way::Output => device.default_output_config(),
        });
        let mixer_hz = mixer.and_then(Result::ok).map(|x| x.sample_rate());
        let offer = offer_of(&ranges, mixer_hz, wanted_hz);
        if offer.codings.is_empty() || offer.channels.is_empty() {
            return Err("it has no format of 16 bits or more; choose another card".into());
        }
        Ok(offer)
    }

    /// The buffer is asked for whatever range is listed: WASAPI lists one period, and takes more.
    fn open(&self, id: &str, setup: Setup, mut pump: Pump) -> Result<Running, Refusal> {
        let device = device(id, setup.way)?;
        let rate_hz = f64::from(setup.rate_hz);
        let frames = setup.buffer_s.map(|seconds| (seconds * rate_hz) as u32);
        let config = StreamConfig {
            channels: setup.frames.channels,
            sample_rate: setup.rate_hz,
            buffer_size: frames.map_or(BufferSize::Default, BufferSize::Fixed),
        };
        let format = format(setup.frames.coding).ok_or(Refusal::of_settings("packed samples"))?;
        let watch = pump.watch.clone();
        // Other errors say little, and come without end once a sound server has gone.
        let on_error = move |error: cpal::Error| match error.kind() {
            ErrorKind::Xrun => watch.lose(),
            _ => std::thread::sleep(POLL),
        };
        let stream = match setup.way {
            Way::Input => {
                let on_data = move |data: &cpal::Data, _: &_| pump.capture(data.bytes());
                device.build_input_stream_raw(config, format, on_data, on_error, None)
            }
            Way::Output => {
                let on_data = move |data: &mut cpal::Data, info: &cpal::OutputCallbackInfo| {
                    let times = info.timestamp();
                    let queued = times.playback.saturating_duration_since(times.callback);
                    pump.play(data.bytes_mut(), queued);
                };
                device.build_output_stream_raw(config, format, on_data, on_error, None)
            }
        };
        let stream = stream.map_err(refusal)?;
        stream.play().map_err(refusal)?;
        let granted = stream.buffer_size().ok().or(frames).unwrap_or(0);
        Ok(Running {
            _stream: Box::new(stream),
            buffer_s: f64::from(granted) / rate_hz,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_windows_mixers_rate_is_a_true_one() {
        let range = |least_hz, most_hz| {
            let one_period = cpal::SupportedBufferSize::Range { min: 480, max: 480 };
            SupportedStreamConfigRange::new(2, least_hz, most_hz, one_period, SampleFormat::F32)
        };
        let output = offer_of(&[range(8_000, 384_000)], Some(48_000), 192_000);
        assert_eq!(output.rates_hz, [48_000]);
        assert_eq!(output.resampler_at(192_000), Some(Resampler::Windows));
        let input = offer_of(&[range(48_000, 48_000)], Some(48_000), 192_000);
        assert_eq!((input.rates_hz, input.resampler), (vec![48_000], None));
        let mac = offer_of(&[range(44_100, 96_000)], None, 192_000);
        assert_eq!(mac.rates_hz, [44_100, 48_000, 88_200, 96_000]);
    }
}
