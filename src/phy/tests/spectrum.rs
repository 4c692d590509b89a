//! What the transmitter puts on the line, judged by Welch's method.

use std::f32::consts::TAU;

use super::*;
use crate::dsp::to_db;

const SIZE: usize = 4096;

/// The mean power density in each bin from 0 to half the rate, in dB.
fn density_db(samples: &[f32]) -> Vec<f32> {
    let fft = realfft::RealFftPlanner::new().plan_fft_forward(SIZE);
    let (mut powers, mut spectrum) = (vec![0.0; SIZE / 2 + 1], fft.make_output_vec());
    for part in samples.windows(SIZE).step_by(SIZE / 2) {
        let mut windowed: Vec<f32> = part
            .iter()
            .enumerate()
            .map(|(n, x)| x * (1.0 - (TAU * n as f32 / SIZE as f32).cos()))
            .collect();
        fft.process(&mut windowed, &mut spectrum).unwrap();
        powers
            .iter_mut()
            .zip(&spectrum)
            .for_each(|(power, bin)| *power += bin.norm_sqr());
    }
    powers.into_iter().map(to_db).collect()
}

/// How far the highest bin where `is_barred` lies below the median bin of the band.
fn depth_db(rig: &Rig, shape: SymbolShape, is_barred: impl Fn(f64) -> bool) -> f32 {
    let density =
        density_db(&rig.burst(&rig.frame(&rig.mode("16qam", "1/2").with_shape(shape), 700.0)));
    let bins = || {
        density
            .iter()
            .enumerate()
            .map(|(bin, db)| (bin as f64 * rig.rate_hz / SIZE as f64, *db))
    };
    let (low, high) = rig.profile.band_hz();
    let mut band: Vec<f32> = bins()
        .filter(|(hz, _)| (low..high).contains(hz) && !is_barred(*hz))
        .map(|(_, db)| db)
        .collect();
    band.sort_by(f32::total_cmp);
    band[band.len() / 2]
        - bins()
            .filter(|(hz, _)| is_barred(*hz))
            .fold(f32::MIN, |a, (_, db)| a.max(db))
}

#[test]
fn everything_10_khz_outside_the_band_is_25_db_down() {
    for profile in Profile::built_in() {
        let (low, high) = profile.band_hz();
        let rig = Rig {
            rate_hz: profile
                .default_rate_hz()
                .max(400e3 * f64::from(high > 50e3))
                .max(96e3),
            ..Rig::new(profile)
        };
        for shape in [SymbolShape::SHORT, SymbolShape::LONG] {
            let depth_db = depth_db(&rig, shape, |hz| hz <= low - 10e3 || hz >= high + 10e3);
            println!(
                "{} {}: {depth_db:.1} dB",
                rig.profile.name(),
                shape.stretch()
            );
            assert!(depth_db >= 25.0);
        }
    }
}

#[test]
fn a_masked_range_is_25_db_down_and_the_rest_still_carries_data() {
    for (from, to) in [
        (63e3, 74e3),
        (50e3, 50.2e3),
        (47.2e3, 51.6e3),
        (80.55e3, 100e3),
    ] {
        let text = format!(
            "{}\n[[mask]]\nfrom_hz = {from}\nto_hz = {to}",
            include_str!("../../../configs/profiles/cenelec-a.toml")
        );
        let rig = Rig::new(Profile::from_toml(&text, "masked").unwrap());
        for shape in [SymbolShape::SHORT, SymbolShape::LONG] {
            let depth_db = depth_db(&rig, shape, |hz| (from..=to).contains(&hz));
            println!("{from} {}: {depth_db:.1} dB", shape.stretch());
            assert!(depth_db >= 25.0);
        }
        let frame = rig.frame(&rig.mode("256qam", "2/3"), 100.0);
        assert!(
            rig.hear(&rig.across("snr_db = 25", &frame)).is(&frame),
            "{from}"
        );
    }
}

#[test]
fn a_burst_has_its_level_and_never_clips_whatever_the_data() {
    let rig = Rig::band_a();
    let mut half_silent = rig.mode("4096qam", "3/4");
    half_silent.mapping.tone_map = half_silent
        .tone_map()
        .carriers()
        .iter()
        .enumerate()
        .map(|(k, c)| c.filter(|_| k < 18))
        .collect();
    for mode in [
        rig.mode("4096qam", "3/4"),
        rig.mode("qpsk", "1/2").with_scheme("c".parse().ok()),
        half_silent,
    ] {
        let mut frame = rig.frame(&mode, 4000.0);
        frame
            .payload
            .iter_mut()
            .flat_map(|payload| &mut payload.blocks)
            .for_each(|block| block.fill(0));
        let samples = rig.burst(&frame);
        let level_db = to_db(samples.iter().map(|x| x * x).sum::<f32>() / samples.len() as f32);
        assert!(
            (level_db + 15.0).abs() < 0.15 && crate::dsp::kernels::peak(&samples) < 0.99,
            "{mode}: {level_db}"
        );
    }
}
