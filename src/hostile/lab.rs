//! The lab's files.

use std::fs;
use std::sync::LazyLock;

use tempfile::tempdir;

use super::files::{built_in, check_message};
use super::input::Input;
use crate::lab::{Experiment, Merge, Options, report};

static EXPERIMENTS: LazyLock<Vec<String>> = LazyLock::new(|| built_in("experiments"));

/// A point as `sim --json` prints it.
const POINT: &str = r#"{"version":1,"label":"polar","chain":"codec","description":"Codec alone.",
"axis":"ebn0","ebn0_db":1.0,"snr_db":-5.0,"margin_db":null,"settings":{"length":64,"payload":16},
"sums":{"frames":5,"frame_errors":2,"undetected_errors":0,"bits":80,"bit_errors":7,
"squared_bit_errors":29,"attempts":5,"decode_ns":31468,"sent_bps":0.0,"delivered_bps":0.0},
"sources":[{"seed":1,"shard":"1/1"}]}"#;

/// A damaged experiment, or damaged results to merge and plot.
pub fn lab(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let folder = tempdir().unwrap();
    let path = folder.path().join("lab.toml");
    if input.below(2) == 0 {
        let example = input.pick(&EXPERIMENTS);
        fs::write(&path, input.damage_text(example)).unwrap();
        let experiment = Experiment::load(path.to_str().unwrap());
        let curves =
            experiment.and_then(|experiment| experiment.curves(false, &Options::default()));
        return drop(curves.map_err(check_message));
    }
    let mut merge = Merge::default();
    for seed in ["\"seed\":1", "\"seed\":2"] {
        let point = POINT.replace('\n', "").replace("\"seed\":1", seed);
        fs::write(&path, input.damage_text(&point)).unwrap();
        merge.add_file(&path).unwrap_or_else(check_message);
    }
    merge.incomplete_points();
    let points = merge.into_points();
    points
        .iter()
        .for_each(|point| check_message(report::row(point)));
    drop((
        report::summary(&points),
        report::csv(&points),
        report::svg("", &points),
    ));
}
