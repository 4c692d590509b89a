//! Sets up one direction of an SDR. Drivers accept settings that they cannot make and report them
//! back as made, so every value is taken from, or checked against, the driver's own lists.

use soapysdr::{Direction, Range};

use crate::device::recording::MAX_RATE_HZ;
use crate::device::{DeviceOptions, PortOptions};
use crate::dsp::baseband::Tuning;

/// An SDR's own filters are flat to about this share of the rate on each side of the centre.
const MAX_REACH: f64 = 0.42;
/// The DC spike and its skirt are kept at least this far from the band.
const DC_GAP_HZ: f64 = 10e3;
/// Round rates to try where a driver offers a continuous range.
const ROUND_RATES_HZ: [f64; 8] = [100e3, 250e3, 500e3, 1e6, 1.25e6, 2e6, 2.5e6, 5e6];

/// One direction of one channel.
pub(super) struct Port<'a> {
    pub(super) device: &'a soapysdr::Device,
    pub(super) direction: Direction,
    pub(super) channel: usize,
}

impl<'a> Port<'a> {
    /// Chooses the channel, and sets its antenna and gain.
    pub(super) fn select(
        device: &'a soapysdr::Device,
        direction: Direction,
        options: &PortOptions,
    ) -> Result<Self, String> {
        let channels = device.num_channels(direction).map_err(reason)?;
        let number = options.channel.unwrap_or(1);
        if !(1..=channels).contains(&number) {
            return Err(format!(
                "it has {channels} channels that way, and no channel {number}"
            ));
        }
        let channel = number - 1;
        if let Some(antenna) = &options.antenna {
            let antennas = device.antennas(direction, channel).map_err(reason)?;
            let name = antennas
                .iter()
                .find(|name| name.eq_ignore_ascii_case(antenna));
            let name = name.ok_or(format!("it has no antenna {antenna:?}, only {antennas:?}"))?;
            (device.set_antenna(direction, channel, name.as_str())).map_err(reason)?;
        }
        // Automatic gain would move in mid-frame.
        if device.has_gain_mode(direction, channel).map_err(reason)? {
            device
                .set_gain_mode(direction, channel, false)
                .map_err(reason)?;
        }
        if let Some(gain_db) = options.gain_db {
            let range = device.gain_range(direction, channel).map_err(reason)?;
            if !contains(&range, gain_db) {
                let (least, most) = (range.minimum, range.maximum);
                return Err(format!(
                    "its gain goes from {least} to {most} dB, not {gain_db}"
                ));
            }
            device
                .set_gain(direction, channel, gain_db)
                .map_err(reason)?;
        }
        Ok(Self {
            device,
            direction,
            channel,
        })
    }

    /// The driver's own rates, lowest first.
    pub(super) fn rates(&self) -> Result<Vec<Range>, String> {
        let rates = self
            .device
            .get_sample_rate_range(self.direction, self.channel);
        rates.map_err(reason)
    }

    /// Sets the lowest rate at which the band can be tuned to, and tunes to it.
    pub(super) fn tune(
        &self,
        real_rate_hz: f64,
        options: &DeviceOptions,
    ) -> Result<Tuning, String> {
        let (device, direction, channel) = (self.device, self.direction, self.channel);
        let ranges = self.rates()?;
        let rates_hz = match options.rate_hz {
            None => candidate_rates_hz(&ranges),
            Some(hz) if ranges.iter().any(|range| contains(range, hz)) => vec![hz],
            Some(hz) => {
                let offered = candidate_rates_hz(&ranges);
                return Err(format!(
                    "it does not run at {hz} Hz; give --rate one of {offered:.0?}"
                ));
            }
        };
        for complex_rate_hz in rates_hz {
            let at = |centre_hz| Tuning {
                complex_rate_hz,
                centre_hz,
                real_rate_hz,
                band_hz: options.profile.band_hz(),
            };
            let centres_hz = match options.centre_hz {
                Some(hz) => vec![hz],
                None => candidate_centres_hz(complex_rate_hz, options.profile.band_hz()),
            };
            for wanted_hz in centres_hz.into_iter().filter(|&hz| is_good(&at(hz))) {
                // The tuning range can depend on the rate.
                device
                    .set_sample_rate(direction, channel, complex_rate_hz)
                    .map_err(reason)?;
                let reachable = device.frequency_range(direction, channel).map_err(reason)?;
                let dial_hz = wanted_hz + options.upconverter_hz;
                if !reachable.is_empty() && !reachable.iter().any(|r| contains(r, dial_hz)) {
                    continue;
                }
                device
                    .set_frequency(direction, channel, dial_hz, ())
                    .map_err(reason)?;
                let got_hz = device.frequency(direction, channel).map_err(reason)?;
                let tuning = at(got_hz - options.upconverter_hz);
                if is_good(&tuning) {
                    return Ok(tuning);
                }
            }
        }
        let (low_hz, high_hz) = options.profile.band_hz();
        Err(format!(
            "no rate and tuning that it offers holds {:.0} to {:.0} kHz beside its centre; try \
             another --profile, --rate or --centre, or a converter with --upconverter",
            low_hz / 1e3,
            high_hz / 1e3
        ))
    }
}

