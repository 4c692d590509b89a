//! Surveys of noise whose contents are known. None of it comes from the simulated line.

use std::f64::consts::TAU;

use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const SIGMA: f64 = 1e-3;

struct Recording {
    rate_hz: f64,
    samples: Vec<f64>,
    rng: Xoshiro256PlusPlus,
}

impl Recording {
    fn white(rate_hz: f64, seconds: f64) -> Self {
        let silence = Self {
            rate_hz,
            samples: vec![0.0; (rate_hz * seconds) as usize],
            rng: Xoshiro256PlusPlus::seed_from_u64(rate_hz as u64),
        };
        silence.noise(|_| SIGMA)
    }

    fn noise(mut self, sigma_at: impl Fn(f64) -> f64) -> Self {
        for (n, sample) in self.samples.iter_mut().enumerate() {
            *sample +=
                sigma_at(n as f64 / self.rate_hz) * self.rng.sample::<f64, _>(StandardNormal);
        }
        self
    }

    fn low_passed(mut self, pole: f64) -> Self {
        for n in 1..self.samples.len() {
            self.samples[n] += pole * self.samples[n - 1];
        }
        self
    }

    fn tone(mut self, hz: f64, amplitude: f64) -> Self {
        for (n, sample) in self.samples.iter_mut().enumerate() {
            *sample += amplitude * (TAU * hz * n as f64 / self.rate_hz).sin();
        }
        self
    }

    fn bursts(self, per_second: f64, length_s: f64, sigma: f64) -> Self {
        self.noise(|t| sigma * f64::from(t % (1.0 / per_second) < length_s))
    }

    fn ringing(mut self, times: &[f64], hz: f64, decay_s: f64, peak: f64) -> Self {
        for at in times {
            let tail = self.samples.iter_mut().skip((at * self.rate_hz) as usize);
            for (n, sample) in tail
                .take((12.0 * decay_s * self.rate_hz) as usize)
                .enumerate()
            {
                let t = n as f64 / self.rate_hz;
                *sample += peak * (-t / decay_s).exp() * (TAU * hz * t).cos();
            }
        }
        self
    }

    fn stray(mut self, per_second: f64, decay_s: f64, peak: f64) -> Self {
        let seconds = self.samples.len() as f64 / self.rate_hz;
        let times: Vec<f64> = (0..(per_second * seconds) as usize)
            .map(|_| self.rng.random_range(0.0..seconds))
            .collect();
        let hz = self.rate_hz * 0.3;
        self.ringing(&times, hz, decay_s, peak)
    }

    fn survey(&self) -> Survey {
        let samples: Vec<f32> = self.samples.iter().map(|&x| x as f32).collect();
        survey_of(self.rate_hz, &samples, 1000)
    }
}

fn survey_of(rate_hz: f64, samples: &[f32], chunk: usize) -> Survey {
    let mut surveyor = Surveyor::new(rate_hz);
    samples.chunks(chunk).for_each(|c| surveyor.push(c));
    surveyor.finish()
}

#[track_caller]
fn assert_found(survey: &Survey, tones_hz: &[f64], per_second: f64, mains_hz: Option<f64>) {
    let mut found: Vec<f64> = survey.tones.iter().map(|tone| tone.hz).collect();
    found.sort_by(f64::total_cmp);
    let near = found.iter().zip(tones_hz).all(|(a, b)| (a - b).abs() < 3.0);
    assert!(near && found.len() == tones_hz.len(), "{:?}", survey.tones);
    let rate = survey.impulses_per_second;
    assert!(
        (rate - per_second).abs() <= 0.1 * per_second,
        "{rate} a second"
    );
    match (survey.mains_hz, mains_hz) {
        (Some(found), Some(real)) => assert!((found - real).abs() < 0.2, "mains at {found}"),
        (found, real) => assert_eq!(found, real),
    }
}

#[test]
fn white_noise_holds_nothing_and_has_its_theoretical_density() {
    for (rate_hz, seconds) in [(8e3, 6.0), (44.1e3, 0.05), (192e3, 3.0), (1.2e6, 0.5)] {
        let survey = Recording::white(rate_hz, seconds).survey();
        assert_found(&survey, &[], 0.0, None);
        assert!(survey.hum.is_none() && survey.level.clipped_share == 0.0);
        let half = survey.spectrum.background_dbfs((0.0, rate_hz / 4.0));
        assert!((half + 63.0).abs() < 0.5, "{half} dBFS at {rate_hz} Hz");
    }
}

#[test]
fn coloured_noise_holds_nothing() {
    for pole in [0.9, 0.999, -0.95] {
        let survey = Recording::white(96e3, 3.0).low_passed(pole).survey();
        assert_found(&survey, &[], 0.0, None);
    }
}

