//! From the part of a name that the user gave to one card, and to the best of that card's names.

use super::backend::System;
use super::system::{Name, Offer, Way};

/// ALSA's names for a card's own sockets, best first: the card itself, then those that convert,
/// then those that mix at a fixed rate. Its other names lead to surround or digital outputs.
const PLAIN_PLUGINS: [&str; 7] = [
    "hw",
    "plughw",
    "front",
    "sysdefault",
    "default",
    "dsnoop",
    "dmix",
];

/// One direction of a card, under the name that it will be opened by.
#[derive(Clone)]
pub(super) struct Port {
    pub(super) id: String,
    pub(super) offer: Offer,
}

impl Name {
    /// The plugin, card and device of an ALSA name such as `hw:CARD=CODEC,DEV=1`.
    fn address(&self) -> Option<(&str, &str, u32)> {
        let (plugin, arguments) = self.id.strip_prefix("alsa:")?.split_once(':')?;
        let argument = |key| arguments.split(',').find_map(|pair| pair.strip_prefix(key));
        let device = argument("DEV=").and_then(|number| number.parse().ok());
        Some((plugin, argument("CARD=")?, device.unwrap_or(0)))
    }

    /// What all the names of one card share.
    fn card(&self) -> &str {
        match self.address() {
            Some((_, card, _)) => card,
            None if self.id.starts_with("alsa:") && !self.description.is_empty() => {
                &self.description
            }
            None => &self.id,
        }
    }

    fn device(&self) -> u32 {
        self.address().map_or(0, |(_, _, device)| device)
    }

    fn rank(&self) -> usize {
        let plugin = self.address().map(|(plugin, ..)| plugin);
        let rank = PLAIN_PLUGINS.iter().position(|&x| Some(x) == plugin);
        rank.unwrap_or(PLAIN_PLUGINS.len())
    }
}

/// The names that `part` stands for: a whole id if it is one, listed or not, or else all whose id
/// or description holds it.
pub(super) fn matching(system: &dyn System, part: &str) -> Vec<Name> {
    let (names, lower) = (system.names(), part.to_lowercase());
    let those = |fits: &dyn Fn(&str, &str) -> bool| -> Vec<Name> {
        let fits = |x: &&Name| fits(&x.id.to_lowercase(), &x.description.to_lowercase());
        names.iter().filter(fits).cloned().collect()
    };
    let whole = those(&|id, _| id == lower || id.split_once(':').is_some_and(|id| id.1 == lower));
    if !whole.is_empty() {
        return whole;
    }
    match system.unlisted(part) {
        Some(name) => vec![name],
        None => those(&|id, description| id.contains(&lower) || description.contains(&lower)),
    }
}

/// Sorts names into one group for each device of each card, with each group's best name first.
/// Groups that are known to be hardware come first.
pub(super) fn group(names: impl IntoIterator<Item = Name>) -> Vec<Vec<Name>> {
    let mut groups: Vec<Vec<Name>> = Vec::new();
    for name in names {
        let is_own = |group: &&mut Vec<Name>| {
            (group[0].card(), group[0].device()) == (name.card(), name.device())
        };
        match groups.iter_mut().find(is_own) {
            Some(group) => group.push(name),
            None => groups.push(vec![name]),
        }
    }
    for group in &mut groups {
        group.sort_by_key(Name::rank);
        if group[0].rank() < PLAIN_PLUGINS.len() {
            group.retain(|name| name.rank() < PLAIN_PLUGINS.len());
        }
    }
    groups.sort_by_key(|group| group[0].address().is_none());
    groups
}

/// The names of the one card among `names` that has `way`; none if no card has. Of a card with
/// several devices, the first is meant.
pub(super) fn of_one_card(names: &[Name], way: Way) -> Result<Vec<Name>, String> {
    let groups = group(names.iter().filter(|name| name.ways[way as usize]).cloned());
    if groups.iter().any(|x| x[0].card() != groups[0][0].card()) {
        let ids: Vec<_> = groups.iter().map(|group| group[0].id.as_str()).collect();
        let ids = ids.join(", ");
        return Err(format!("the name fits {ids}; use one of those"));
    }
    let first = groups
        .into_iter()
        .min_by_key(|x| (x[0].rank(), x[0].device()));
    Ok(first.unwrap_or_default())
}

/// Asks one card's names in turn, and takes the first that opens and converts nothing, or else the
/// first that opens. `None` if the card lacks `way`.
pub(super) fn best_port(
    system: &dyn System,
    names: &[Name],
    way: Way,
    wanted_hz: u32,
) -> Option<Result<Port, String>> {
    let mut best: Option<Result<Port, String>> = None;
    for name in names.iter().filter(|name| name.ways[way as usize]) {
        let id = name.id.clone();
        let port = (system.offer(&id, way, wanted_hz)).map(|offer| Port { id, offer });
        match (&best, &port) {
            (_, Ok(Port { offer, .. })) if offer.resampler.is_none() => return Some(port),
            (None, _) | (Some(Err(_)), Ok(_)) => best = Some(port),
            _ => {}
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(ids: &str, way: Way) -> Result<String, String> {
        let name = |id: &str| Name {
            id: id.into(),
            description: "USB Audio".into(),
            ways: [!id.contains("Speakers"), !id.contains("Microphone")],
        };
        let names: Vec<_> = ids.split(' ').map(name).collect();
        let ids = of_one_card(&names, way)?.into_iter().map(|name| name.id);
        Ok(ids.collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn a_cards_own_name_comes_first_and_its_digital_outputs_never() {
        let listed = "alsa:sysdefault:CARD=A alsa:iec958:CARD=A,DEV=0 alsa:hw:CARD=A,DEV=1 \
                      alsa:plughw:CARD=A,DEV=0 alsa:hw:CARD=A,DEV=0";
        assert_eq!(
            chosen(listed, Way::Output).unwrap(),
            "alsa:hw:CARD=A,DEV=0 alsa:plughw:CARD=A,DEV=0 alsa:sysdefault:CARD=A"
        );
    }

    #[test]
    fn two_cards_of_one_make_are_told_apart() {
        let listed = "alsa:plughw:CARD=A,DEV=0 alsa:hw:CARD=A,DEV=0 alsa:hw:CARD=A_1,DEV=0";
        let error = chosen(listed, Way::Input).unwrap_err();
        assert!(error.contains("fits alsa:hw:CARD=A,DEV=0, alsa:hw:CARD=A_1,DEV=0;"));
        assert!(chosen("coreaudio:1 coreaudio:2", Way::Input).is_err());
    }

    #[test]
    fn a_card_may_be_listed_once_for_each_direction() {
        let listed = "wasapi:Speakers wasapi:Microphone";
        assert_eq!(chosen(listed, Way::Input).unwrap(), "wasapi:Microphone");
        assert_eq!(chosen(listed, Way::Output).unwrap(), "wasapi:Speakers");
    }
}
