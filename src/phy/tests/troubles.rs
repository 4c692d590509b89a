//! Each of the line's troubles is survived, by the mechanism that is meant for it.

use super::*;

/// The frame gets across the line, and does not without the mechanism. Gives what was heard.
fn is_saved_by(mechanism: Mechanism, line: &str, mode: &Mode) -> Vec<f32> {
    let rig = Rig::band_a();
    let frame = rig.frame(mode, 450.0);
    let samples = rig.across(line, &frame);
    let heard = rig.hear(&samples);
    assert!(heard.is(&frame), "{:?}", heard.reports);
    assert!(!rig.without(mechanism).hear(&samples).is(&frame));
    samples
}

#[test]
fn tones_are_found_and_removed() {
    let line = "snr_db = 25\n[[tone]]\nhz = 40123\nlevel_db = 15\n[[tone]]\nhz = 71000\nlevel_db = 0\n[[tone]]\nhz = 71300\nlevel_db = 0";
    let samples = is_saved_by(
        Mechanism::ToneRemoval,
        line,
        &Rig::band_a().mode("256qam", "3/4"),
    );
    let mut receiver = Rig::band_a().receiver();
    receiver.push(&samples);
    let found: Vec<_> = Heard::from(&mut receiver)
        .monitor
        .tones
        .iter()
        .map(|tone| (tone.hz.round(), tone.level_db.round()))
        .collect();
    assert_eq!(
        found,
        [(40_123.0, -20.0), (71_000.0, -35.0), (71_300.0, -35.0)]
    );
}

/// Spread symbols are such a comb to a receiver that has missed their preamble.
#[test]
fn a_dense_comb_that_stops_leaves_no_tone_behind() {
    let rig = Rig::band_a();
    let spread = rig.burst(&Frame {
        robustness: Robustness::MOST_SPREAD,
        ..Frame::default()
    });
    let frame = rig.frame(&rig.mode("1024qam", "3/4"), 100.0);
    for missed in [0.1, 0.3, 0.5] {
        let tail = &spread[(missed * spread.len() as f64) as usize..];
        let heard = rig.hear(&[tail, &rig.silence(1400.0), &rig.burst(&frame)].concat());
        assert!(
            heard.is(&frame) && heard.monitor.tones.is_empty(),
            "{heard:?}"
        );
    }
}

#[test]
fn clicks_smaller_than_the_signal_are_cancelled_from_the_unused_spectrum() {
    is_saved_by(
        Mechanism::SpectrumCancelling,
        "snr_db = 35\n[class_a]\nindex = 0.005\ngamma = 0.02",
        &Rig::band_a().mode("1024qam", "4/5"),
    );
}

#[test]
fn what_ringing_leaves_is_cancelled_from_decisions() {
    let line = "snr_db = 28\n[[ringing]]\nper_second = 200\ndecay_us = 60\nlevel_db = 20";
    is_saved_by(
        Mechanism::DecisionCancelling,
        line,
        &Rig::band_a().mode("64qam", "5/6"),
    );
}

#[test]
fn bursts_too_long_to_blank_are_weighted_down() {
    let line = "snr_db = 25\nmains_hz = 60\n[[burst]]\nper_cycle = 1\nlength_ms = 3\nlevel_db = 15";
    is_saved_by(
        Mechanism::SymbolWeights,
        line,
        &Rig::band_a()
            .mode("64qam", "5/8")
            .with_shape(SymbolShape::SHORT),
    );
}

#[test]
fn a_short_cut_spoils_neither_the_rest_of_a_frame_nor_its_report() {
    let rig = Rig::band_a();
    let frame = rig.frame(&rig.mode("64qam", "3/4"), 1400.0);
    for from_s in [0.40, 0.42, 0.44, 0.46] {
        let line = format!("snr_db = 23\n[[cut]]\nfrom_s = {from_s}\nto_s = 0.7");
        let heard = rig.hear(&rig.across(&line, &frame));
        let report = &heard.reports[0];
        assert!(
            heard.blocks.last().unwrap().is_some() && report.band_snr_db() > 20.0,
            "{from_s}: {report:?}"
        );
    }
}

