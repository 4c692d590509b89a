//! Sound cards. Rate, channels and format are always set explicitly, from what the card truly
//! has, because neither its defaults nor what a converting name advertises can be trusted.

#[cfg(target_os = "linux")]
mod alsa;
mod backend;
mod buffer;
mod convert;
mod list;
mod names;
mod portable;
mod pump;
mod rates;
mod stream;
mod system;

use std::cell::OnceCell;

use super::clocked::{Capture, Hardware, Playback, Streams};
use super::{DeviceError, DeviceOptions, DeviceSpec, Transmit};
use backend::System;
use convert::{Coding, Frames};
pub(super) use list::attached;
use names::Port;
use pump::End;
use stream::Kept;
use system::{Name, Offer, Way};

/// Of the counts of channels that would do, so many of the lowest are tried, and the highest.
const COUNTS_TRIED: usize = 4;

/// Keeps ALSA from printing its own errors on this thread for as long as the result lives.
fn hush() -> impl Sized {
    #[cfg(target_os = "linux")]
    ::alsa::Output::local_error_handler()
}

pub(super) struct Card {
    spec: DeviceSpec,
    options: DeviceOptions,
    system: &'static dyn System,
    /// The names that the user's fits.
    names: Vec<Name>,
    /// The input and the output, each asked only if it is needed.
    ports: [OnceCell<Result<Port, String>>; 2],
}

impl Card {
    pub(super) fn find(name: Option<&str>, options: &DeviceOptions) -> Result<Self, DeviceError> {
        let _hushed = hush();
        let spec = DeviceSpec::Audio(name.map(str::to_owned));
        let (system, part) = system_of(name);
        let names = part.map_or_else(|| system.defaults(), |part| names::matching(system, part));
        if names.is_empty() {
            let why = "there is no such sound card; `polarline devices` lists them";
            return Err(DeviceError::unusable(spec, why));
        }
        Ok(Self {
            spec,
            options: options.clone(),
            system,
            names,
            ports: Default::default(),
        })
    }

    fn unusable(&self, why: impl ToString) -> DeviceError {
        DeviceError::unusable(&self.spec, why)
    }

    fn port(&self, way: Way) -> Result<&Port, DeviceError> {
        let port = self.ports[way as usize].get_or_init(|| {
            let _hushed = hush();
            let names = names::of_one_card(&self.names, way)?;
            let wanted_hz =
                (self.options.rate_hz).unwrap_or(self.options.profile.default_rate_hz());
            names::best_port(self.system, &names, way, wanted_hz.round() as u32)
                .ok_or("it has no input; give it as --output-device, and an input as --device")?
        });
        port.as_ref().map_err(|why| self.unusable(why))
    }

    /// The offers of the directions that have been asked.
    fn offers(&self) -> Vec<&Offer> {
        let ports = self.ports.iter().filter_map(OnceCell::get).flatten();
        ports.map(|port| &port.offer).collect()
    }

    /// Refuses a rate that the card is too slow for, or names what will resample it.
    fn check_rate(&self, way: Way, offer: &Offer, rate_hz: u32) -> Result<(), DeviceError> {
        let (options, top_hz) = (&self.options, offer.top_rate_hz());
        let resampler = offer.resampler_at(rate_hz);
        let is_tolerated = options.rate_hz.is_some() || !options.refuse_resampling;
        let is_slow = rate_hz > top_hz && !rates::carries(offer, &options.profile);
        if is_slow && !(is_tolerated && resampler.is_some()) {
            let (spec, offers) = (&self.spec, self.offers());
            return Err(rates::too_slow(
                spec,
                (way, offer),
                &offers,
                &options.profile,
            ));
        }
        let Some(resampler) = resampler else {
            return Ok(());
        };
        let remedy = match is_slow {
            true => format!("use --profile sound-48k, or {}", resampler.remedy()),
            false => format!("--rate {top_hz} avoids that"),
        };
        tracing::warn!(
            "{} resamples the {} of {} between {rate_hz} Hz and the card's {top_hz} Hz; {remedy}",
            resampler.name(),
            way.name(),
            self.spec
        );
        Ok(())
    }

    fn start(&self, way: Way, rate_hz: f64, end: End) -> Result<Streams, DeviceError> {
        let (Port { id, offer }, rate_hz) = (self.port(way)?, rate_hz.round() as u32);
        self.check_rate(way, offer, rate_hz)?;
        let layouts = layouts(offer, way, &self.options).map_err(|why| self.unusable(why))?;
        let buffer_s = self.options.buffer_s;
        match Kept::start(self.system, id, rate_hz, layouts, buffer_s, end) {
            Ok(stream) => Ok(Box::new(stream)),
            Err(_) if offer.resampler.is_none() && !offer.rates_hz.contains(&rate_hz) => Err(self
                .unusable(format!(
                    "it does not run at {rate_hz} Hz; give --rate one of {:?}",
                    offer.rates_hz
                ))),
            Err(why) => Err(self.unusable(why)),
        }
    }
}

