//! Sound cards through ALSA itself: its names, and what each truly leads to.

mod chain;
mod server;
mod stream;

use alsa::pcm::{Access, Format, HwParams, PCM};
use alsa::{Ctl, Direction};

use super::backend::System;
use super::convert::{Coding, Frames};
use super::pump::Pump;
use super::system::{BUSY, MAX_CHANNELS, MISSING, USUAL_RATES_HZ};
use super::system::{Name, Offer, Refusal, Resampler, Running, Setup, Way};
use chain::Chain;

/// The buffer of a stream that is set up only to see what it leads to.
const TRIAL_BUFFER_S: f64 = 0.02;

pub(super) struct Alsa;

fn direction(way: Way) -> Direction {
    match way {
        Way::Input => Direction::Capture,
        Way::Output => Direction::Playback,
    }
}

fn format(coding: Coding) -> Format {
    match coding {
        Coding::F32 => Format::float(),
        Coding::I32 => Format::s32(),
        Coding::I24 => Format::s24(),
        Coding::Packed24Le => Format::S243LE,
        Coding::Packed24Be => Format::S243BE,
        Coding::I16 => Format::s16(),
    }
}

fn open_pcm(id: &str, way: Way) -> alsa::Result<PCM> {
    let name = std::ffi::CString::new(id.strip_prefix("alsa:").unwrap_or(id));
    let name = name.map_err(|_| alsa::Error::new("snd_pcm_open", libc::ENOENT))?;
    PCM::open(&name, direction(way), true)
}

/// Whether a failure to open says that there is no such device.
fn is_absent(error: &alsa::Error) -> bool {
    [libc::ENOENT, libc::ENODEV, libc::ENXIO, libc::EINVAL].contains(&error.errno())
}

fn refusal(error: alsa::Error) -> Refusal {
    match error.errno() {
        libc::EBUSY | libc::EAGAIN => Refusal::Device(BUSY.into()),
        libc::EPERM | libc::EACCES => {
            Refusal::Device("permission denied; join the `audio` group".into())
        }
        _ if is_absent(&error) => Refusal::Device(MISSING.into()),
        _ => Refusal::of_system(error),
    }
}

/// The names that ALSA's configuration advertises.
fn hinted() -> impl Iterator<Item = Name> {
    let hints = alsa::device_name::HintIter::new_str(None, "pcm");
    hints.into_iter().flatten().filter_map(|hint| {
        let description = hint.desc.unwrap_or_default();
        Some(Name {
            // The null device has no clock.
            id: format!("alsa:{}", hint.name.filter(|name| name != "null")?),
            description: description.lines().next().unwrap_or_default().into(),
            ways: Way::BOTH.map(|way| hint.direction.is_none_or(|only| only == direction(way))),
        })
    })
}

/// The `hw:` and `plughw:` names of one card, which many systems leave out of their hints.
fn of_card(card: alsa::Card) -> alsa::Result<Vec<Name>> {
    let control = Ctl::from_card(&card, false)?;
    let about = control.card_info()?;
    let mut names = Vec::new();
    for device in alsa::ctl::DeviceIter::new(&control) {
        let streams = Way::BOTH.map(|way| control.pcm_info(device as u32, 0, direction(way)).ok());
        let Some(stream) = streams.iter().flatten().next() else {
            continue;
        };
        for plugin in ["hw", "plughw"] {
            names.push(Name {
                id: format!("alsa:{plugin}:CARD={},DEV={device}", about.get_id()?),
                description: format!("{}, {}", about.get_name()?, stream.get_name()?),
                ways: streams.each_ref().map(Option::is_some),
            });
        }
    }
    Ok(names)
}

/// What a name says that it can do. A `plug` says that it can do anything, unless it is told not
/// to resample.
fn advertised(pcm: &PCM, wanted_hz: u32) -> alsa::Result<Offer> {
    let any = HwParams::any(pcm)?;
    any.set_access(Access::RWInterleaved)?;
    let unconverted = any.clone();
    unconverted.set_rate_resample(false)?;
    let span_hz = |params: &HwParams| Ok((params.get_rate_min()?, params.get_rate_max()?));
    let (offered_hz, true_hz) = (span_hz(&any)?, span_hz(&unconverted)?);
    let mut rates_hz: Vec<u32> = USUAL_RATES_HZ.into_iter().chain([wanted_hz]).collect();
    rates_hz.retain(|&hz| unconverted.test_rate(hz).is_ok());
    rates_hz.extend(rates_hz.is_empty().then_some(true_hz.1));
    rates_hz.sort_unstable();
    rates_hz.dedup();
    let has_format = |coding: &Coding| any.test_format(format(*coding)).is_ok();
    let has_channels = |count: &u16| any.test_channels((*count).into()).is_ok();
    Ok(Offer {
        rates_hz,
        resampler: (offered_hz != true_hz).then_some((Resampler::Alsa, offered_hz.1)),
        channels: (1..=MAX_CHANNELS).filter(has_channels).collect(),
        codings: Coding::BEST_FIRST.into_iter().filter(has_format).collect(),
        hardware: Chain::of(pcm).hardware,
        ..Offer::default()
    })
}

