//! The paper's model of Wi-Fi's access delay, and its choice of Wi-Fi's share of each period.
//!
//! The paper gives the windows, the period and the two floors. It leaves out every other number
//! here, so we take 802.11a's times for 1,500 bytes at 54 Mbit/s, and round figures for LTE.

use std::f64::consts::SQRT_2;

use rand::RngExt;

use super::contention::{ATTEMPTS, window};
use crate::lab::Rng;

const IDLE_S: f64 = 9e-6;
const SUCCESS_S: f64 = 326e-6;
const COLLISION_S: f64 = 282e-6;
const PACKET_BITS: f64 = 12_000.0;
/// The period is 100 ms, and shares are tried in steps of LTE's slot.
const STEPS: usize = 200;
const STEP_S: f64 = 0.5e-3;
/// The share of the period for polled Wi-Fi stations.
const POLLING: f64 = 0.05;
/// Wi-Fi's floors, and the least that they may be lowered to.
const CHANCE_FLOORS: (f64, f64) = (0.8, 0.5);
const RATE_FLOORS_BPS: (f64, f64) = (2e6, 0.4e6);
/// What LTE's own band carries, and the load on it above which Wi-Fi's floors are lowered.
const LICENSED_BPS: f64 = 30e6;
const NORMAL_LOAD: f64 = 0.8;

/// Saturated stations under Bianchi's model, which the paper takes τ from.
pub(super) struct Wifi {
    pub stations: usize,
    /// The chance that a station sends in a slot, and that it then collides.
    pub tau: f64,
    pub collision: f64,
}

impl Wifi {
    pub fn new(stations: usize) -> Self {
        let collision = |tau: f64| 1.0 - (1.0 - tau).powi(stations as i32 - 1);
        // τ is the attempts that a packet takes over the slots that it takes.
        let implied = |p: f64| {
            let stages = (0..ATTEMPTS).map(|i| (p.powi(i as i32), f64::from(window(i) + 1) / 2.0));
            stages.clone().map(|x| x.0).sum::<f64>() / stages.map(|x| x.0 * x.1).sum::<f64>()
        };
        let tau = (0..200).fold(0.0, |tau, _| 0.8 * tau + 0.2 * implied(collision(tau)));
        Self {
            stations,
            tau,
            collision: collision(tau),
        }
    }

    /// The chance of a success in a slot for which `count` stations contend, and the mean and
    /// variance of its length.
    fn slot(&self, count: usize) -> (f64, f64, f64) {
        let idle = (1.0 - self.tau).powi(count as i32);
        let success = count as f64 * self.tau * idle / (1.0 - self.tau);
        let kinds = [
            (idle, IDLE_S),
            (success, SUCCESS_S),
            (1.0 - idle - success, COLLISION_S),
        ];
        let [mean, square] =
            [1, 2].map(|power| kinds.iter().map(|(p, s)| p * s.powi(power)).sum::<f64>());
        (success, mean, square - mean * mean)
    }

    /// All stations' throughput when they have all the time.
    pub fn throughput_bps(&self) -> f64 {
        let (success, mean_s, _) = self.slot(self.stations);
        success * PACKET_BITS / mean_s
    }

    /// The paper's equations 3 and A1 to A5, with A3's sign put right: the chance that a packet
    /// gets through within each number of steps.
    pub fn delay_distribution(&self) -> Vec<f64> {
        let (_, mean_s, variance) = self.slot(self.stations - 1);
        let mut within = vec![0.0; STEPS + 1];
        // The distribution of the back-off slots so far.
        let mut slots = vec![1.0];
        for i in 0..ATTEMPTS {
            let (width, count) = (window(i) as usize, slots.len());
            let spread = |j: usize| {
                slots[(j + 1).saturating_sub(width)..count.min(j + 1)]
                    .iter()
                    .sum::<f64>()
            };
            slots = (0..count + width - 1)
                .map(|j| spread(j) / width as f64)
                .collect();
            let weight = self.collision.powi(i as i32) * (1.0 - self.collision);
            for (j, chance) in (0..).map(f64::from).zip(&slots) {
                let delay_s = j * mean_s + f64::from(i) * COLLISION_S + SUCCESS_S;
                for (step, sum) in (0..).map(f64::from).zip(&mut within) {
                    let z = (step * STEP_S - delay_s) / (j * variance).sqrt();
                    *sum += weight * chance * 0.5 * libm::erfc(-z / SQRT_2);
                }
            }
        }
        within
    }
}

/// The least delay in seconds within which the usual share of packets gets through.
pub(super) fn usual_delay_s(within: &[f64]) -> f64 {
    within.partition_point(|&chance| chance < CHANCE_FLOORS.0) as f64 * STEP_S
}

