//! The regression gate: goodput on the built-in lines with default settings, from a fixed seed.

use crate::support::{Scratch, json_lines};

/// Short, so the call and the sounding cost more here than in a long transfer.
const SECONDS: f64 = 3.0;

/// The line, the SNR in dB, and the least goodput in kbit/s: about 5% under what was measured,
/// and 10% where impulses make one run differ more from the next.
const FLOORS: [(&str, f64, f64); 21] = [
    ("flat", -5.0, 11.0),
    ("flat", 0.0, 34.0),
    ("flat", 10.0, 140.0),
    ("flat", 20.0, 290.0),
    ("flat", 40.0, 585.0),
    ("household", 25.0, 221.0),
    ("house", 20.0, 273.0),
    ("codec", 30.0, 333.0),
    ("ev-charger", 20.0, 260.0),
    ("class-a", 20.0, 225.0),
    ("ringing", 20.0, 207.0),
    ("dimmer", 20.0, 193.0),
    ("tones", 20.0, 270.0),
    ("workshop", 20.0, 141.0),
    ("evening", 25.0, 165.0),
    ("rectifier", 30.0, 320.0),
    ("cyclic", 30.0, 215.0),
    ("supplies", 30.0, 285.0),
    ("coupled-clicks", 30.0, 270.0),
    ("driver", 30.0, 365.0),
    ("slips", 30.0, 400.0),
];

#[test]
fn goodput_keeps_to_its_floors() {
    let scratch = Scratch::new();
    let rows = FLOORS.map(|(line, snr_db, floor)| {
        let command = format!("loopback --line {line} --snr {snr_db} --seconds {SECONDS} --json");
        let result = json_lines(&scratch.succeeds(&command)).remove(0);
        let [goodput, capacity] =
            ["goodput_bps", "capacity_bps"].map(|key| result[key].as_f64().unwrap() / 1e3);
        let holds = (floor..capacity).contains(&goodput);
        let mark = if holds { "" } else { "FAILS" };
        (
            holds,
            format!("{line:<11}{snr_db:>4} dB{goodput:>7.1} kbit/s, floor {floor:<5} {mark}\n"),
        )
    });
    let table: String = rows.iter().map(|row| row.1.as_str()).collect();
    assert!(rows.iter().all(|row| row.0), "\n{table}");
}

/// Faults that are each easy alone: the line file, its profile, and the least goodput in kbit/s
/// over 6 s on every one of three seeds, which is 5 to 10% under the worst that was measured.
const MIXTURES: [(&str, &str, f64); 8] = [
    // A load that fills a notch bends the channel's estimate, and the head's clock and gain.
    (
        "snr_db = 30\nmains_hz = 59.96\nmains_wander_hz = 0.03\nclock_offset_ppm = -70
        echo = [{ delay_us = 0, gain = 0.5 }, { delay_us = 8.5, gain = 0.34 }]
        [[switched]]
        window = { phase_deg = 40, length_deg = 75, edge_deg = 16 }
        echo = [{ delay_us = 1.3, gain = 0.95 }]",
        "cenelec-a",
        370.0,
    ),
    // Two loads switch at their own times, each with a response of its own.
    (
        "snr_db = 25\nmains_hz = 50.03\nmains_wander_hz = 0.02
        echo = [{ delay_us = 0, gain = 0.6 }, { delay_us = 8, gain = 0.3 }]
        [[switched]]
        window = { phase_deg = 40, length_deg = 60, edge_deg = 12 }
        echo = [{ delay_us = 1.3, gain = 0.9 }]
        [[switched]]
        window = { phase_deg = 130, length_deg = 30, edge_deg = 8 }
        echo = [{ delay_us = 0, gain = 0.6 }, { delay_us = 8, gain = 0.3 }, { delay_us = 25, gain = -0.15 }]",
        "cenelec-a",
        310.0,
    ),
    // A dimmer's bursts and a sweeping tone hide the edges of a load, by which the mains is followed.
    (
        "snr_db = 35\nmains_hz = 49.67\nmains_wander_hz = 0.03\ndelay_ms = 25
        switched = [{ gain_db = -3.5, window = { phase_deg = 22, length_deg = 37, edge_deg = 5.4 } }]
        burst = [{ per_cycle = 2, length_ms = 0.77, level_db = 5.8 }]
        sweep = [{ hz = 54815, level_db = -5.4, swing_hz = 787, drift_hz = 20 }]",
        "cenelec-a",
        180.0,
    ),
    // A room's echoes leave the pilots too little SNR to show how a moving microphone speeds up.
    (
        "snr_db = 30\ndelay_ms = 60
        reverberation = { direct_db = 11.4, decay_s = 0.4 }
        sway = { delay_us = 29, period_s = 2 }",
        "sound-48k",
        38.0,
    ),
    // Lost samples move the phase of the mains.
    (
        "snr_db = 30
        switched = [{ gain_db = -4, window = { phase_deg = 60, length_deg = 55, edge_deg = 6 } }]
        dropout = [{ at_s = 1.3, every_s = 1.7, samples = 480 }]",
        "cenelec-a",
        260.0,
    ),
    // Hum hides the gaps in which weak tones are sought, and leaks into their trackers.
    (
        "snr_db = 30\nattenuation_db = 50\nhum_db = 20
        tone = [{ hz = 36000, level_db = -29.5, count = 28, spacing_hz = 1980 }]",
        "cenelec-a",
        250.0,
    ),
    // It also fills the coupler's stop band, from which the shape of clicks is guessed.
    (
        "snr_db = 30\nattenuation_db = 50\nhum_db = 20\ndelay_ms = 10\nclock_offset_ppm = 60
        click = [{ per_second = 1800, level_db = 40, over = 'background' }]
        coupler = { hz = 27000, order = 3 }",
        "cenelec-a",
        260.0,
    ),
    // Loud noise that comes and goes below the band is no burst within it.
    (
        "snr_db = 20\nattenuation_db = 50
        neighbour = [{ level_db = 25, frame_ms = 300, gap_ms = 300, hz = [5000, 20000], from_s = 1 }]",
        "cenelec-a",
        280.0,
    ),
];

