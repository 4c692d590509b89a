//! Sets up one direction of an SDR. Drivers accept settings that they cannot make and report them
//! back as made, so every value is taken from, or checked against, the driver's own lists.

use soapysdr::{Direction, Range};

use crate::device::recording::MAX_RATE_HZ;
use crate::device::{DeviceOptions, PortOptions};
use crate::dsp::baseband::Tuning;
use crate::phy::Profile;

/// An SDR's own filters are flat to about this share of the rate on each side of the centre.
const MAX_REACH: f64 = 0.42;
/// The DC spike and its skirt are kept at least this far from the band.
const DC_GAP_HZ: f64 = 10e3;
/// A rate that the user typed stands for the driver's if they agree this closely: 2 Hz in 200 kHz.
const RATE_TOLERANCE: f64 = 1e-5;
/// A driver may round a rate by this share; beyond it, the rate was refused.
const RATE_ROUNDING: f64 = 0.05;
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
            // SDRplay's controls, IFGR and RFGR, are gain reductions, and so is their sum.
            let controls = device.list_gains(direction, channel).map_err(reason)?;
            let reduces = !controls.is_empty() && controls.iter().all(|x| x.ends_with("GR"));
            let setting = match reduces {
                true => range.minimum + range.maximum - gain_db,
                false => gain_db,
            };
            device
                .set_gain(direction, channel, setting)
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

    /// Sets the lowest rate at which the band can be tuned to, and tunes to it: beside the band if
    /// any rate allows that, and otherwise within it.
    pub(super) fn tune(
        &self,
        real_rate_hz: f64,
        options: &DeviceOptions,
    ) -> Result<Tuning, String> {
        let ranges = self.rates()?;
        let rates_hz = match options.rate_hz {
            None => candidate_rates_hz(&ranges),
            Some(hz) => vec![offered_rate_hz(&ranges, hz).ok_or_else(|| {
                let offered = candidate_rates_hz(&ranges);
                let offered = offered
                    .iter()
                    .map(|hz| ((hz * 100.0).round() / 100.0).to_string());
                let offered = offered.collect::<Vec<_>>().join(", ");
                format!("it does not run at {hz} Hz; give --rate one of [{offered}]")
            })?],
        };
        let band_hz = options.profile.band_hz();
        for beside in [true, false] {
            for &complex_rate_hz in &rates_hz {
                let centres_hz = match options.centre_hz {
                    Some(hz) => vec![hz],
                    None if beside => centres_beside_hz(complex_rate_hz, band_hz),
                    None => vec![centre_within_hz(&options.profile)],
                };
                for centre_hz in centres_hz {
                    let wanted = Tuning {
                        complex_rate_hz,
                        centre_hz,
                        real_rate_hz,
                        band_hz,
                    };
                    let is_good = |x: &Tuning| is_flat(x) && (is_beside(x) || !beside);
                    if is_good(&wanted)
                        && let Some(tuning) = self.set(wanted, options).map_err(reason)?
                        && is_good(&tuning)
                    {
                        return Ok(tuning);
                    }
                }
            }
        }
        Err(format!(
            "no rate, filter and tuning that it offers holds {:.0} to {:.0} kHz; try another \
             --profile, --rate or --centre, a driver's --setting such as direct_samp=2, or a \
             converter with --upconverter",
            band_hz.0 / 1e3,
            band_hz.1 / 1e3
        ))
    }

    /// Tries a tuning, and gives what the radio made of it; `None` if it is out of reach.
    fn set(
        &self,
        wanted: Tuning,
        options: &DeviceOptions,
    ) -> Result<Option<Tuning>, soapysdr::Error> {
        let (device, direction, channel) = (self.device, self.direction, self.channel);
        // The tuning range and the filter can depend on the rate.
        device.set_sample_rate(direction, channel, wanted.complex_rate_hz)?;
        let complex_rate_hz = match device.sample_rate(direction, channel)? {
            // The driver does not say.
            0.0 => wanted.complex_rate_hz,
            hz if (hz / wanted.complex_rate_hz - 1.0).abs() <= RATE_ROUNDING => hz,
            _ => return Ok(None),
        };
        let reachable = device.frequency_range(direction, channel)?;
        let dial_hz = wanted.centre_hz + options.upconverter_hz;
        if !reachable.is_empty() && !reachable.iter().any(|range| contains(range, dial_hz)) {
            return Ok(None);
        }
        device.set_frequency(direction, channel, dial_hz, ())?;
        let tuning = Tuning {
            complex_rate_hz,
            centre_hz: device.frequency(direction, channel)? - options.upconverter_hz,
            ..wanted
        };
        Ok(self.open_filter(&tuning)?.then_some(tuning))
    }

    /// Widens the radio's filter if it would cut the band, and says whether the band now passes.
    /// It is never made wider than the rate, which would let aliases in.
    fn open_filter(&self, tuning: &Tuning) -> Result<bool, soapysdr::Error> {
        let (device, direction, channel) = (self.device, self.direction, self.channel);
        let needed_hz = 2.0 * tuning.reach() * tuning.complex_rate_hz;
        // A radio with no such filter gives 0.
        let passes = || {
            let width_hz = device.bandwidth(direction, channel).unwrap_or(0.0);
            width_hz <= 0.0 || width_hz >= needed_hz
        };
        if passes() {
            return Ok(true);
        }
        let ranges = device.bandwidth_range(direction, channel)?;
        let usable = ranges
            .iter()
            .filter(|x| x.minimum <= tuning.complex_rate_hz);
        let widths_hz = usable.map(|range| range.maximum.min(tuning.complex_rate_hz));
        if let Some(width_hz) = widths_hz.filter(|&hz| hz >= needed_hz).reduce(f64::min) {
            device.set_bandwidth(direction, channel, width_hz)?;
        }
        Ok(passes())
    }
}

