//! Every kind of frame gets through, and is measured truly.

use super::*;
use crate::loading::Thresholds;
use crate::modulation::{Constellation, Scheme};

#[test]
fn every_constellation_decodes_a_db_above_its_threshold() {
    let rig = Rig::band_a();
    for constellation in Constellation::ALL {
        let mode = rig.mode(&constellation.to_string(), "2/3");
        let snr_db = Thresholds::measured().threshold_db(constellation, mode.code_rate()) + 1.0;
        let frame = rig.frame(&mode, 460.0);
        let heard = rig.hear(&rig.across(
            &format!("snr_db = {snr_db}\nclock_offset_ppm = 100"),
            &frame,
        ));
        assert!(heard.is(&frame), "{constellation}: {:?}", heard.reports);
    }
}

#[test]
fn every_scheme_and_the_papers_codes_get_through_in_short_symbols() {
    let rig = Rig::band_a();
    let schemes = Scheme::ALL.map(|scheme| rig.mode("qpsk", "1/2").with_scheme(Some(scheme)));
    let papers = ["1/2", "5/8", "3/4"].map(|rate| {
        rig.mode("16apsk", rate)
            .with_code_length(CodeLength::new(512))
    });
    for mode in schemes.into_iter().chain(papers) {
        let frame = rig.frame(&mode.clone().with_shape(SymbolShape::SHORT), 60.0);
        assert!(
            rig.hear(&rig.across("snr_db = 15", &frame)).is(&frame),
            "{mode}"
        );
    }
}

#[test]
fn every_profile_works_between_different_device_rates() {
    let pairs = [
        ("cenelec-a", 192e3, 400e3),
        ("cenelec-a", 384e3, 192e3),
        ("cenelec-b", 384e3, 400e3),
        ("fcc", 1.2e6, 1.25e6),
        ("arib", 1e6, 1.2e6),
        ("sound-48k", 48e3, 44.1e3),
    ];
    for (name, sending_hz, hearing_hz) in pairs {
        let rig = |rate_hz| Rig {
            rate_hz,
            ..Rig::new(Profile::load(name).unwrap())
        };
        let (sender, hearer) = (rig(sending_hz), rig(hearing_hz));
        let frame = sender.frame(&sender.mode("1024qam", "3/4"), 60.0);
        // Exact resampling: the whole burst's spectrum, cut or padded. A twentieth of a second
        // holds a whole number of samples at every rate.
        let mut samples = sender.burst(&frame);
        let twentieths = samples.len().div_ceil((sending_hz / 20.0) as usize);
        samples.resize(twentieths * (sending_hz / 20.0) as usize, 0.0);
        let mut resampled = vec![0.0; twentieths * (hearing_hz / 20.0) as usize];
        let mut planner = realfft::RealFftPlanner::new();
        let mut spectrum = vec![num_complex::Complex32::ZERO; samples.len() / 2 + 1];
        planner
            .plan_fft_forward(samples.len())
            .process(&mut samples, &mut spectrum)
            .unwrap();
        spectrum.resize(resampled.len() / 2 + 1, 0.0.into());
        *spectrum.last_mut().unwrap() = 0.0.into();
        spectrum
            .iter_mut()
            .for_each(|bin| *bin /= samples.len() as f32);
        planner
            .plan_fft_inverse(resampled.len())
            .process(&mut spectrum, &mut resampled)
            .unwrap();
        let heard = hearer.hear(&resampled);
        assert!(heard.is(&frame), "{name} {sending_hz}");
        assert!(
            (heard.heads[0].level_db + 15.0).abs() < 0.4,
            "{name}: {}",
            heard.heads[0].level_db
        );
    }
}

