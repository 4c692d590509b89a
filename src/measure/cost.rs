//! What a disturbance costs, by the gap approximation: a carrier bears `log2(1 + SNR / Γ)` bits.

use super::stats::{from_db, mean};

/// Γ: how far our codes and uniform constellations are from Shannon's limit.
const GAP_DB: f64 = 2.5;
/// The densest constellation at the highest code rate.
const MOST_BITS: f64 = 11.0;
/// The share of the time that is left after prefixes, pilots, heads and repeats.
const USEFUL_SHARE: f64 = 0.88;
/// A long symbol has about this many subcarriers, so it lasts this many over the bandwidth.
const SYMBOL_SUBCARRIERS: f64 = 144.0;
/// A burst and its acknowledgement on a link that runs well.
const TURN_S: f64 = 1.5;
/// OFDM's peaks are about this many times its RMS.
const CREST_FACTOR: f64 = 4.0;
/// Whatever else fills an input, the signal is taken to keep this share of full scale.
const LEAST_HEADROOM: f64 = 0.1;

/// A link on a steady line, against which each disturbance is priced.
#[derive(Clone, Debug)]
pub(crate) struct SteadyLink {
    /// The width of the band that it uses.
    pub width_hz: f64,
    /// The SNR, as a ratio, in each of a number of equal parts of that band.
    pub snr: Vec<f64>,
    /// The power of a burst as it arrives.
    pub signal: f64,
}

impl SteadyLink {
    pub fn flat(width_hz: f64, snr_db: f64, signal: f64) -> Self {
        Self {
            width_hz,
            snr: vec![from_db(snr_db)],
            signal,
        }
    }

    pub fn capacity_bps(&self) -> f64 {
        self.width_hz * mean(self.snr.iter().map(|snr| snr.ln_1p())) / std::f64::consts::LN_2
    }

    pub fn goodput_bps(&self) -> f64 {
        self.goodput_with(|snr| snr)
    }

    /// The goodput once `change` has been made to every SNR.
    pub fn goodput_with(&self, change: impl Fn(f64) -> f64) -> f64 {
        let bits = |&snr: &f64| (1.0 + change(snr) / from_db(GAP_DB)).log2().min(MOST_BITS);
        USEFUL_SHARE * self.width_hz * mean(self.snr.iter().map(bits))
    }

    /// The cost of a disturbance that has this `share` of the signal's power on every carrier.
    pub fn cost_of_interference(&self, share: f64) -> f64 {
        self.goodput_bps() - self.goodput_with(|snr| snr / (1.0 + share * snr))
    }

    /// The cost of noise that is higher by this `factor`.
    pub fn cost_of_noise(&self, factor: f64) -> f64 {
        self.goodput_bps() - self.goodput_with(|snr| snr / factor)
    }

    /// The cost of keeping the signal's peaks within what another with this `peak` leaves of full scale.
    pub fn cost_of_headroom(&self, peak: f64) -> f64 {
        let own_peak = (CREST_FACTOR * self.signal.sqrt()).min(1.0);
        let excess = own_peak / (1.0 - peak).max(LEAST_HEADROOM);
        self.cost_of_noise(excess.max(1.0).powi(2))
    }

    /// The cost of `power` that is spread over `width_hz` of the band.
    pub fn cost_of_narrow(&self, power: f64, width_hz: f64) -> f64 {
        let share = (width_hz / self.width_hz).clamp(1.0 / SYMBOL_SUBCARRIERS, 1.0);
        share * self.cost_of_interference(power / (share * self.signal))
    }

    /// The cost of impulses that are blanked, with the signal under them.
    pub fn cost_of_impulses(&self, per_second: f64, length_s: f64, power: f64) -> f64 {
        let symbol_s = SYMBOL_SUBCARRIERS / self.width_hz;
        let each_symbol = per_second * (symbol_s + length_s);
        let hit = -(-each_symbol).exp_m1();
        let spoilt = per_second * length_s * (power / self.signal).min(1.0);
        hit * self.cost_of_interference(spoilt / hit.max(1e-9))
    }
}

/// The share of the time that a link spends waiting for its answers.
pub(crate) fn idle_share(round_trip_ms: f64) -> f64 {
    round_trip_ms / (round_trip_ms + 1e3 * TURN_S)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hum_costs_only_a_signal_that_no_longer_fits_beside_it() {
        let link = |rms: f64| SteadyLink::flat(1e3, 20.0, rms * rms);
        assert_eq!(link(0.01).cost_of_headroom(0.75), 0.0);
        assert_eq!(
            link(0.125).cost_of_headroom(0.75),
            link(0.125).cost_of_noise(4.0)
        );
    }
}