#[test]
fn tones_are_found_weak_beside_strong_at_their_level() {
    let recording = Recording::white(192e3, 2.0).tone(44_303.0, 0.5);
    let survey = recording.tone(44_700.0, 3e-4).tone(91_007.0, 1e-4).survey();
    assert_found(&survey, &[44_303.0, 44_700.0, 91_007.0], 0.0, None);
    assert!((survey.tones[0].level_dbfs + 9.03).abs() < 0.1);
}

#[test]
fn bursts_once_or_twice_a_cycle_tell_50_hz_from_60_hz() {
    for (mains_hz, per_cycle) in [
        (50.0, 1.0),
        (49.8, 2.0),
        (60.1, 1.0),
        (60.0, 2.0),
        (50.0, 6.0),
    ] {
        let per_second = mains_hz * per_cycle;
        let recording = Recording::white(96e3, 2.5).bursts(per_second, 5e-4, 30.0 * SIGMA);
        let survey = recording.survey();
        assert_found(&survey, &[], per_second, Some(mains_hz));
        assert!((survey.impulses.unwrap().length_us - 500.0).abs() < 60.0);
        assert!((survey.cycle.unwrap().impulses_per_cycle - per_cycle).abs() < 0.1);
    }
}

#[test]
fn weak_and_long_bursts_count_once_each_and_leave_the_background_alone() {
    for (length_s, sigma) in [(1e-3, 3.0 * SIGMA), (3.5e-3, 20.0 * SIGMA)] {
        let survey = Recording::white(192e3, 1.0)
            .bursts(100.0, length_s, sigma)
            .survey();
        assert_found(&survey, &[], 100.0, Some(50.0));
        assert!((survey.spectrum.background_dbfs((0.0, 96e3)) + 60.0).abs() < 0.5);
    }
}

#[test]
fn identical_impulses_are_not_taken_for_a_comb_of_tones() {
    let times: Vec<f64> = (0..300).map(|n| f64::from(n) / 120.0).collect();
    for (hz, decay_s, peak) in [(60e3, 20e-6, 0.5), (8e3, 200e-6, 0.05), (40e3, 100e-6, 0.9)] {
        let recording = Recording::white(192e3, 2.5).tone(70_010.0, 0.005);
        let survey = recording.ringing(&times, hz, decay_s, peak).survey();
        assert_found(&survey, &[70_010.0], 120.0, Some(60.0));
    }
}

#[test]
fn stray_impulses_and_other_rhythms_show_no_mains() {
    for per_second in [5.0, 100.0, 1000.0] {
        let survey = Recording::white(192e3, 4.0)
            .stray(per_second, 8e-6, 0.1)
            .survey();
        assert_found(&survey, &[], per_second, None);
        assert!((survey.impulses.unwrap().height_db - 40.0).abs() < 1.0);
    }
    for per_second in [33.0, 75.0, 137.0] {
        let survey = Recording::white(48e3, 3.0)
            .bursts(per_second, 5e-4, 0.05)
            .survey();
        assert_found(&survey, &[], per_second, None);
    }
}

#[test]
fn impulses_are_found_under_far_stronger_tones_hum_and_colour() {
    let survey = (Recording::white(192e3, 3.0).low_passed(0.9))
        .tone(50.0, 0.3)
        .tone(150.0, 0.05)
        .tone(250.0, 0.02)
        .tone(31_234.0, 0.2)
        .tone(77_700.0, 0.1)
        .bursts(100.0, 3e-4, 0.02)
        .stray(60.0, 15e-6, 0.05)
        .survey();
    assert_found(&survey, &[31_234.0, 77_700.0], 160.0, Some(50.0));
    assert!((survey.hum.unwrap().hz - 50.0).abs() < 0.5);
    assert!((survey.cycle.unwrap().impulses_per_cycle - 2.0).abs() < 0.2);
}

/// By theory such a spike has 7.7 deviations after flattening, which is near the threshold, and 10.1
/// behind the matched filter.
#[test]
fn weak_spikes_are_counted_beside_a_loud_band() {
    let mut recording = Recording::white(22_050.0, 4.0);
    let mut rumble = Recording::white(22_050.0, 4.0);
    rumble.samples.reverse();
    for _ in 0..8 {
        rumble = rumble.low_passed(0.4);
    }
    (recording.samples.iter_mut().zip(rumble.samples)).for_each(|(sample, low)| *sample += low);
    (recording.samples.iter_mut().step_by(300)).for_each(|sample| *sample += 14.0 * SIGMA);
    assert_found(&recording.survey(), &[], 73.5, None);
}

