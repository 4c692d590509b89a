//! Whole modems on a simulated wire: what the link promises, measured in line time.

use crate::line::Line;
use crate::link::Key;
use crate::link::bench::{Bench, with};
use crate::link::testbed::pair;
use crate::phy::{Mechanism, Profile};

#[test]
fn a_line_cut_for_ten_seconds_resumes_with_no_byte_lost_or_doubled() {
    let mut bench = Bench::flat(20.0, &pair());
    bench.stream(100_000, 1.3);
    bench.wire.set_cut(true);
    bench.stream(100_000, 11.3);
    assert!((1..60_000).contains(&bench.counts[1]));
    bench.wire.set_cut(false);
    bench.stream(100_000, 17.0);
    assert_eq!(bench.counts[1], 100_000);
}

#[test]
fn the_link_holds_below_the_noise_and_on_every_profile() {
    assert!(Bench::flat(-6.0, &pair()).goodput_bps(3000) > 3000.0);
    for profile in Profile::built_in() {
        let mut bench = Bench::new(&profile, &Line::load("flat").unwrap(), 15.0, &pair());
        let width_hz = profile.band_hz().1 - profile.band_hz().0;
        let goodput_bps = bench.goodput_bps((width_hz / 2.0) as usize);
        assert!(
            goodput_bps > 1.5 * width_hz,
            "{}: {goodput_bps}",
            profile.name()
        );
    }
}

#[test]
fn a_key_costs_under_three_percent_and_two_pairs_each_get_forty() {
    let alone_bps = Bench::flat(20.0, &pair()).goodput_bps(450_000);
    let keyed = with(pair(), |config| config.key = Some(Key::from_bytes([1; 32])));
    let keyed_bps = Bench::flat(20.0, &keyed).goodput_bps(450_000);
    println!("alone {alone_bps:.0} bit/s, keyed {keyed_bps:.0} bit/s");
    assert!(keyed_bps > 0.97 * alone_bps);

    let mut configs = [pair(), pair()].concat();
    for (config, (id, to)) in configs.iter_mut().zip([(1, 2), (2, 0), (3, 4), (4, 0)]) {
        (config.id, config.to) = (id, to);
    }
    let mut bench = Bench::flat(20.0, &configs);
    bench.stream(usize::MAX, 20.0);
    let shares = [1, 3].map(|index| 8.0 * bench.counts[index] as f64 / 20.0 / alone_bps);
    println!("two pairs: {shares:.3?} of that");
    assert!(shares.iter().all(|&share| share >= 0.4));
}

#[test]
fn the_waveform_keeps_to_the_airtime() {
    let mut bench = Bench::flat(20.0, &with(pair(), |config| config.airtime = 0.25));
    bench.stream(usize::MAX, 12.0);
    let share = f64::from(bench.loud_steps[0]) / f64::from(bench.steps);
    println!("on the air for {share:.3} of the time");
    assert!((0.18..=0.25).contains(&share));
}

/// The goodput over the first six seconds on a preset at 30 dB.
fn goodput_on(line: &str, without: &[Mechanism]) -> f64 {
    let mut bench = Bench::without(&Line::load(line).unwrap(), 30.0, without);
    bench.stream(usize::MAX, 6.0);
    8.0 * bench.counts[1] as f64 / 6.0
}

#[test]
fn a_load_that_follows_the_mains_is_undone() {
    let [with, without] = [&[][..], &[Mechanism::Mains]].map(|x| goodput_on("rectifier", x));
    assert!(with > 250e3 && with > 1.3 * without, "{with} {without}");
}

#[test]
fn slipped_samples_are_repaired() {
    let [with, without] = [&[][..], &[Mechanism::Tracking]].map(|x| goodput_on("slips", x));
    assert!(with > 250e3 && with > 1.2 * without, "{with} {without}");
}