#[test]
fn a_dropout_costs_only_the_group_that_it_falls_in() {
    let rig = Rig::band_a();
    for (shape, line) in [
        (SymbolShape::LONG, "snr_db = 25"),
        (SymbolShape::SHORT, "snr_db = 25\nclock_offset_ppm = 150"),
        (SymbolShape::LONG, "snr_db = 25\ncarrier_offset_hz = 15"),
    ] {
        let frame = rig.frame(&rig.mode("64qam", "3/4").with_shape(shape), 1100.0);
        let group = frame.payload.as_ref().unwrap().plan.group_blocks;
        // What is inserted makes the group end later than it was waited for, which may cost two.
        for (samples, groups) in [(7, 1), (96, 1), (4096, 1), (-333, 2)] {
            let heard = rig.across(
                &format!("{line}\n[[dropout]]\nat_s = 0.45\nsamples = {samples}"),
                &frame,
            );
            let heard = [heard, rig.silence(80.0)].concat();
            let report = rig.hear(&heard).reports.remove(0);
            assert!(
                report.failed_blocks <= groups * group
                    && report.slips > 0
                    && report.band_snr_db() > 22.0,
                "{line}, {samples}: {report:?}"
            );
            let unaware = Rig::band_a().without(Mechanism::Tracking).hear(&heard);
            assert!(unaware.blocks.last().unwrap().is_none());
        }
    }
}

#[test]
fn a_sounding_shows_noise_that_follows_the_mains_at_any_phase_and_clicks_do_not_pass_for_it() {
    let rig = Rig::band_a();
    let sounding = rig.burst(&Frame {
        robustness: Robustness::new(3),
        sounding: true,
        ..Frame::default()
    });
    let suspected = |line: &str| {
        let mut channel = rig.channel(&line.replace("snr_db = 30", "snr_db = 10"));
        let is_suspected = |_: &u32| {
            let mut samples = Vec::new();
            channel.process(
                &[&rig.silence(47.0)[..], &sounding, &rig.silence(40.0)].concat(),
                &mut samples,
            );
            rig.hear(&samples).reports[0].may_follow_mains
        };
        (0..12).filter(is_suspected).count()
    };
    let counts = [
        include_str!("../../../configs/lines/cyclic.toml"),
        include_str!("../../../configs/lines/clicks.toml"),
        "snr_db = 30",
    ]
    .map(suspected);
    assert!(
        counts[0] >= 11 && counts[1] <= 2 && counts[2] == 0,
        "{counts:?}"
    );
}

#[test]
fn the_splatter_of_an_amplifier_is_not_blanked() {
    let rig = Rig::band_a();
    let frame = rig.frame(&rig.mode("64qam", "1/2"), 1400.0);
    let samples = rig.across("snr_db = 40\n[amplifier]\nsaturation_db = -8", &frame);
    let (heard, early) = (rig.hear(&samples), rig.hear(&samples[..samples.len() / 2]));
    assert!(heard.is(&frame));
    // Until the first blocks have shown the distortion, its peaks pass for impulses.
    assert_eq!(heard.monitor.impulses, early.monitor.impulses);
    let unaware = rig.without(Mechanism::Distortion).hear(&samples);
    assert!(unaware.monitor.impulses > 3 * heard.monitor.impulses);
}

#[test]
fn the_densest_constellation_needs_the_senders_clock() {
    is_saved_by(
        Mechanism::Resampling,
        "snr_db = 38\nclock_offset_ppm = 200",
        &Rig::band_a().mode("4096qam", "7/8"),
    );
}

#[test]
fn blanking_costs_nothing_on_a_quiet_line_where_a_fixed_level_does() {
    let mut rig = Rig::band_a();
    let samples = rig.across(
        "snr_db = 40",
        &rig.frame(&rig.mode("256qam", "1/2"), 1400.0),
    );
    let [adaptive, off, fixed] =
        [Blanking::Adaptive, Blanking::Off, Blanking::Fixed].map(|blanking| {
            rig.options.blanking = blanking;
            let heard = rig.hear(&samples);
            (heard.monitor.impulses, heard.reports[0].band_snr_db())
        });
    assert!(
        adaptive.0 == 0 && (adaptive.1 - off.1).abs() < 0.05 && fixed.0 > 20,
        "{adaptive:?} {off:?} {fixed:?}"
    );
}

#[test]
fn hum_an_offset_and_strong_signals_outside_the_band_do_no_harm() {
    let rig = Rig {
        rate_hz: 384e3,
        ..Rig::band_a()
    };
    let frame = rig.frame(&rig.mode("1024qam", "3/4"), 300.0);
    let line = "snr_db = 30\nattenuation_db = 45\nhum_db = 45\n[[tone]]\nhz = 19000\nlevel_db = 35\n[[tone]]\nhz = 110000\nlevel_db = 35";
    let samples: Vec<f32> = rig
        .across(line, &frame)
        .iter()
        .map(|sample| sample + 0.2)
        .collect();
    let heard = rig.hear(&samples);
    assert!(
        heard.is(&frame) && heard.reports[0].band_snr_db() > 29.5,
        "{:?}",
        heard.reports
    );
}

