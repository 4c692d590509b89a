//! `sim`, `reproduce` and `train`, as a researcher uses them.

use serde_json::Value;

use crate::support::{Running, Scratch, exited, json_lines, stderr, stdout};

const SMALL: &str = "sim --length 128 --ebn0 1,2";

#[test]
fn the_reference_sweep_gives_its_fields() {
    let output = Scratch::new().succeeds(
        "sim --code polar --length 512 --payload 256 --crc 16 --decoder scl --list 8 \
         --modulation bpsk --ebn0 1.5 --errors 100 --threads 1 --json",
    );
    let point = &json_lines(&output)[0];
    let number = |field: &str| point[field].as_f64().unwrap();
    assert_eq!((number("ebn0_db"), &point["chain"]), (1.5, &"codec".into()));
    assert!((100.0..132.0).contains(&number("frame_errors")));
    assert!((number("fer") - number("frame_errors") / number("frames")).abs() < 1e-12);
    assert!(number("fer_low") < number("fer") && number("fer") < number("fer_high"));
    assert!(number("ber") < number("fer") && number("decode_us") > 0.0);
}

#[test]
fn shards_merge_into_the_whole_run() {
    let scratch = Scratch::new();
    let counts = |points: Vec<Value>| -> Vec<_> {
        let fields = ["frames", "frame_errors", "ber", "ber_high"];
        points
            .iter()
            .map(|point| fields.map(|field| point[field].clone()))
            .collect()
    };
    let run = format!("{SMALL} --frames 1000 --json");
    for index in 1..=3 {
        let output = scratch.succeeds(&format!("{run} --shard {index}/3"));
        scratch.write(&format!("{index}.json"), output.stdout);
    }
    let merged = scratch.succeeds("sim --merge 3.json 1.json 2.json --json");
    assert_eq!(
        counts(json_lines(&merged)),
        counts(json_lines(&scratch.succeeds(&run)))
    );
    assert_eq!(stderr(&merged), "");

    assert!(stderr(&scratch.succeeds("sim --merge 1.json 2.json")).contains("missing"));
    scratch.write("all.json", merged.stdout);
    assert!(
        scratch
            .fails("sim --merge all.json 2.json", 1)
            .contains("counted already")
    );
    scratch.write("cut.json", &scratch.read("1.json")[..90]);
    assert!(
        scratch
            .fails("sim --merge cut.json", 1)
            .contains("cut.json, line 1")
    );
}

#[test]
fn a_label_stays_text_in_every_output() {
    let scratch = Scratch::new();
    let label = "=1+1<script>\u{1b}[2J";
    let output = scratch.succeeds(&format!(
        "{SMALL} --frames 200 --label {label} --csv a.csv --svg a.svg"
    ));
    let text = |name| String::from_utf8(scratch.read(name)).unwrap();
    assert_eq!(text("a.csv").lines().count(), 3);
    assert!(text("a.csv").contains(",'=1+1"));
    assert!(text("a.svg").contains("&lt;script&gt;") && text("a.svg").contains("<polyline"));
    for text in [stdout(&output), text("a.csv"), text("a.svg")] {
        assert!(!text.contains('\u{1b}'));
    }
}

#[test]
fn an_experiment_file_runs_under_flags_and_its_faults_are_located() {
    let scratch = Scratch::new();
    let file = "[sweep]\ncode = \"none\"\nebn0 = \"0:2:8\"\nplot = [\"ber\"]\ncrossings = 1e-2\n\
                [[curve]]\nscheme = \"a\"\n[[curve]]\nscheme = \"c\"\nlength = 64\n";
    scratch.write("mine.toml", file);
    let table = stdout(&scratch.succeeds("sim mine.toml --frames 1000"));
    // QPSK reaches 1e-2 at 4.32 dB; a straight line between 4 and 6 dB crosses at 4.27.
    let line = table
        .lines()
        .find(|line| line.contains("BER 1e-2"))
        .unwrap();
    let db: f64 = line.rsplit(' ').nth(1).unwrap().parse().unwrap();
    assert!((db - 4.27).abs() < 0.1, "{table}");
    assert_eq!(
        json_lines(&scratch.succeeds("sim mine.toml --snr 3 --json")).len(),
        2
    );

    scratch.write("mine.toml", file.replace("64", "0"));
    assert!(
        scratch
            .fails("sim mine.toml", 1)
            .contains("mine.toml, line 10")
    );
    assert!(
        scratch
            .fails("sim --ebn0 1 --code ldpc --list 4", 2)
            .contains("--list")
    );
    assert!(
        scratch
            .fails("sim --ebn0 1 --svg no/a.svg", 1)
            .contains("no/a.svg")
    );
}

#[test]
fn reproduce_lists_and_runs_experiments() {
    let scratch = Scratch::new();
    let names = stdout(&scratch.succeeds("reproduce --list"));
    for name in ["wang-9", "papilaya-table-1", "guerrini-3", "kong-4", "g3"] {
        assert!(names.lines().any(|line| line.starts_with(name)), "{name}");
    }
    let table = stdout(&scratch.succeeds("reproduce papilaya-6 --shard 1/20"));
    assert!(
        table.contains("ideal timing and a known channel") && table.contains("To compare with")
    );
    assert!(scratch.fails("reproduce wang9", 1).contains("wang-9"));
}

#[test]
fn a_study_prints_tables_and_writes_its_files() {
    let scratch = Scratch::new();
    let rows = json_lines(&scratch.succeeds("reproduce gomes --json --csv a.csv --svg a.svg"));
    let square = rows.iter().find(|row| row["set"] == "square").unwrap();
    assert_eq!(
        (&square["table"], &square["symmetries"]),
        (&"paper".into(), &8.into())
    );
    let text = |name| String::from_utf8(scratch.read(name)).unwrap();
    assert_eq!(text("a.csv").lines().count(), rows.len() + 1);
    assert!(text("a.svg").contains("<polyline"));
    assert!(
        scratch
            .fails("reproduce gao --shard 1/2", 2)
            .contains("--shard")
    );
    assert!(scratch.fails("sim gao", 1).contains("reproduce gao"));
}

#[test]
fn trained_patterns_are_seeded_and_rescue_frames() {
    let scratch = Scratch::new();
    scratch.succeeds("train a.toml --length 128 --seed 5");
    scratch.succeeds("train b.toml --length 128 --seed 5");
    assert_eq!(scratch.read("a.toml"), scratch.read("b.toml"));
    let errors = |decoder: &str| {
        let run = format!("sim --length 128 --ebn0 3.5 --frames 4000 --json --decoder {decoder}");
        json_lines(&scratch.succeeds(&run))[0]["frame_errors"]
            .as_f64()
            .unwrap()
    };
    assert!(errors("sne --patterns a.toml") < 0.7 * errors("sc"));
    let complaint = scratch.fails("sim --ebn0 3 --decoder sne --patterns a.toml", 1);
    assert!(complaint.contains("`length` is 128"), "{complaint}");
}

#[test]
fn ctrl_c_keeps_the_points_that_are_done() {
    let scratch = Scratch::new();
    // The table goes to standard error here, as the CSV has standard output.
    let run = "sim --length 128 --ebn0 0,20 --max-frames 100000000000 --threads 1 --csv -";
    let sweep = Running::start(&mut scratch.polarline(run));
    sweep.wait_for_log("0.00");
    sweep.signal("INT");
    assert_eq!(stdout(&exited(sweep.wait(), 1)).lines().count(), 2);
}
