//! The advisor, with its advice carried back at once.

use super::*;

/// When each frame ended, the mode advised after it, and the share of its blocks that failed.
fn settle(line: &str, options: LoadingOptions, frames: usize) -> Vec<(f64, Mode, f32)> {
    let rig = Rig::band_a();
    let (mut channel, mut receiver, mut advisor) = (
        rig.channel(line),
        rig.receiver(),
        Advisor::new(&rig.profile, options),
    );
    let mut frame = Frame {
        robustness: Robustness::MAX,
        sounding: true,
        ..Frame::default()
    };
    let mut step = |_| {
        let mut samples = Vec::new();
        channel.process(
            &[rig.burst(&frame), rig.silence(60.0)].concat(),
            &mut samples,
        );
        receiver.push(&samples);
        let report = Heard::from(&mut receiver).reports.remove(0);
        advisor.observe(&report);
        let mode = advisor.advice().unwrap().mode;
        frame = rig.frame(&mode, 700.0);
        (
            report.end_s,
            mode,
            report.failed_blocks as f32 / report.blocks.max(1) as f32,
        )
    };
    (0..frames).map(&mut step).collect()
}

fn last_mode(line: &str, options: LoadingOptions) -> Mode {
    settle(line, options, 3).pop().unwrap().1
}

#[test]
fn the_mode_follows_a_step_in_the_noise_down_in_one_frame_and_up_in_two() {
    let history = settle(
        "snr_db = 25\n[[step]]\nfrom_s = 1.4\nto_s = 3\nnoise_db = 15",
        LoadingOptions::default(),
        9,
    );
    let rate_after = |seconds: f64| {
        history
            .iter()
            .find(|entry| entry.0 > seconds)
            .unwrap()
            .1
            .rate_bps(&Profile::default())
    };
    let summary: Vec<_> = history
        .iter()
        .map(|(seconds, mode, failed)| (seconds, mode.rate_bps(&Profile::default()), failed))
        .collect();
    // Shannon's limits are 467 and 195 kbit/s.
    assert!(
        rate_after(0.5) > 350e3
            && (120e3..160e3).contains(&rate_after(1.6))
            && rate_after(3.6) > 340e3,
        "{summary:?}"
    );
    assert!(
        history.iter().filter(|entry| entry.2 > 0.2).count() <= 2,
        "{summary:?}"
    );
}

#[test]
fn bursts_of_noise_call_for_short_symbols_and_a_steady_line_for_long_ones() {
    let shape = |line| last_mode(line, LoadingOptions::default()).shape();
    assert_eq!(
        shape(include_str!("../../../configs/lines/dimmer.toml")),
        SymbolShape::SHORT
    );
    assert_eq!(
        shape(include_str!("../../../configs/lines/house.toml")),
        SymbolShape::LONG
    );
}

#[test]
fn loading_pays_on_an_uneven_line_and_leaves_dead_carriers_silent() {
    let line = include_str!("../../../configs/lines/codec.toml");
    let [off, btc, dlc] = [Loading::Off, Loading::Btc, Loading::Dlc].map(|loading| {
        last_mode(
            line,
            LoadingOptions {
                loading,
                ..LoadingOptions::default()
            },
        )
    });
    let rate = |mode: &Mode| mode.rate_bps(&Profile::default());
    assert!(
        1.05 * rate(&off) < rate(&btc) && 1.05 * rate(&off) < rate(&dlc),
        "{} {} {}",
        rate(&off),
        rate(&btc),
        rate(&dlc)
    );
    assert_eq!(dlc.tone_map().carriers()[34..], [None, None]);
}
