//! The coupler's ngspice model, and the line preset that is made from it.

use polarline::line::Line;

use crate::support::{Scratch, exited, has_tools, stdout};

#[test]
fn the_preset_is_the_models_response_and_the_mains_stays_out() {
    if !has_tools(&["ngspice"]) {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("coupler.cir", include_str!("../../hardware/coupler.cir"));
    let printed = stdout(&exited(
        scratch.tool("ngspice", "-b coupler.cir").output().unwrap(),
        0,
    ));
    let rows = |label: &str| -> Vec<Vec<f64>> {
        let rows = printed.lines().filter(|row| row.starts_with(label));
        rows.map(|row| {
            row.split(' ')
                .filter_map(|word| word.parse().ok())
                .collect()
        })
        .collect()
    };

    let simulated: Vec<[f64; 2]> = (rows("response").iter())
        .map(|row| [row[0] * 1e3, (row[2] * 10.0).round() / 10.0])
        .collect();
    assert_eq!(simulated, Line::load("coupler").unwrap().response.points);
    let hum = rows("hum");
    assert!(
        hum.len() == 2 && hum.iter().all(|row| row[2] < -130.0),
        "{hum:?}"
    );
    let volts_at_the_card = rows("plugging in")[0][2];
    assert!(volts_at_the_card < 3.5, "{volts_at_the_card}");
}