/// Sets a stream up, in the first format that works, to see what it leads to.
fn trial(id: &str, way: Way, offer: &Offer, rate_hz: u32, channels: u16) -> Option<(PCM, Chain)> {
    offer.codings.iter().find_map(|&coding| {
        let setup = Setup {
            way,
            rate_hz,
            frames: Frames {
                coding,
                channels,
                channel: 0,
            },
            buffer_s: Some(TRIAL_BUFFER_S),
        };
        let pcm = open_pcm(id, way).ok()?;
        stream::configure(&pcm, setup).ok()?;
        let chain = Chain::of(&pcm);
        Some((pcm, chain))
    })
}

/// Corrects what a name advertises by what lies at the far end of its chain of plugins.
fn verify(id: &str, way: Way, offer: &mut Offer, wanted_hz: u32) {
    let top_hz = offer.top_rate_hz();
    let is_offered = offer.rates_hz.contains(&wanted_hz);
    let rate_hz = if is_offered { wanted_hz } else { top_hz };
    let Some((pcm, chain)) = trial(id, way, offer, rate_hz, offer.channels[0]) else {
        return;
    };
    if chain.is_server {
        offer.resampler = Some((Resampler::SilentServer, top_hz));
        if let Some(card) = server::card(&pcm, way) {
            offer.resampler = Some((Resampler::Server, top_hz));
            offer.rates_hz = vec![card.rate_hz];
            offer.card_channels = Some(card.channels);
        }
        return;
    }
    drop(pcm);
    if let Some(card_hz) = chain.rate_hz.filter(|&hz| hz != rate_hz) {
        offer.resampler = Some((Resampler::Alsa, top_hz));
        offer.rates_hz = vec![card_hz];
    }
    // A `plug` takes any count of channels, and would average a stereo card's inputs into one.
    if offer.channels.len() == usize::from(MAX_CHANNELS) {
        let of_card = |count| trial(id, way, offer, rate_hz, count)?.1.channels;
        let counts = [chain.channels, of_card(2), of_card(MAX_CHANNELS)];
        if counts.iter().flatten().any(|&count| count <= MAX_CHANNELS) {
            offer
                .channels
                .retain(|&count| counts.contains(&Some(count)));
        }
    }
}

impl System for Alsa {
    fn names(&self) -> Vec<Name> {
        let mut names: Vec<Name> = hinted().collect();
        for name in alsa::card::Iter::new()
            .flatten()
            .flat_map(of_card)
            .flatten()
        {
            if !names.iter().any(|other| other.id == name.id) {
                names.push(name);
            }
        }
        names
    }

    fn defaults(&self) -> Vec<Name> {
        vec![Name {
            id: "alsa:default".into(),
            description: String::new(),
            ways: [true; 2],
        }]
    }

    fn unlisted(&self, name: &str) -> Option<Name> {
        let id = format!("alsa:{}", name.strip_prefix("alsa:").unwrap_or(name));
        let ways = Way::BOTH.map(|way| !open_pcm(&id, way).is_err_and(|error| is_absent(&error)));
        ways.contains(&true).then(|| Name {
            id,
            description: "not in ALSA's list".into(),
            ways,
        })
    }

    fn offer(&self, id: &str, way: Way, wanted_hz: u32) -> Result<Offer, String> {
        let pcm = open_pcm(id, way).map_err(|error| refusal(error).why())?;
        let offer = advertised(&pcm, wanted_hz).ok();
        // A card can be open only once.
        drop(pcm);
        let usable = offer.filter(|x| !x.codings.is_empty() && !x.channels.is_empty());
        let mut offer = usable.ok_or("its samples need converting; use its plughw: name")?;
        verify(id, way, &mut offer, wanted_hz);
        Ok(offer)
    }

    fn open(&self, id: &str, setup: Setup, pump: Pump) -> Result<Running, Refusal> {
        let pcm = open_pcm(id, setup.way).map_err(refusal)?;
        let sizes = stream::configure(&pcm, setup).map_err(Refusal::of_settings)?;
        stream::start(pcm, setup, sizes, pump).map_err(refusal)
    }
}
