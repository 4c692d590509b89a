//! Sound cards, through `cpal`. Rate, channels and format are always set explicitly, from what the
//! card lists, because its defaults and its advertised maxima cannot be trusted.

mod convert;
mod find;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, StreamConfig, SupportedBufferSize, SupportedStreamConfigRange};

use super::clocked::{Capture, Hardware, POLL, Playback, Status, Streams};
use super::{DeviceError, DeviceOptions, DeviceSpec};
use convert::{Coding, Frames};
pub(super) use find::attached;

/// The shortest buffer that lost nothing on a loaded machine behind a sound server.
const DEFAULT_BUFFER_S: f64 = 0.04;
/// Added to the delay that a card reports, for its converters and its sound server.
const UNREPORTED_DELAY: Duration = Duration::from_millis(100);
/// A reported delay beyond this is nonsense.
const MAX_DELAY: Duration = Duration::from_secs(2);

pub(super) struct Card {
    spec: DeviceSpec,
    options: DeviceOptions,
    /// The input and the output.
    devices: [Option<cpal::Device>; 2],
}

impl Card {
    pub(super) fn find(name: Option<&str>, options: &DeviceOptions) -> Result<Self, DeviceError> {
        let _hushed = find::hush();
        let spec = DeviceSpec::Audio(name.map(str::to_owned));
        let devices = find::by_name(name).map_err(|why| DeviceError::unusable(&spec, why))?;
        let options = options.clone();
        Ok(Self {
            spec,
            options,
            devices,
        })
    }

    fn unusable(&self, why: impl ToString) -> DeviceError {
        DeviceError::unusable(&self.spec, why)
    }

    fn port(
        &self,
        output: bool,
    ) -> Result<(&cpal::Device, Vec<SupportedStreamConfigRange>), DeviceError> {
        let device = self.devices[usize::from(output)].as_ref().ok_or_else(|| {
            self.unusable("it has no input; give it as --output-device, and an input as --device")
        })?;
        let ranges = find::configurations(device, output).map_err(|why| self.unusable(why))?;
        Ok((device, ranges))
    }

    /// Opens one direction with `build`, and starts it.
    fn start(
        &self,
        output: bool,
        rate_hz: f64,
        build: impl FnOnce(&cpal::Device, StreamConfig, Frames) -> Result<cpal::Stream, cpal::Error>,
    ) -> Result<Streams, DeviceError> {
        let _hushed = find::hush();
        let (device, ranges) = self.port(output)?;
        let (config, frames) =
            configure(&ranges, rate_hz, output, &self.options).map_err(|why| self.unusable(why))?;
        tracing::info!(
            "{} {}: {rate_hz} Hz, {}, channel {} of {}",
            self.spec,
            if output { "output" } else { "input" },
            frames.coding.name(),
            frames.channel + 1,
            frames.channels
        );
        let started =
            build(device, config, frames).and_then(|stream| stream.play().map(|()| stream));
        Ok(Box::new(
            started.map_err(|error| self.unusable(find::explain(&error)))?,
        ))
    }
}

impl Hardware for Card {
    fn own_rate_hz(&self, input: bool, output: bool) -> Result<Option<f64>, DeviceError> {
        if self.options.rate_hz.is_some() {
            return Ok(self.options.rate_hz);
        }
        let _hushed = find::hush();
        let mut directions = Vec::new();
        for (_, output) in [(input, false), (output, true)]
            .into_iter()
            .filter(|port| port.0)
        {
            directions.push(self.port(output)?.1);
        }
        let rates_hz = find::usual_rates_hz(&directions);
        let profile = &self.options.profile;
        match (find::rate_for(profile, &rates_hz), rates_hz.last()) {
            (None, Some(&top_hz)) if let Err(too_low) = profile.check_rate(top_hz) => {
                Err(self.unusable(too_low))
            }
            (rate_hz, _) => Ok(rate_hz.or(Some(profile.default_rate_hz()))),
        }
    }

    fn is_direct(&self) -> bool {
        self.devices.iter().flatten().all(find::is_hardware)
    }

    fn cannot_send(&self) -> Option<&'static str> {
        self.devices[1].is_none().then_some("has no output")
    }

    fn start_input(&self, rate_hz: f64, mut capture: Capture) -> Result<Streams, DeviceError> {
        let on_error = error_handler(capture.status.clone(), |status| status.overruns.add(1));
        self.start(false, rate_hz, |device, config, frames| {
            let on_data =
                move |data: &cpal::Data, _: &_| frames.capture(data.bytes(), &mut capture);
            device.build_input_stream_raw(config, frames.coding.cpal(), on_data, on_error, None)
        })
    }

    fn start_output(&self, rate_hz: f64, mut playback: Playback) -> Result<Streams, DeviceError> {
        let on_error = error_handler(playback.status.clone(), |status| status.underruns.add(1));
        let buffer = Duration::from_secs_f64(self.options.buffer_s.unwrap_or(DEFAULT_BUFFER_S));
        self.start(true, rate_hz, |device, config, frames| {
            let on_data = move |data: &mut cpal::Data, info: &cpal::OutputCallbackInfo| {
                frames.play(data.bytes_mut(), &mut playback);
                let times = info.timestamp();
                let reported = times.playback.saturating_duration_since(times.callback);
                let delay = reported.min(MAX_DELAY) + 2 * buffer + UNREPORTED_DELAY;
                (playback.status.output_delay_us).store(delay.as_micros() as u64, Relaxed);
            };
            device.build_output_stream_raw(config, frames.coding.cpal(), on_data, on_error, None)
        })
    }
}