impl Hardware for Card {
    fn own_rate_hz(&self, input: bool, output: bool) -> Result<Option<f64>, DeviceError> {
        let ways = Way::BOTH.into_iter().zip([input, output]);
        for (way, _) in ways.filter(|(_, is_used)| *is_used) {
            self.port(way)?;
        }
        let (offers, profile) = (self.offers(), &self.options.profile);
        let chosen_hz = rates::choose(&offers, profile).or_else(|| {
            // One who only listens is better served by a part of the band than by an error.
            let listens = self.options.transmit == Transmit::Never;
            listens.then(|| offers[0].top_rate_hz())
        });
        // If there is none, `check_rate` says why the profile's own will not do.
        let own_hz = chosen_hz.map_or(profile.default_rate_hz(), f64::from);
        Ok(Some(self.options.rate_hz.unwrap_or(own_hz)))
    }

    fn is_direct(&self) -> bool {
        let offers = self.offers();
        !offers.is_empty() && offers.iter().all(|offer| offer.hardware.is_some())
    }

    fn cannot_send(&self) -> Option<&'static str> {
        let has_output = |name: &Name| name.ways[Way::Output as usize];
        (!self.names.iter().any(has_output)).then_some("has no output")
    }

    fn start_input(&self, rate_hz: f64, capture: Capture) -> Result<Streams, DeviceError> {
        self.start(Way::Input, rate_hz, End::Input(capture))
    }

    fn start_output(&self, rate_hz: f64, playback: Playback) -> Result<Streams, DeviceError> {
        self.start(Way::Output, rate_hz, End::Output(playback))
    }
}

/// The layouts to try: the best sample format first, and for each the fewest channels that include
/// the one asked for.
fn layouts(offer: &Offer, way: Way, options: &DeviceOptions) -> Result<Vec<Frames>, String> {
    let asked = match way {
        Way::Input => options.input.channel,
        Way::Output => options.output.channel,
    };
    let channel = asked.unwrap_or(1).max(1);
    let mut counts = offer.channels.clone();
    let most = counts.last().copied().unwrap_or(0);
    counts.retain(|&count| usize::from(count) >= channel);
    if counts.is_empty() {
        return Err(format!("it has channels 1 to {most}, and no {channel}"));
    }
    // A sound server mixes an odd count of channels into pairs, which would undo a choice of one.
    counts.sort_by_key(|count| asked.is_some() && count % 2 == 1);
    counts.truncate(COUNTS_TRIED);
    counts.extend((!counts.contains(&most)).then_some(most));

    let is_asked = |coding: &Coding| {
        let format = options.format;
        format.is_none_or(|format| coding.name().parse().ok() == Some(format))
    };
    let layout = |coding| {
        counts.iter().map(move |&channels| Frames {
            coding,
            channels,
            channel: channel - 1,
        })
    };
    let codings = offer.codings.iter().copied();
    let layouts: Vec<Frames> = codings.clone().filter(is_asked).flat_map(layout).collect();
    if layouts.is_empty() {
        let mut names: Vec<_> = codings.map(Coding::name).collect();
        names.dedup();
        return Err(format!("give --format one of {}", names.join(", ")));
    }
    Ok(layouts)
}

/// The system that `name` belongs to, and the rest of the name.
///
/// On Linux that is ALSA itself, since `cpal` opens only listed names, lacks packed samples and
/// hides resampling. `cpal:NAME` goes through `cpal` all the same, as macOS and Windows always do.
/// It does not on 32-bit Linux, where `cpal` hands ALSA a `timespec` that may be too small for it.
fn system_of(name: Option<&str>) -> (&'static dyn System, Option<&str>) {
    let portable = name.and_then(|name| name.strip_prefix("cpal:"));
    #[cfg(target_os = "linux")]
    if portable.is_none() || cfg!(target_pointer_width = "32") {
        return (&alsa::Alsa, portable.or(name));
    }
    let name = portable.or(name).filter(|name| !name.is_empty());
    (&portable::Cpal, name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tried(options: &DeviceOptions) -> Result<Vec<(Coding, u16)>, String> {
        let offer = Offer {
            channels: vec![1, 2, 8],
            codings: vec![Coding::I32, Coding::I16],
            ..Offer::default()
        };
        let layouts = layouts(&offer, Way::Input, options)?;
        Ok(layouts.iter().map(|x| (x.coding, x.channels)).collect())
    }

    #[test]
    fn the_layouts_follow_the_card_and_the_options() {
        let mut options = DeviceOptions::default();
        let expected = [Coding::I32, Coding::I16].map(|coding| [1, 2, 8].map(|n| (coding, n)));
        assert_eq!(tried(&options).unwrap(), expected.concat());
        options.format = "s16".parse().ok();
        options.input.channel = Some(1);
        assert_eq!(
            tried(&options).unwrap(),
            [2, 8, 1].map(|n| (Coding::I16, n))
        );
    }

    #[test]
    fn a_refusal_lists_what_the_card_has() {
        let mut options = DeviceOptions {
            format: "f32".parse().ok(),
            ..DeviceOptions::default()
        };
        assert!(tried(&options).unwrap_err().contains("s32, s16"));
        options.input.channel = Some(9);
        assert!(tried(&options).unwrap_err().contains("1 to 8"));
    }
}