#[test]
fn hum_is_filtered_out_and_still_counts_in_the_inputs_level() {
    let rig = Rig::new(Profile::load("sound-48k").unwrap());
    let frame = rig.frame(&rig.mode("256qam", "3/4"), 300.0);
    let samples = rig.across("snr_db = 25\nattenuation_db = 60\nhum_db = 60", &frame);
    let mut receiver = rig.receiver();
    receiver.push(&samples);
    let heard = Heard::from(&mut receiver);
    assert!(heard.is(&frame), "{:?}", heard.reports);
    assert!(
        (heard.monitor.input_level_db + 15.0).abs() < 1.0,
        "{}",
        heard.monitor.input_level_db
    );
    assert!(!rig.without(Mechanism::HumRemoval).hear(&samples).is(&frame));
}

#[test]
fn a_load_that_comes_under_known_cyclic_noise_is_not_taken_for_more_noise() {
    let rig = Rig::band_a();
    let mode = rig.mode("qpsk", "1/2").with_shape(SymbolShape::SHORT);
    let frame = rig.frame(&mode, 4000.0);
    let window = "window = { per_cycle = 2, phase_deg = 60, length_deg = 55, edge_deg = 6 }";
    let noisy = format!("snr_db = 30\n[[cyclic]]\n{window}\nlevel_db = 12\nover = 'background'");
    let loaded = format!("{noisy}\n[[switched]]\n{window}\ngain_db = -2.5");
    let (before, after) = (rig.across(&noisy, &frame), rig.across(&loaded, &frame));
    let has_loads = |samples: &[f32]| {
        let heard = rig.hear(samples);
        assert!(heard.is(&frame));
        heard.reports[0].cycle.as_ref().unwrap().has_loads
    };
    let change = before.len() / 3;
    assert!(!has_loads(&before));
    assert!(has_loads(&[&before[..change], &after[change..]].concat()));
}

#[test]
fn a_step_in_gain_costs_only_the_group_that_it_falls_in() {
    let rig = Rig::band_a();
    let mode = Mode {
        is_deep: false,
        ..rig.mode("256qam", "2/3")
    };
    for step_db in [-6, 6] {
        let heard = rig.hear(&rig.across(
            &format!("snr_db = 30\n[[step]]\nfrom_s = 0.45\nsignal_db = {step_db}"),
            &rig.frame(&mode, 1100.0),
        ));
        assert!(
            heard.reports[0].failed_blocks <= 3 && heard.blocks.last().unwrap().is_some(),
            "{:?}",
            heard.reports
        );
    }
}

#[test]
fn two_copies_that_fail_alone_decode_together() {
    let rig = Rig::band_a();
    let first = rig.frame(&rig.mode("64qam", "3/4"), 120.0);
    let mut second = first.clone();
    second
        .payload
        .iter_mut()
        .for_each(|payload| payload.repeats = payload.blocks.len());
    let mut samples = Vec::new();
    rig.channel("snr_db = 14").process(
        &[rig.burst(&first), rig.burst(&second), rig.silence(30.0)].concat(),
        &mut samples,
    );
    let blocks = first.payload.unwrap().blocks.len();
    let counts: Vec<_> = rig
        .hear(&samples)
        .reports
        .iter()
        .map(|report| (report.failed_blocks, report.combined_blocks))
        .collect();
    assert_eq!(counts, [(blocks, 0), (0, blocks)]);
}

/// Set `POLARLINE_NOISE_SECONDS=3600` for the full hour.
#[test]
fn noise_tones_and_impulses_alone_deliver_nothing() {
    let seconds: usize =
        std::env::var("POLARLINE_NOISE_SECONDS").map_or(40, |text| text.parse().unwrap());
    let rig = Rig::band_a();
    let (mut channel, mut receiver) = (
        rig.channel(include_str!("../../../configs/lines/workshop.toml")),
        rig.receiver(),
    );
    let (silence, mut samples, mut heard) = (
        vec![0.0; rig.rate_hz as usize],
        Vec::new(),
        Heard::default(),
    );
    for _ in 0..seconds {
        samples.clear();
        channel.process(&silence, &mut samples);
        receiver.push(&samples);
        heard.take(&mut receiver);
    }
    assert!(heard.monitor.impulses > 100 * seconds as u64 && !heard.monitor.tones.is_empty());
    assert_eq!(
        (
            heard.heads,
            heard.blocks,
            heard.unknown,
            heard.monitor.unread_frames
        ),
        (vec![], vec![], vec![], 0)
    );
}