/// The middle 90% of a decay's energy takes 1.47 time constants. Scaled to the whole, and with the
/// one sample that every length has, that is 46 µs.
#[test]
fn a_sweeping_tone_does_not_lengthen_the_impulses_under_it() {
    let mut recording = Recording::white(192e3, 3.0).stray(40.0, 25e-6, 100.0 * SIGMA);
    for (n, sample) in recording.samples.iter_mut().enumerate() {
        let t = n as f64 / 192e3;
        *sample += 8.0 * SIGMA * (TAU * (60e3 * t + 30.0 * (TAU * 7.0 * t).sin())).sin();
    }
    let length_us = recording.survey().impulses.unwrap().length_us;
    assert!((length_us - 46.0).abs() < 10.0, "{length_us}");
}

#[test]
fn noise_that_only_swells_shows_the_mains_and_its_depth() {
    let swell = |t: f64| SIGMA * (TAU * 60.0 * t).sin();
    let survey = Recording::white(96e3, 5.0).noise(swell).survey();
    assert_found(&survey, &[], 0.0, Some(60.0));
    assert!((survey.cycle.unwrap().depth_db - 3.0).abs() < 0.5);
}

#[test]
fn a_third_of_a_second_is_enough() {
    let recording = Recording::white(192e3, 0.35).tone(63_100.0, 0.01);
    let survey = recording.bursts(120.0, 2e-4, 0.05).survey();
    assert_found(&survey, &[63_100.0], 120.0, Some(60.0));
}

#[test]
fn a_transmission_of_seconds_is_not_steady_noise() {
    let loud = |t: f64| {
        if (3.0..8.0).contains(&t) {
            30.0 * SIGMA
        } else {
            0.0
        }
    };
    let verdict = Recording::white(48e3, 11.0).noise(loud).survey().verdict();
    assert!(!verdict.contains("Only steady"), "{verdict}");
}

#[test]
fn clipping_is_found_at_any_level_and_only_where_it_is() {
    let loud = Recording::white(48e3, 1.0).samples;
    for limit in [1.0, 0.25] {
        let clip = |x: &f64| ((x / SIGMA / 2.0).clamp(-1.0, 1.0) * limit) as f32;
        let clipped: Vec<f32> = loud.iter().map(clip).collect();
        // 4.55% of a Gaussian lies beyond two sigma.
        assert!((survey_of(48e3, &clipped, 512).level.clipped_share - 0.0455).abs() < 0.003);
    }
    let volts = Recording::white(48e3, 1.0).tone(1e3, 5.0).survey();
    assert_eq!(volts.level.clipped_share, 0.0);
}

#[test]
fn a_band_that_resampling_emptied_is_not_called_quiet() {
    let faults = |survey: Survey| -> Vec<String> {
        let findings = survey.findings(&Band::of(&crate::phy::Profile::default()), &[]);
        let faults = findings.into_iter();
        faults
            .filter(|finding| finding.severity == crate::measure::Severity::Fault)
            .map(|finding| finding.found)
            .collect()
    };
    let slow = Recording::white(48e3, 1.0).samples;
    let (slow, mut fast): (Vec<_>, _) = (slow.iter().map(|&x| x as f32).collect(), Vec::new());
    crate::dsp::resample::Resampler::new(48e3, 192e3, 22e3, 24e3).process(&slow, &mut fast);
    let found = faults(survey_of(192e3, &fast, 1000));
    assert!(found[0].contains("nothing above 23."), "{found:?}");
    let steep = Recording::white(192e3, 1.0)
        .low_passed(0.99)
        .tone(50.0, 0.3);
    assert_eq!(faults(steep.survey()), [""; 0]);
}

#[test]
fn silence_is_called_silence() {
    for value in [0.0, 0.01] {
        let survey = survey_of(192e3, &[value; 100_000], 512);
        assert_found(&survey, &[], 0.0, None);
        assert_eq!(survey.verdict(), "The input is silent.");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded(24))]

    #[test]
    fn any_samples_in_any_chunks_give_the_same_finite_survey(
        samples in prop::collection::vec(prop::num::f32::ANY, 0..6000),
        rate_hz in prop::sample::select(vec![1.0, 800.0, 8e3, 192e3, 75e6]),
        chunk in 1..700usize,
    ) {
        let survey = survey_of(rate_hz, &samples, chunk);
        let band = Band { name: "test".into(), hz: (100.0, 300.0) };
        let text = format!("{survey:?} {:?}", survey.findings(&band, &[]));
        prop_assert!(!text.contains("NaN") && !text.contains(" inf") && !text.contains("-inf"));
        prop_assert_eq!(format!("{survey:?}"), format!("{:?}", survey_of(rate_hz, &samples, 6000)));
    }
}

#[test]
fn white_noise_is_no_traffic_at_any_rate() {
    for rate_hz in [16e3, 44.1e3, 48e3, 96e3, 140e3, 192e3] {
        let traffic = Recording::white(rate_hz, 10.0).survey().traffic;
        assert!(traffic.is_none(), "{rate_hz}: {traffic:?}");
    }
}