/// Counts lost buffers. Other errors say little: a sound server gives harmless ones by the
/// thousand as it starts, and the same ones without end once it has gone. The pause after each
/// keeps `cpal`'s thread from spinning on them.
fn error_handler(status: Arc<Status>, count_loss: fn(&Status)) -> impl FnMut(cpal::Error) {
    move |error| match error.kind() {
        ErrorKind::Xrun => count_loss(&status),
        _ => std::thread::sleep(POLL),
    }
}

/// Picks the best sample format, and the fewest channels that include the one asked for.
fn configure(
    ranges: &[SupportedStreamConfigRange],
    rate_hz: f64,
    output: bool,
    options: &DeviceOptions,
) -> Result<(StreamConfig, Frames), String> {
    let sample_rate = rate_hz.round() as u32;
    let port = if output {
        &options.output
    } else {
        &options.input
    };
    let channel = port.channel.unwrap_or(1).max(1);
    let mut fitting: Vec<_> = ranges
        .iter()
        .filter(|r| r.contains_rate(sample_rate))
        .collect();
    let Some(most) = fitting.iter().map(|range| range.channels()).max() else {
        let rates_hz = find::usual_rates_hz(&[ranges.to_vec()]);
        return Err(format!(
            "it does not run at {rate_hz} Hz; give --rate one of {rates_hz:.0?}, with --profile \
             sound-48k if they are too low"
        ));
    };
    fitting.retain(|range| usize::from(range.channels()) >= channel);
    if fitting.is_empty() {
        return Err(format!("it has channels 1 to {most}, and no {channel}"));
    }
    // A sound server mixes an odd count of channels into pairs, which would undo a choice of one.
    fitting.sort_by_key(|r| {
        (
            port.channel.is_some() && r.channels() % 2 == 1,
            r.channels(),
        )
    });

    let offered = Coding::BEST_FIRST.into_iter().filter_map(|coding| {
        let range = fitting
            .iter()
            .find(|range| range.sample_format() == coding.cpal());
        Some((coding, *range?))
    });
    let asked = |coding: Coding| {
        options
            .format
            .is_none_or(|f| coding.name().parse().ok() == Some(f))
    };
    let Some((coding, range)) = offered.clone().find(|(coding, _)| asked(*coding)) else {
        let names: Vec<_> = offered.map(|(coding, _)| coding.name()).collect();
        return Err(format!("give --format one of {}", names.join(", ")));
    };

    let buffer = (options.buffer_s.unwrap_or(DEFAULT_BUFFER_S) * rate_hz) as u32;
    let config = StreamConfig {
        channels: range.channels(),
        sample_rate,
        buffer_size: BufferSize::Fixed(match *range.buffer_size() {
            SupportedBufferSize::Range { min, max } => buffer.min(max).max(min),
            SupportedBufferSize::Unknown => buffer,
        }),
    };
    let frames = Frames {
        coding,
        channels: range.channels(),
        channel: channel - 1,
    };
    Ok((config, frames))
}

#[cfg(test)]
mod tests {
    use cpal::SampleFormat::{I16, I32};

    use super::*;

    /// An interface that has 32 bits only with all its channels.
    fn card() -> Vec<SupportedStreamConfigRange> {
        let buffers = SupportedBufferSize::Range { min: 32, max: 1024 };
        let range = |(channels, format)| {
            SupportedStreamConfigRange::new(channels, 44_100, 96_000, buffers, format)
        };
        [(1, I16), (2, I16), (8, I16), (8, I32)].map(range).into()
    }

    #[test]
    fn the_configuration_follows_the_card_and_the_options() {
        let mut options = DeviceOptions::default();
        let (config, frames) = configure(&card(), 96e3, false, &options).unwrap();
        assert_eq!((frames.coding, frames.channels), (Coding::I32, 8));
        assert_eq!(config.buffer_size, BufferSize::Fixed(1024));

        options.format = "s16".parse().ok();
        options.input.channel = Some(1);
        let (_, frames) = configure(&card(), 96e3, false, &options).unwrap();
        assert_eq!((frames.coding, frames.channels), (Coding::I16, 2));
    }

    #[test]
    fn a_refusal_lists_what_the_card_has() {
        let mut options = DeviceOptions::default();
        let refusal = |hz, options: &_| configure(&card(), hz, true, options).unwrap_err();
        assert!(refusal(192e3, &options).contains("[44100, 48000, 88200, 96000]"));
        options.format = "f32".parse().ok();
        assert!(refusal(48e3, &options).contains("s32, s16"));
        options.output.channel = Some(9);
        assert!(refusal(48e3, &options).contains("1 to 8"));
    }
}
