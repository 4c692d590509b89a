//! Finding sound cards by name, and what each can do.

use cpal::traits::{DeviceTrait, HostTrait};
use cpal::{ErrorKind, SupportedStreamConfigRange};

use super::convert::Coding;
use crate::device::{Attached, DeviceSpec};
use crate::phy::Profile;

/// The rates that sound cards run at. A sound server offers any rate, and resamples the odd ones.
const USUAL_RATES_HZ: [u32; 10] = [
    44_100, 48_000, 88_200, 96_000, 176_400, 192_000, 352_800, 384_000, 705_600, 768_000,
];

/// Keeps ALSA from printing its own errors on this thread for as long as the result lives.
pub(super) fn hush() -> impl Sized {
    #[cfg(target_os = "linux")]
    alsa::Output::local_error_handler()
}

fn id(device: &cpal::Device) -> String {
    device.id().map(|id| id.to_string()).unwrap_or_default()
}

/// Whether the device is a card itself, with no server between.
pub(super) fn is_hardware(device: &cpal::Device) -> bool {
    let id = id(device);
    id.starts_with("alsa:hw:") || id.starts_with("alsa:plughw:")
}

fn description(device: &cpal::Device) -> String {
    let description = device.description();
    description.map(|d| d.name().to_owned()).unwrap_or_default()
}

fn all() -> Vec<cpal::Device> {
    let hosts = cpal::available_hosts().into_iter();
    let hosts = hosts.filter_map(|id| cpal::host_from_id(id).ok());
    let devices = hosts.filter_map(|host| host.devices().ok()).flatten();
    // ALSA's null device has no clock.
    devices.filter(|device| id(device) != "alsa:null").collect()
}

fn named(name: &str) -> Vec<cpal::Device> {
    let devices = all();
    let names: Vec<_> = devices.iter().map(|d| (id(d), description(d))).collect();
    best_matches(name, &names)
        .into_iter()
        .map(|i| devices[i].clone())
        .collect()
}

/// The input and the output that `name` stands for: an id, or a unique part of an id or a
/// description. Some systems list a card's two directions as two devices.
pub(super) fn by_name(name: Option<&str>) -> Result<[Option<cpal::Device>; 2], String> {
    let Some(name) = name else {
        let host = cpal::available_hosts()
            .into_iter()
            .find_map(|id| cpal::host_from_id(id).ok());
        let host = host.ok_or("there is no sound system; install ALSA")?;
        return Ok([host.default_input_device(), host.default_output_device()]);
    };
    let found = named(name);
    if found.is_empty() {
        return Err("there is no such sound card; `polarline devices` lists them".into());
    }
    let only = |able: fn(&cpal::Device) -> bool| {
        let able: Vec<_> = found.iter().filter(|device| able(device)).collect();
        if able.len() > 1 {
            let ids: Vec<_> = able.into_iter().map(id).collect();
            return Err(format!(
                "the name fits {}; use one of those",
                ids.join(", ")
            ));
        }
        Ok(able.first().copied().cloned())
    };
    Ok([
        only(DeviceTrait::supports_input)?,
        only(DeviceTrait::supports_output)?,
    ])
}

/// Which of the ids and descriptions `name` fits: exactly if any does, or else in part.
fn best_matches(name: &str, names: &[(String, String)]) -> Vec<usize> {
    let name = name.to_lowercase();
    let pcm = alsa_long_form(name.strip_prefix("alsa:").unwrap_or(&name));
    let names = || {
        names
            .iter()
            .map(|(id, text)| (id.to_lowercase(), text.to_lowercase()))
    };
    let matching = |fits: &dyn Fn(&str, &str) -> bool| -> Vec<usize> {
        let numbered = names().enumerate();
        numbered
            .filter(|(_, (id, text))| fits(id, text))
            .map(|(i, _)| i)
            .collect()
    };
    let exact = matching(&|id, _| id == name || id.split_once(':').is_some_and(|id| id.1 == pcm));
    if !exact.is_empty() {
        return exact;
    }
    matching(&|id, text| id.contains(&name) || text.contains(&name))
}

/// Spells `hw:1` and `hw:1,2` as they are listed: `hw:card=1,dev=2`.
fn alsa_long_form(pcm: &str) -> String {
    match pcm.split_once(':') {
        Some((plugin, address)) if !address.contains('=') => {
            let (card, device) = address.split_once(',').unwrap_or((address, "0"));
            format!("{plugin}:card={card},dev={device}")
        }
        _ => pcm.to_owned(),
    }
}

