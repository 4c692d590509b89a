//! The list of sound cards: each once, with the rates that it truly runs at.

use super::backend::System;
use super::names::{self, Port};
use super::system::{Name, Offer, Resampler, Way};
use super::system_of;
use super::{hush, rates};
use crate::device::{Attached, DeviceSpec};
use crate::phy::Profile;

/// The rate that a sound server is asked for, so that it shows the best that it will run a card at.
const ASKED_HZ: u32 = 384_000;

/// One card, and the hardware behind its input and its output where that is known.
struct Entry {
    attached: Attached,
    hardware: [Option<Option<String>>; 2],
}

impl Entry {
    /// Whether all that works under this name is `other`'s hardware.
    fn is_alias_of(&self, other: &Self) -> bool {
        let ways = self.hardware.iter().zip(&other.hardware);
        let mut working = ways.filter(|(own, _)| own.is_some()).peekable();
        working.peek().is_some() && working.all(|(own, other)| own == other && *own != Some(None))
    }
}

/// Every sound card, or those that `part` fits, with the profiles that each can carry.
pub(crate) fn attached(part: Option<&str>, profiles: &[Profile]) -> Vec<Attached> {
    let _hushed = hush();
    let (system, part) = system_of(part);
    let names = part.map_or_else(|| system.names(), |part| names::matching(system, part));
    let mut entries: Vec<Entry> = Vec::new();
    for group in names::group(names) {
        let entry = describe(system, &group, profiles);
        match entries.iter_mut().find(|other| entry.is_alias_of(other)) {
            Some(card) => {
                card.attached.other_names.push(entry.attached.device);
                card.attached.other_names.extend(entry.attached.other_names);
            }
            None => entries.push(entry),
        }
    }
    entries.into_iter().map(|entry| entry.attached).collect()
}

fn describe(system: &dyn System, names: &[Name], profiles: &[Profile]) -> Entry {
    let asked = Way::BOTH.map(|way| names::best_port(system, names, way, ASKED_HZ));
    let ports: [Option<&Port>; 2] = asked.each_ref().map(|port| port.as_ref()?.as_ref().ok());
    let [input, output] = ports.map(|port| port.map(|port| &port.offer));
    let offers: Vec<&Offer> = input.into_iter().chain(output).collect();
    let id = ports
        .iter()
        .flatten()
        .next()
        .map_or(&names[0].id, |x| &x.id);
    let spec = |id: &String| DeviceSpec::Audio(Some(id.clone())).to_string();
    let channels = |offer: Option<&Offer>| {
        let most = offer.and_then(|x| x.card_channels.or(x.channels.last().copied()));
        most.map_or(0, usize::from)
    };
    let rates_hz = |offer: Option<&Offer>| {
        let rates_hz = offer.iter().flat_map(|offer| &offer.rates_hz);
        rates_hz.map(|&hz| f64::from(hz)).collect()
    };
    let carried = profiles
        .iter()
        .filter(|profile| rates::choose(&offers, profile).is_some());
    let others = names.iter().map(|name| &name.id).filter(|&x| x != id);
    let problem = asked.iter().flatten().find_map(|x| x.as_ref().err());
    let attached = Attached {
        device: spec(id),
        description: names[0].description.clone(),
        input_channels: channels(input),
        output_channels: channels(output),
        max_rate_hz: offers.iter().map(|x| x.top_rate_hz()).min().map(f64::from),
        input_rates_hz: rates_hz(input),
        output_rates_hz: rates_hz(output),
        resampling: resampling([input, output]),
        other_names: others.map(spec).collect(),
        profiles: carried.map(|profile| profile.name().to_owned()).collect(),
        problem: problem.filter(|_| offers.is_empty()).cloned(),
    };
    let hardware = [input, output].map(|offer| offer.map(|offer| offer.hardware.clone()));
    Entry { attached, hardware }
}

fn resampling(offers: [Option<&Offer>; 2]) -> Option<String> {
    let [input, output] = offers.map(|offer| Some(offer?.resampler?.0));
    let ways = match (input, output) {
        (Some(_), None) => "input",
        (None, Some(_)) => "output",
        _ => "input and output",
    };
    Some(match input.or(output)? {
        Resampler::SilentServer => format!(
            "the sound server may resample its {ways}; install pactl to learn the true rate"
        ),
        other => format!("{} resamples its {ways} at any other rate", other.name()),
    })
}