#[test]
fn level_clock_offset_carrier_offset_and_snr_are_measured_at_their_limits() {
    let rig = Rig::band_a();
    let frame = rig.frame(&rig.mode("1024qam", "3/4"), 300.0);
    for (ppm, hz, loss_db) in [
        (200.0, 0.0, 45.0),
        (-200.0, 500.0, 0.0),
        (200.0, -500.0, 20.0),
    ] {
        let line = format!(
            "snr_db = 30\nclock_offset_ppm = {ppm}\ncarrier_offset_hz = {hz}\nattenuation_db = {loss_db}"
        );
        let heard = rig.hear(&rig.across(&line, &frame));
        assert!(heard.is(&frame), "{line}");
        let report = &heard.reports[0];
        // The line's offset is the receiving end's, and the report's is the sending end's.
        assert!(
            (report.clock_offset_ppm + ppm).abs() < 2.0
                && (report.carrier_offset_hz - hz).abs() < 0.5,
            "{report:?}"
        );
        assert!(
            (report.band_snr_db() - 30.0).abs() < 0.4
                && (heard.heads[0].level_db + 15.0 + loss_db).abs() < 0.4,
            "{report:?}"
        );
    }
}

#[test]
fn each_robustness_holds_to_its_snr_and_a_frame_lasts_as_long_as_it_says() {
    let rig = Rig::band_a();
    for (level, snr_db) in [(0, 4.0), (1, 1.0), (2, -2.0), (3, -5.0), (4, -7.0)] {
        let frame = Frame {
            source: 3,
            destination: 9,
            robustness: Robustness::new(level),
            control: vec![level; 20],
            ..Frame::default()
        };
        let heard = rig.hear(&rig.across(
            &format!("snr_db = {snr_db}\nclock_offset_ppm = -200"),
            &frame,
        ));
        assert!(heard.is(&frame), "{level}");
        let head = &heard.heads[0];
        assert_eq!(
            (head.source, head.destination, head.robustness),
            (3, 9, frame.robustness)
        );
        assert!((head.end_s - head.start_s - frame.seconds(&rig.profile)).abs() < 1e-4);
        assert!(
            (rig.burst(&frame).len() as f64 / rig.rate_hz - frame.seconds(&rig.profile)).abs()
                < 2e-3
        );
    }
}

#[test]
fn chunk_size_never_changes_a_result() {
    let rig = Rig::band_a();
    let frame = rig.frame(&rig.mode("64qam", "2/3"), 200.0);
    let mut transmitter = Transmitter::new(&rig.profile, rig.rate_hz, -15.0).unwrap();
    transmitter.send(frame.clone()).unwrap();
    let (mut sent, mut chunk) = (Vec::<f32>::new(), [0.0; 7]);
    while let count @ 1.. = transmitter.fill(&mut chunk) {
        sent.extend(&chunk[..count]);
    }
    assert_eq!(sent, rig.burst(&frame));

    let samples = rig.across(include_str!("../../../configs/lines/workshop.toml"), &frame);
    let whole = rig.hear(&samples);
    assert_eq!(whole.heads.len(), 1);
    for size in [61, 5000] {
        let (mut receiver, mut heard) = (rig.receiver(), Heard::default());
        for chunk in samples.chunks(size) {
            receiver.push(chunk);
            heard.take(&mut receiver);
        }
        receiver.flush();
        heard.take(&mut receiver);
        assert!(heard == whole, "{size}");
    }
}

#[test]
fn a_frame_cut_short_does_not_hide_the_next() {
    let rig = Rig::band_a();
    let (long, next) = (
        rig.frame(&rig.mode("qpsk", "1/2"), 1400.0),
        rig.frame(&rig.mode("16qam", "1/2"), 50.0),
    );
    let heard = rig.hear(&[&rig.burst(&long)[..20_000], &rig.burst(&next)].concat());
    let counts: Vec<_> = heard
        .reports
        .iter()
        .map(|report| (report.slipped, report.failed_blocks))
        .collect();
    assert_eq!(
        counts,
        [(true, long.payload.unwrap().blocks.len()), (false, 0)]
    );
}

#[test]
fn a_control_section_from_a_later_release_is_not_misread() {
    let rig = Rig::band_a();
    let known = rig
        .frame(&rig.mode("qpsk", "1/2"), 50.0)
        .outline()
        .to_bytes();
    assert!(frame::Outline::from_bytes(&known, Format::V1, &rig.profile).is_some());
    // A new flag, symbol length, scheme and constellation in turn.
    for (index, bits) in [(0, 0x10), (8, 0x80), (8, 0x07), (9, 0xC0)] {
        let mut later = known.clone();
        later[index] |= bits;
        assert_eq!(
            frame::Outline::from_bytes(&later, Format::V1, &rig.profile),
            None,
            "{index}"
        );
    }
}