pub(super) fn reason(error: soapysdr::Error) -> String {
    format!("its driver failed: {}", error.message)
}

fn contains(range: &Range, value: f64) -> bool {
    (range.minimum..=range.maximum).contains(&value)
}

pub(super) fn candidate_rates_hz(ranges: &[Range]) -> Vec<f64> {
    let within = |range: &Range| {
        let (least, step) = (range.minimum, range.step);
        let on_a_step = |hz: f64| {
            if step > 0.0 {
                least + ((hz - least) / step).ceil() * step
            } else {
                hz
            }
        };
        let round = ROUND_RATES_HZ.map(on_a_step).into_iter();
        let mut inside: Vec<f64> = round.filter(|&hz| contains(range, hz)).collect();
        if inside.is_empty() {
            inside.push(range.maximum.min(least.max(ROUND_RATES_HZ[0])));
        }
        inside
    };
    let mut rates_hz: Vec<f64> = ranges.iter().flat_map(within).collect();
    rates_hz.retain(|hz| (1.0..=MAX_RATE_HZ).contains(hz));
    rates_hz.sort_by(f64::total_cmp);
    rates_hz.dedup();
    rates_hz
}

/// Centres beside the band. Some SDRs cannot tune below half their rate, so that is tried first.
fn candidate_centres_hz(rate_hz: f64, (low_hz, high_hz): (f64, f64)) -> Vec<f64> {
    vec![
        rate_hz / 2.0,
        high_hz + DC_GAP_HZ,
        (low_hz - DC_GAP_HZ).max(0.0),
        0.0,
    ]
}

/// Whether the band lies to one side of the DC spike, where the SDR's response is flat.
fn is_good(tuning: &Tuning) -> bool {
    let (low_hz, high_hz) = tuning.band_hz;
    let gap_hz = (low_hz - tuning.centre_hz).max(tuning.centre_hz - high_hz);
    tuning.fits() && tuning.reach() <= MAX_REACH && gap_hz >= DC_GAP_HZ.min(low_hz) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::Profile;

    fn range(minimum: f64, maximum: f64, step: f64) -> Range {
        Range {
            minimum,
            maximum,
            step,
        }
    }

    #[test]
    fn rates_come_only_from_the_drivers_list() {
        let listed = [range(768e3, 768e3, 0.0), range(192e3, 192e3, 0.0)];
        assert_eq!(candidate_rates_hz(&listed), [192e3, 768e3]);
        assert_eq!(candidate_rates_hz(&[range(225_001.0, 300e3, 0.0)]), [250e3]);
        assert_eq!(
            candidate_rates_hz(&[range(96e3, 288e3, 96e3)]),
            [192e3, 288e3]
        );
    }

    #[test]
    fn an_sdr_that_cannot_tune_below_half_its_rate_carries_the_g3_bands() {
        for (name, complex_rate_hz) in [("cenelec-a", 250e3), ("cenelec-b", 500e3), ("fcc", 1.25e6)]
        {
            let profile = Profile::load(name).unwrap();
            assert!(is_good(&Tuning {
                complex_rate_hz,
                centre_hz: candidate_centres_hz(complex_rate_hz, profile.band_hz())[0],
                real_rate_hz: profile.default_rate_hz(),
                band_hz: profile.band_hz(),
            }));
        }
    }
}