pub(super) fn reason(error: soapysdr::Error) -> String {
    format!("its driver failed: {}", error.message)
}

fn contains(range: &Range, value: f64) -> bool {
    (range.minimum..=range.maximum).contains(&value)
}

/// The driver's own figure for a rate that the user may have rounded.
fn offered_rate_hz(ranges: &[Range], typed_hz: f64) -> Option<f64> {
    let nearest = ranges
        .iter()
        .map(|x| typed_hz.max(x.minimum).min(x.maximum));
    let error = |hz: &f64| (hz / typed_hz - 1.0).abs();
    let close = nearest.filter(|hz| error(hz) <= RATE_TOLERANCE);
    close.min_by(|a, b| error(a).total_cmp(&error(b)))
}

fn candidate_rates_hz(ranges: &[Range]) -> Vec<f64> {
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
fn centres_beside_hz(rate_hz: f64, (low_hz, high_hz): (f64, f64)) -> Vec<f64> {
    vec![
        rate_hz / 2.0,
        high_hz + DC_GAP_HZ,
        (low_hz - DC_GAP_HZ).max(0.0),
        0.0,
    ]
}

/// The middle of the band, halfway between two carriers, where the DC spike does least harm.
fn centre_within_hz(profile: &Profile) -> f64 {
    profile.carrier_hz(profile.carriers() / 2) - profile.spacing_hz() / 2.0
}

/// Whether the band lies where the SDR's response is flat.
fn is_flat(tuning: &Tuning) -> bool {
    tuning.fits() && tuning.reach() <= MAX_REACH
}

/// Whether the band lies to one side of the DC spike.
pub(super) fn is_beside(tuning: &Tuning) -> bool {
    let (low_hz, high_hz) = tuning.band_hz;
    let gap_hz = (low_hz - tuning.centre_hz).max(tuning.centre_hz - high_hz);
    gap_hz >= DC_GAP_HZ.min(low_hz) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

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
            let tuning = Tuning {
                complex_rate_hz,
                centre_hz: centres_beside_hz(complex_rate_hz, profile.band_hz())[0],
                real_rate_hz: profile.default_rate_hz(),
                band_hz: profile.band_hz(),
            };
            assert!(is_flat(&tuning) && is_beside(&tuning));
        }
    }
}