/// Runs each line for so many `seconds` on three seeds, and holds it to its floor.
fn assert_floors(scratch: &Scratch, seconds: u32, lines: &[(&str, &str, f64)]) {
    let row = |&(text, profile, floor): &(&str, &str, f64)| {
        scratch.write("line.toml", text);
        let goodputs = [1, 2, 3].map(|seed| {
            let command = format!(
                "loopback --line line.toml --profile {profile} --seed {seed} --seconds {seconds} --json"
            );
            json_lines(&scratch.succeeds(&command))[0]["goodput_bps"]
                .as_f64()
                .unwrap()
                / 1e3
        });
        (floor, goodputs)
    };
    let rows: Vec<_> = lines.iter().map(row).collect();
    assert!(
        rows.iter()
            .all(|(floor, goodputs)| goodputs.iter().all(|x| x > floor)),
        "{rows:.0?}"
    );
}

#[test]
fn mixtures_of_faults_keep_to_their_floors() {
    assert_floors(&Scratch::new(), 6, &MIXTURES);
}

/// In a band of 6.6 kHz a burst lasts up to 8 s and a spread head 10 s, so one piece of wrong advice
/// costs half a minute.
#[test]
fn a_narrow_band_loses_no_half_minute_to_one_bad_measurement() {
    let scratch = Scratch::new();
    scratch.write(
        "narrow.toml",
        "sample_rate_hz = 24000\nfft_size = 128\nprefix = 16
        first_carrier = 16\nlast_carrier = 50\ndevice_rate_hz = 22050",
    );
    // Shannon's limit at 20 dB is 43.7 kbit/s.
    let hum = "snr_db = 20\nhum_db = 30";
    let struck_sounding = "snr_db = 20\nattenuation_db = 50
        step = [{ from_s = 0.33, to_s = 0.56, noise_db = 45 }]";
    // The mode is held under coloured noise, and must still fall with the SNR, to 15 dB.
    let fall = "snr_db = 35\nattenuation_db = 50\nstep = [{ from_s = 5, noise_db = 20 }]
        background = { points = [[3000, 10], [9000, -5]] }";
    let lines = [(hum, 33.0), (struck_sounding, 30.0), (fall, 21.5)];
    assert_floors(
        &scratch,
        60,
        &lines.map(|(text, floor)| (text, "narrow.toml", floor)),
    );
}