#[test]
fn a_frame_that_breaks_the_rules_is_refused() {
    let rig = Rig::band_a();
    let mut transmitter = Transmitter::new(&rig.profile, rig.rate_hz, -15.0).unwrap();
    assert_eq!(
        transmitter.send(Frame {
            control: vec![0; 201],
            ..Frame::default()
        }),
        Err(FrameError::ControlTooLong(201))
    );
    let other = Rig::new(Profile::load("fcc").unwrap());
    assert_eq!(
        transmitter.send(other.frame(&other.mode("qpsk", "1/2"), 50.0)),
        Err(FrameError::BadPayload)
    );
    assert_eq!(
        [(); 2].map(|()| transmitter.send(Frame::default())),
        [Ok(()), Err(FrameError::Busy)]
    );
}

#[test]
fn every_robustness_is_told_from_the_others_on_every_profile() {
    for rig in Profile::built_in().into_iter().map(Rig::new) {
        for robustness in (0..=Robustness::MAX.level()).map(Robustness::new) {
            let frame = Frame {
                robustness,
                control: b"link".to_vec(),
                ..Frame::default()
            };
            let heard = rig.hear(&[rig.burst(&frame), rig.silence(30.0)].concat());
            assert!(heard.is(&frame), "{} {robustness:?}", rig.profile.name());
            assert_eq!(heard.heads[0].robustness, robustness);
        }
    }
}

#[test]
fn every_symbol_shape_of_the_format_is_received() {
    let rig = Rig::band_a();
    for shape in SymbolShape::all() {
        let frame = rig.frame(&rig.mode("16qam", "1/2").with_shape(shape), 60.0);
        let heard = rig.hear(&rig.across("snr_db = 15", &frame));
        assert!(heard.is(&frame), "{shape:?}");
    }
}

#[test]
fn a_count_of_carriers_that_equals_the_pilot_stride_is_as_good_as_its_neighbours() {
    for last in [53, 54, 55] {
        let text = include_str!("../../../configs/profiles/sound-48k.toml");
        let text = text.replace("last_carrier = 53", &format!("last_carrier = {last}"));
        let rig = Rig::new(profile(&text));
        assert_eq!(rig.profile.carriers(), last - 7);
        let mode = rig.mode("64qam", "2/3").with_shape(SymbolShape::SHORT);
        let frame = rig.frame(&mode, 1200.0);
        for ppm in [-100, -50, 0, 50, 100] {
            let line = format!("snr_db = 17\nclock_offset_ppm = {ppm}");
            assert!(
                rig.hear(&rig.across(&line, &frame)).is(&frame),
                "{last}, {ppm} ppm"
            );
        }
    }
}

#[test]
fn the_shortest_frame_of_a_fast_profile_is_not_taken_for_a_burst_of_noise() {
    let text =
        "sample_rate_hz = 10e6\nfft_size = 33\nprefix = 4\nfirst_carrier = 4\nlast_carrier = 15";
    let rig = Rig::new(profile(text));
    let frame = Frame::default();
    let heard = rig.hear(&[rig.silence(3000.0), rig.burst(&frame), rig.silence(3000.0)].concat());
    assert!(heard.is(&frame));
}

#[test]
fn nothing_is_sent_into_a_mask_or_at_a_level_that_is_no_number() {
    let (rig, band_a) = (
        Rig::band_a(),
        include_str!("../../../configs/profiles/cenelec-a.toml"),
    );
    let masked = profile(&format!("{band_a}\n[[mask]]\nfrom_hz = 63e3\nto_hz = 74e3"));
    let frame = rig.frame(&rig.mode("qpsk", "1/2"), 50.0);
    let mut transmitter = Transmitter::new(&masked, rig.rate_hz, f64::NAN).unwrap();
    assert_eq!(transmitter.send(frame), Err(FrameError::BadPayload));

    transmitter.send(Frame::default()).unwrap();
    let mut samples = [1.0; 1000];
    transmitter.fill(&mut samples);
    assert_eq!(samples, [0.0; 1000]);
}