/// The configurations of one direction whose sample format is usable.
pub(super) fn configurations(
    device: &cpal::Device,
    output: bool,
) -> Result<Vec<SupportedStreamConfigRange>, String> {
    let all: Result<Vec<_>, _> = if output {
        device.supported_output_configs().map(Iterator::collect)
    } else {
        device.supported_input_configs().map(Iterator::collect)
    };
    let mut usable = all.map_err(|error| explain(&error))?;
    let codings = Coding::BEST_FIRST.map(Coding::cpal);
    usable.retain(|range| codings.contains(&range.sample_format()));
    if usable.is_empty() {
        return Err("none of its sample formats is supported; use its plughw: device".into());
    }
    Ok(usable)
}

/// The usual rates that every direction offers.
pub(super) fn usual_rates_hz(directions: &[Vec<SupportedStreamConfigRange>]) -> Vec<f64> {
    let offered = |rate: &u32| {
        let mut directions = directions.iter();
        directions.all(|ranges| ranges.iter().any(|range| range.contains_rate(*rate)))
    };
    USUAL_RATES_HZ
        .into_iter()
        .filter(offered)
        .map(f64::from)
        .collect()
}

/// The profile's own rate if it is offered, or else the lowest that carries the band.
pub(super) fn rate_for(profile: &Profile, rates_hz: &[f64]) -> Option<f64> {
    let own_hz = Some(profile.default_rate_hz()).filter(|hz| rates_hz.contains(hz));
    own_hz.or(rates_hz
        .iter()
        .copied()
        .find(|&hz| profile.check_rate(hz).is_ok()))
}

/// The cause of a failure to open, with its remedy.
pub(super) fn explain(error: &cpal::Error) -> String {
    match error.kind() {
        ErrorKind::DeviceBusy => "it is busy; close the program that holds it, or go through the \
                                  sound server with --device audio"
            .into(),
        ErrorKind::PermissionDenied => "permission denied; join the `audio` group".into(),
        ErrorKind::DeviceNotAvailable => {
            "it is missing; plug it in, or choose one that `polarline devices` lists".into()
        }
        ErrorKind::UnsupportedConfig => {
            format!("it refuses these settings; try another --rate, --format or --buffer ({error})")
        }
        _ => format!("it cannot be opened; check that its sound server is running ({error})"),
    }
}

/// Every sound card, or those that `name` fits, with the profiles that each can carry.
pub(crate) fn attached(name: Option<&str>, profiles: &[Profile]) -> Vec<Attached> {
    let _hushed = hush();
    let describe = |device: cpal::Device| {
        let asked = [
            (device.supports_input(), false),
            (device.supports_output(), true),
        ];
        let [input, output] =
            asked.map(|(able, output)| able.then(|| configurations(&device, output)));
        let channels = |port: &Option<Result<Vec<SupportedStreamConfigRange>, String>>| {
            let ranges = port.iter().flatten().flatten();
            ranges
                .map(|range| usize::from(range.channels()))
                .max()
                .unwrap_or(0)
        };
        let (input_channels, output_channels) = (channels(&input), channels(&output));
        let ports = [input, output].into_iter().flatten();
        let working: Vec<_> = ports.clone().flatten().collect();
        let problem = ports
            .filter_map(Result::err)
            .next()
            .filter(|_| working.is_empty());
        let rates_hz = if working.is_empty() {
            Vec::new()
        } else {
            usual_rates_hz(&working)
        };
        let carried = profiles
            .iter()
            .filter(|profile| rate_for(profile, &rates_hz).is_some());
        Attached {
            device: DeviceSpec::Audio(Some(id(&device))).to_string(),
            description: description(&device),
            input_channels,
            output_channels,
            profiles: carried.map(|profile| profile.name().to_owned()).collect(),
            max_rate_hz: rates_hz.last().copied(),
            problem,
        }
    };
    name.map_or_else(all, named)
        .into_iter()
        .map(describe)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_name_beats_a_part_of_one() {
        let names = [
            ("alsa:hw:CARD=1,DEV=0", "Scarlett 2i2"),
            ("alsa:plughw:CARD=1,DEV=0", "Scarlett 2i2"),
            ("alsa:wire", "virtual cable"),
            ("alsa:pipewire", "PipeWire Sound Server"),
        ]
        .map(|(id, text)| (id.to_owned(), text.to_owned()));
        assert_eq!(best_matches("wire", &names), [2]);
        assert_eq!(best_matches("hw:1", &names), [0]);
        assert_eq!(best_matches("alsa:plughw:CARD=1,DEV=0", &names), [1]);
        assert_eq!(best_matches("scarlett", &names), [0, 1]);
        assert_eq!(best_matches("SERVER", &names), [3]);
        assert_eq!(best_matches("usb", &names), [0; 0]);
    }
}
