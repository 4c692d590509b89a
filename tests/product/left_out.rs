//! Says which tests this build's features left out, since `cargo test` itself would not.

use std::io::Write;

const MODULES: &str = include_str!("main.rs");

/// The modules that are compiled only with `feature`.
fn needing(feature: &str) -> Vec<&'static str> {
    let condition = format!("feature = \"{feature}\"");
    let pairs = MODULES.lines().zip(MODULES.lines().skip(1));
    let gated = pairs.filter(|(above, _)| above.starts_with("#[cfg") && above.contains(&condition));
    let names = gated.filter_map(|(_, line)| line.strip_prefix("mod ")?.strip_suffix(';'));
    names
        .filter(|name| !["cable", "mocks"].contains(name))
        .collect()
}

#[test]
fn the_tests_that_need_a_missing_feature_are_named() {
    for (feature, is_built, subject) in [
        ("audio", cfg!(feature = "audio"), "sound cards"),
        ("sdr", cfg!(feature = "sdr"), "radios"),
    ] {
        let modules = needing(feature);
        assert!(modules.contains(&feature), "{modules:?}");
        if !is_built {
            // The test runner does not swallow this.
            let _ = writeln!(
                std::io::stderr(),
                "\nLEFT OUT without `--features {feature}`: the unit tests of {subject}, and the \
                 product tests {}. scripts/test runs them all.",
                modules.join(", ")
            );
        }
    }
}

#[cfg(not(feature = "audio"))]
#[test]
#[ignore = "needs --features audio; run scripts/test"]
fn sound_cards() {
    panic!("left out: {:?}", needing("audio"));
}

#[cfg(not(feature = "sdr"))]
#[test]
#[ignore = "needs --features sdr; run scripts/test"]
fn radios() {
    panic!("left out: {:?}", needing("sdr"));
}
