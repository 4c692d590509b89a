//! The choice of a sound card's rate, from those that it truly runs at.

use super::system::{Offer, Way};
use crate::device::{DeviceError, DeviceSpec};
use crate::phy::Profile;

/// Whether the card itself is fast enough for the band, whatever stands before it.
pub(super) fn carries(offer: &Offer, profile: &Profile) -> bool {
    f64::from(offer.top_rate_hz()) >= profile.min_rate_hz()
}

/// The profile's own rate, or else the lowest that carries the band. One that every direction
/// truly runs at is preferred to one that some must convert.
pub(super) fn choose(offers: &[&Offer], profile: &Profile) -> Option<u32> {
    let is_true = |offer: &Offer, hz| offer.rates_hz.contains(&hz);
    let works = |offer: &Offer, hz| {
        is_true(offer, hz) || (offer.resampler_at(hz).is_some() && carries(offer, profile))
    };
    let rates_hz = offers.iter().flat_map(|offer| &offer.rates_hz).copied();
    rates_hz
        .filter(|&hz| profile.check_rate(hz.into()).is_ok())
        .filter(|&hz| offers.iter().all(|offer| works(offer, hz)))
        .min_by_key(|&hz| {
            let is_converted = !offers.iter().all(|offer| is_true(offer, hz));
            (is_converted, f64::from(hz) != profile.default_rate_hz(), hz)
        })
}

/// The error for a card whose `way` is too slow, with the widest profile that all `offers` carry.
pub(super) fn too_slow(
    spec: &DeviceSpec,
    (way, slow): (Way, &Offer),
    offers: &[&Offer],
    profile: &Profile,
) -> DeviceError {
    let mut why = format!(
        "its {} runs at {} Hz at most, which is too low for {}",
        way.name(),
        slow.top_rate_hz(),
        profile.name()
    );
    if let Some(resampler) = slow.resampler_at(profile.default_rate_hz() as u32) {
        let (name, remedy) = (resampler.name(), resampler.remedy());
        why += &format!(", and {name} would only resample it ({remedy})");
    }
    let width_hz = |profile: &Profile| profile.band_hz().1 - profile.band_hz().0;
    let carried = Profile::built_in().into_iter();
    let widest = carried
        .filter(|other| choose(offers, other).is_some())
        .max_by(|a, b| width_hz(a).total_cmp(&width_hz(b)));
    match widest {
        Some(widest) => DeviceError::TooSlow {
            device: spec.to_string(),
            why,
            profile: widest.name().into(),
        },
        None => DeviceError::unusable(spec, format!("{why}; use a card of 44100 Hz or more")),
    }
}

#[cfg(test)]
mod tests {
    use super::super::system::Resampler;
    use super::*;

    fn card(rates_hz: &[u32], resampler: Option<Resampler>) -> Offer {
        Offer {
            rates_hz: rates_hz.into(),
            resampler: resampler.map(|resampler| (resampler, 384_000)),
            ..Offer::default()
        }
    }

    #[test]
    fn a_rate_that_is_only_converted_to_carries_nothing() {
        let band_a = Profile::default();
        let fast = card(&[48_000, 192_000, 384_000], None);
        assert_eq!(choose(&[&fast, &fast], &band_a), Some(192_000));
        // As on Windows, whose output takes any rate and whose input takes only the mixer's.
        let [slow, faster] = [48_000, 384_000].map(|hz| card(&[hz], Some(Resampler::Windows)));
        assert_eq!(choose(&[&fast, &slow], &band_a), None);
        assert_eq!(choose(&[&fast, &faster], &band_a), Some(384_000));
        assert_eq!(
            choose(&[&card(&[192_000], None), &faster], &band_a),
            Some(192_000)
        );

        let spec = DeviceSpec::Audio(None);
        let error = too_slow(&spec, (Way::Output, &slow), &[&fast, &slow], &band_a).to_string();
        for words in [
            "output runs at 48000",
            "Windows would",
            "--profile sound-48k",
        ] {
            assert!(error.contains(words), "{error}");
        }
    }
}
