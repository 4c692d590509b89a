//! What version 2 of the frame format adds.

use super::*;
use crate::modulation::Constellation;
use crate::phy::mapping::Extras;
use crate::phy::slots::{Slots, Stamp};

fn extended(mut mode: Mode, extras: Extras) -> Mode {
    mode.mapping.extras = Some(Extras {
        training: 2,
        ..extras
    });
    mode
}

#[test]
fn shaped_frames_keep_the_level_of_uniform_ones() {
    let rig = Rig::band_a();
    for constellation in ["16qam", "64qam", "1024qam", "16384qam"] {
        let uniform = rig.mode(constellation, "5/6");
        let extras = Extras {
            is_shaped: true,
            ..Extras::default()
        };
        let frame = rig.frame(&extended(uniform.clone(), extras), 400.0);
        assert!(rig.hear(&rig.across("snr_db = 50", &frame)).is(&frame));
        let powers = [frame, rig.frame(&uniform, 400.0)].map(|frame| {
            let burst = rig.burst(&frame);
            burst.iter().map(|x| x * x).sum::<f32>() / burst.len() as f32
        });
        assert!((powers[0] / powers[1] - 1.0).abs() < 0.05, "{powers:?}");
    }
}

#[test]
fn no_plain_data_moves_the_level_of_a_shaped_frame() {
    let rig = Rig::band_a();
    let extras = Extras {
        is_shaped: true,
        ..Extras::default()
    };
    let mut frame = rig.frame(&extended(rig.mode("256qam", "5/6"), extras), 400.0);
    for byte in [0x00, 0xff, b' '] {
        let blocks = &mut frame.payload.as_mut().unwrap().blocks;
        blocks.iter_mut().for_each(|block| block.fill(byte));
        assert!(rig.hear(&rig.across("snr_db = 40", &frame)).is(&frame));
        let burst = rig.burst(&frame);
        for cycle in burst.chunks_exact(3840) {
            let level_db = crate::dsp::to_db(cycle.iter().map(|x| x * x).sum::<f32>() / 3840.0);
            // Padding is quieter.
            assert!((-16.0..-14.5).contains(&level_db), "{byte}: {level_db}");
        }
    }
}

#[test]
fn shaping_brings_256_qam_within_1_6_db_of_shannon() {
    let gap_db = |rate: &str, is_shaped| {
        OperatingPoint::measure(
            Constellation::Qam256,
            rate.parse().unwrap(),
            is_shaped,
            150,
            1,
        )
        .unwrap()
        .gap_db()
    };
    let (uniform, shaped) = (gap_db("3/4", false), gap_db("5/6", true));
    assert!((0.5..1.6).contains(&shaped), "{shaped}");
    // No shaping can gain more than pi e / 6.
    assert!((0.6..1.53).contains(&(uniform - shaped)), "{uniform}");
}

#[test]
fn slots_are_read_whatever_their_phase_and_period() {
    let rig = Rig::band_a();
    let weak = rig.mode("qpsk", "1/2").tone_map().clone();
    for (anchor_s, period_s) in [(0.0, 0.01), (255.9, 1.0 / 120.0), (3.3, 0.020_04)] {
        let choices = std::array::from_fn(|slot| u8::from((5..16).contains(&slot)));
        let extras = Extras {
            is_stamped: true,
            slots: Some(Slots::new(
                Stamp::at(anchor_s),
                period_s,
                choices,
                vec![weak.clone()],
            )),
            ..Extras::default()
        };
        let mode = extended(
            rig.mode("64qam", "2/3").with_shape(SymbolShape::SHORT),
            extras,
        );
        let frame = rig.frame(&mode, 600.0);
        assert!(rig.hear(&rig.across("snr_db = 22", &frame)).is(&frame));
    }
}

#[test]
fn a_spread_head_is_heard_far_under_the_noise() {
    let rig = Rig::band_a();
    for (robustness, is_heard) in [(Robustness::MOST_SPREAD, true), (Robustness::MAX, false)] {
        let frame = Frame {
            robustness,
            control: b"link".to_vec(),
            ..Frame::default()
        };
        let mut samples = Vec::new();
        let sent = [rig.silence(600.0), rig.burst(&frame), rig.silence(600.0)].concat();
        rig.channel("snr_db = -18\nclock_offset_ppm = 60")
            .process(&sent, &mut samples);
        assert_eq!(rig.hear(&samples).is(&frame), is_heard);
    }
}