pub(super) struct LteUser {
    is_delay_sensitive: bool,
    need_bps: f64,
    rate_bps: f64,
}

impl LteUser {
    const MIDDLE_RATE_BPS: f64 = 60e6;

    pub fn draw(rng: &mut Rng) -> Self {
        Self {
            is_delay_sensitive: rng.random_bool(0.3),
            need_bps: rng.random_range(0.5e6..1.5e6),
            rate_bps: Self::MIDDLE_RATE_BPS * rng.random_range(0.5..1.5),
        }
    }
}

/// Wi-Fi's share δ, the bounds on it, and what follows from it.
pub(super) struct Choice {
    pub bounds: (f64, f64),
    pub admitted: usize,
    pub share: f64,
    pub wifi_bps: f64,
    pub lte_bps: f64,
}

/// Sections 4.2 to 4.5 of the paper, for the weight `alpha` on Wi-Fi's throughput.
pub(super) fn choose(wifi: &Wifi, within: &[f64], users: &mut [LteUser], alpha: f64) -> Choice {
    let load = users.iter().map(|user| user.need_bps).sum::<f64>() / LICENSED_BPS;
    let lowered =
        |(usual, least): (f64, f64)| (usual * (1.0 - (load - NORMAL_LOAD))).clamp(least, usual);
    let share = |step: usize| step as f64 / STEPS as f64;
    let wifi_bps = |step: usize| share(step) * within[step] * wifi.throughput_bps();
    // Equation 7 has δ on both sides, so the least δ that meets both floors is searched for.
    let meets_floors = |&step: &usize| {
        within[step] >= lowered(CHANCE_FLOORS)
            && wifi_bps(step) / wifi.stations as f64 >= lowered(RATE_FLOORS_BPS)
    };
    let lowest = (0..STEPS).find(meets_floors).unwrap_or(STEPS);
    let class = |x: &LteUser| (!x.is_delay_sensitive, x.rate_bps > LteUser::MIDDLE_RATE_BPS);
    users.sort_by(|a, b| {
        class(a)
            .cmp(&class(b))
            .then(a.need_bps.total_cmp(&b.need_bps))
    });
    let (mut upper, mut rates_bps) = (1.0 - POLLING, Vec::new());
    for user in users {
        if upper - user.need_bps / user.rate_bps >= share(lowest) {
            upper -= user.need_bps / user.rate_bps;
            rates_bps.push(user.rate_bps);
        }
    }
    let rate_bps = rates_bps.iter().fold(0.0, |sum, x| sum + x) / rates_bps.len().max(1) as f64;
    let lte_bps = |step| (1.0 - POLLING - share(step)).max(0.0) * rate_bps;
    let utility = |step| alpha * wifi_bps(step) + (1.0 - alpha) * lte_bps(step);
    let highest = lowest.max((upper * STEPS as f64) as usize);
    let best = (lowest..=highest)
        .max_by(|&a, &b| utility(a).total_cmp(&utility(b)))
        .unwrap_or(lowest);
    Choice {
        bounds: (share(lowest), share(highest)),
        admitted: rates_bps.len(),
        share: share(best),
        wifi_bps: wifi_bps(best),
        lte_bps: lte_bps(best),
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::super::contention::Contention;
    use super::*;

    #[test]
    fn the_model_agrees_with_contending_stations() {
        let (wifi, rng) = (Wifi::new(5), &mut Rng::seed_from_u64(1));
        let mut stations = Contention::new(5, rng);
        let (mut now_s, mut since_s, mut delays_s) = (0.0, [0.0; 5], Vec::new());
        while now_s < 5.0 {
            let senders = stations.slot(|_| true);
            now_s += [IDLE_S, SUCCESS_S, COLLISION_S][senders.len().min(2)];
            for &station in &senders {
                if stations.settle(station, senders.len() == 1, rng) {
                    delays_s.push(now_s - std::mem::replace(&mut since_s[station], now_s));
                }
            }
        }
        let simulated_bps = delays_s.len() as f64 * PACKET_BITS / now_s;
        assert!((simulated_bps / wifi.throughput_bps() - 1.0).abs() < 0.02);
        let within = wifi.delay_distribution();
        for step in [2, 4, 10, 40] {
            let count = delays_s
                .iter()
                .filter(|&&x| x < step as f64 * STEP_S)
                .count();
            let share = count as f64 / delays_s.len() as f64;
            assert!(
                (share - within[step]).abs() < 0.04,
                "{step}: {share} {}",
                within[step]
            );
        }
    }
}
