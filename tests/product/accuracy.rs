//! `perf`'s accuracy, between whole modems on simulated lines in one process.

use std::ops::ControlFlow;

use polarline::line::{Conditions, Cut, Line, Wire};
use polarline::link::{Application, LinkConfig, Modem, ModemConfig};
use polarline::measure::loopback::{self, Flood, Sink};
use polarline::measure::perf::{Direction, Event, Perf, Plan};
use polarline::measure::replay::line_of;
use polarline::measure::{Interval, Summary};
use polarline::phy::Profile;
use polarline::runtime::{Station, simulate};
use polarline::transfer::{FileReceiver, FileSender, ReceiveOptions, Source};

/// Short, so that an outage that ends the session costs little simulation.
const TIMEOUT_S: f64 = 4.0;

struct Bench {
    profile: Profile,
    line: Line,
}

/// What one end told of.
#[derive(Default)]
struct Told {
    intervals: Vec<Interval>,
    summaries: Vec<Summary>,
    losses: usize,
}

impl Told {
    fn take(&mut self, event: Event) {
        match event {
            Event::Interval(interval) => self.intervals.push(interval),
            Event::Ended(summary) => self.summaries.push(*summary),
            Event::Lost(_) => self.losses += 1,
            Event::Began(..) => {}
        }
    }
}

impl Bench {
    fn new(profile: &str, line: &str) -> Self {
        Self {
            profile: Profile::load(profile).unwrap(),
            line: Line::load(line).unwrap(),
        }
    }

    fn conditions(&self) -> Conditions {
        Conditions::new(self.profile.default_rate_hz(), self.profile.band_hz())
    }

