//! What `--airtime auto` yields to, and what it does not.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::listen_before_talk::ListenBeforeTalk;
use crate::dsp::decibels::amplitude;
use crate::link::LinkConfig;
use crate::link::bench::{Bench, with};
use crate::link::testbed::pair;
use crate::phy::Profile;

const RATE_HZ: f64 = 192e3;
const STEP_S: f64 = 1e-3;

type Added<'a> = &'a dyn Fn(f64, f64) -> f64;

/// Whether the modem yields, at each step of listening to unit white noise and `added`, which
/// takes the time and a unit normal number.
fn yielding(seconds: f64, added: impl Fn(f64, f64) -> f64) -> Vec<bool> {
    let config = LinkConfig::caller().with_seed(1);
    let mut lbt = ListenBeforeTalk::new(&config, Profile::default().band_hz(), RATE_HZ);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let step = |step| {
        let sample = |n| {
            let [noise, own] = [(); 2].map(|()| rng.sample::<f64, _>(StandardNormal));
            1e-3 * (noise + added(f64::from(step) * STEP_S + f64::from(n) / RATE_HZ, own)) as f32
        };
        let samples: Vec<f32> = (0..(RATE_HZ * STEP_S) as u32).map(sample).collect();
        lbt.hear_samples(&samples, false);
        lbt.is_yielding()
    };
    (0..(seconds / STEP_S) as u32).map(step).collect()
}

fn gate(t: f64, period_s: f64, length_s: f64) -> f64 {
    f64::from(t % period_s < length_s)
}

#[test]
fn appliances_are_not_traffic() {
    let swept = |t: f64| TAU * 49_500.0 * t + 12.0 * (TAU * 100.0 * t).sin();
    let noises: [(&str, Added); 7] = [
        ("white noise", &|_, _| 0.0),
        ("a dimmer", &|t, x| 30.0 * x * gate(t, 0.01, 0.0005)),
        ("tones", &|t, _| {
            30.0 * ((TAU * 44_300.0 * t).sin() + (TAU * 44_340.0 * t).sin())
        }),
        ("cyclic noise at 60 Hz", &|t, x| {
            10.0 * x * gate(t, 1.0 / 120.0, 0.006)
        }),
        ("noise in every other half cycle", &|t, x| {
            10.0 * x * gate(t, 0.020_01, 0.013)
        }),
        ("a switching supply", &|t, _| 30.0 * swept(t).sin()),
        ("impulses", &|_, x| {
            if x.abs() > 2.5 { 40.0 * x } else { 0.0 }
        }),
    ];
    for (name, noise) in noises {
        assert!(!yielding(5.0, noise).contains(&true), "{name}");
    }
}

#[test]
fn trains_of_frames_are_yielded_to_and_the_time_is_taken_back() {
    // The level over the background in dB, the frames' period and length, and a tone's frequency.
    for (db, period_s, length_s, tone_hz) in [
        (14.0, 0.11, 0.08, None),
        (0.0, 0.11, 0.08, None),
        (30.0, 0.25, 0.04, None),
        (0.0, 0.2, 0.15, Some(63_300.0)),
    ] {
        let yields = yielding(3.5, |t, x| {
            let wave = tone_hz.map_or(x, |hz| (TAU * hz * t).sin());
            amplitude(db)
                * wave
                * f64::from((1.0..2.5).contains(&t))
                * gate(t - 1.0, period_s, length_s)
        });
        let [before, during, after] = [0..1000, 1040..2450, 3100..3500].map(|x| &yields[x]);
        assert!(!before.contains(&true) && !after.contains(&true), "{db} dB");
        assert!(!during.contains(&false), "{db} dB, every {period_s} s");
    }
}

#[test]
fn a_lasting_rise_becomes_the_background() {
    let yields = yielding(4.0, |t, x| 5.0 * x * f64::from(t > 1.0));
    assert!(yields[1500] && !yields[1900..].contains(&true));
}

#[test]
fn listening_costs_a_lone_pair_under_a_tenth() {
    let [greedy, polite] = [false, true].map(|yields| {
        let mut bench = Bench::flat(20.0, &with(pair(), |config| config.yields = yields));
        bench.goodput_bps(400_000)
    });
    assert!(polite > 0.9 * greedy, "{polite} against {greedy}");
}