    fn join<'a>(
        &self,
        [caller, listener]: [&'a mut dyn Application; 2],
    ) -> (Wire, [Station<'a>; 2]) {
        let modem = |mut link: LinkConfig| {
            link.timeout_s = TIMEOUT_S;
            Modem::new(ModemConfig::new(self.profile.clone(), link)).unwrap()
        };
        let stations = [
            Station::new(modem(LinkConfig::caller().with_seed(1)), caller),
            Station::new(modem(LinkConfig::listener().with_seed(2)), listener),
        ];
        (
            Wire::new(&self.line, &self.conditions(), 2).unwrap(),
            stations,
        )
    }

    /// What the caller and the listener told of, and whether the caller succeeded.
    fn perf(&self, directions: &[Direction], seconds: f64, survey: bool) -> (Told, Told, bool) {
        let (mut by_caller, mut by_listener) = (Told::default(), Told::default());
        let directions = directions.to_vec();
        let plan = Plan {
            directions,
            seconds,
            interval_s: 1.0,
            survey,
        };
        let mut caller = Perf::caller(plan, &self.profile, |event| by_caller.take(event));
        let mut listener =
            Perf::listener(false, false, &self.profile, |event| by_listener.take(event));
        let (mut wire, mut stations) = self.join([&mut caller, &mut listener]);
        let ended = simulate(
            &mut wire,
            &mut stations,
            |wire: &mut Wire, stations: &mut [Station]| {
                assert!(wire.seconds() < 60.0, "the test never ended");
                match stations[0].done {
                    true => ControlFlow::Break(()),
                    false => ControlFlow::Continue(()),
                }
            },
        );
        caller.cut_short();
        drop((caller, listener));
        (by_caller, by_listener, ended.is_ok())
    }

    fn loopback(&self, applications: [&mut dyn Application; 2]) -> Summary {
        let (mut wire, mut stations) = self.join(applications);
        let run = loopback::run(&mut wire, &mut stations, |_| ControlFlow::Continue(()));
        run.unwrap().summary
    }
}

fn cut_from_four_seconds(to_s: Option<f64>) -> Vec<Cut> {
    let mut cut = Cut::default();
    (cut.from_s, cut.to_s) = (4.0, to_s);
    vec![cut]
}

#[track_caller]
fn assert_near(value: f64, expected: f64, share: f64) {
    assert!(
        (value / expected - 1.0).abs() <= share,
        "{value} against {expected}"
    );
}

#[test]
fn both_ends_report_the_line_as_it_was_set_in_each_direction() {
    let mut bench = Bench::new("sound-48k", "flat");
    bench.line.delay_ms = 10.0;
    let nearer = bench.perf(&[Direction::Forward], 4.0, false).0;
    let nearer_ms = nearer.summaries[0].round_trip_ms.unwrap();
    (
        bench.line.snr_db,
        bench.line.clock_offset_ppm,
        bench.line.delay_ms,
    ) = (20.0, 80.0, 25.0);
    let (caller, listener, ok) = bench.perf(&[Direction::Forward, Direction::Reverse], 4.0, false);
    assert!(ok && caller.summaries.len() == 2);
    for ((ours, theirs), ppm) in caller
        .summaries
        .iter()
        .zip(&listener.summaries)
        .zip([-80.0, 80.0])
    {
        assert_eq!(
            (ours.bytes, ours.goodput_bps),
            (theirs.bytes, theirs.goodput_bps)
        );
        assert_eq!(ours.blocks, theirs.blocks);
        let seen = ours.reception.as_ref().unwrap();
        assert_near(seen.snr_db, 20.0, 0.05);
        assert_near(seen.clock_offset_ppm, ppm, 0.05);
        assert_near(
            seen.capacity_bps,
            bench.line.capacity_bps(&bench.conditions()),
            0.05,
        );
        assert_near(ours.seconds, 4.0, 0.1);
        assert_near(ours.round_trip_ms.unwrap() - nearer_ms, 2.0 * 15.0, 0.2);
        assert!(ours.goodput_bps < ours.phy_rate_bps.unwrap());
    }
    // A sender's intervals are even, though it hears of whole bursts only.
    assert_near(
        caller.intervals[2].goodput_bps,
        listener.summaries[0].goodput_bps,
        0.2,
    );
}

#[test]
fn goodput_is_within_3_percent_of_a_timed_file() {
    // This profile's bursts last 2 s, so it takes longer than band A to average over them.
    let bench = Bench::new("sound-48k", "house");
    let measured_bps = bench.perf(&[Direction::Forward], 30.0, false).0.summaries[0].goodput_bps;
    let folder = tempfile::tempdir().unwrap();
    let (path, bytes) = (folder.path().join("file"), measured_bps as usize * 60 / 8);
    std::fs::write(&path, vec![7; bytes]).unwrap();
    let mut sender = FileSender::new(vec![Source::file(path).unwrap()]);
    let mut receiver =
        FileReceiver::new(folder.path().join("in"), ReceiveOptions::default()).unwrap();
    let seconds = bench.loopback([&mut sender, &mut receiver]).seconds;
    assert_near(measured_bps, 8.0 * bytes as f64 / seconds, 0.03);
}

#[test]
fn the_log_goes_on_through_an_outage_that_ends_the_session() {
    for direction in [Direction::Forward, Direction::Reverse] {
        let mut bench = Bench::new("sound-48k", "flat");
        bench.line.cut = cut_from_four_seconds(Some(11.0));
        let (told, _, ok) = bench.perf(&[direction], 15.0, false);
        assert!(ok && told.losses == 1);
        assert!(
            told.intervals
                .windows(2)
                .all(|pair| pair[0].end_s == pair[1].start_s)
        );
        assert!(
            told.intervals[4..8]
                .iter()
                .all(|interval| interval.bytes == 0)
        );
        assert!(told.intervals[0].bytes > 0 && told.intervals[13].bytes > 0);
        // The cut, the burst that it spoils, and calling again.
        let outage_s = told.summaries[0].outage_s;
        assert!((7.0..12.0).contains(&outage_s), "{outage_s}");
        assert_near(told.summaries[0].seconds, 15.0, 0.05);
    }
}

#[test]
fn a_line_that_never_comes_back_gives_a_summary_and_a_failure() {
    let mut bench = Bench::new("sound-48k", "flat");
    bench.line.cut = cut_from_four_seconds(None);
    let (told, _, ok) = bench.perf(&[Direction::Forward], 8.0, false);
    assert!(!ok && told.summaries[0].bytes > 0);
}

#[test]
fn a_saved_line_predicts_the_goodput_within_15_percent() {
    for name in ["household", "dimmer", "class-a", "tones", "codec", "clicks"] {
        let bench = Bench::new("cenelec-a", name);
        let measured = bench
            .perf(&[Direction::Forward], 20.0, true)
            .0
            .summaries
            .remove(0);
        let line = line_of(&measured, &bench.profile, -15.0).unwrap();
        // The manual asks for 20 s of each: one lost burst is a tenth of a shorter test, and a replay
        // pays for the call and for learning.
        let replayed =
            Bench { line, ..bench }.loopback([&mut Flood::new(20.0), &mut Sink::default()]);
        let share = replayed.goodput_bps / measured.goodput_bps;
        assert!((0.85..1.15).contains(&share), "{name}: {share}");
    }
}

#[test]
fn a_saved_line_has_the_delay_that_was_measured_on_a_slow_profile_too() {
    let mut bench = Bench::new("sound-48k", "flat");
    bench.line.delay_ms = 60.0;
    let measured = bench
        .perf(&[Direction::Forward], 4.0, false)
        .0
        .summaries
        .remove(0);
    assert_near(
        line_of(&measured, &bench.profile, -15.0).unwrap().delay_ms,
        60.0,
        0.1,
    );
}
