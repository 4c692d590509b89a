//! What the unit tests of every module share.

use proptest::test_runner::{Config, RngSeed};

/// The settings of every property test: seeded, and leaving no files.
pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Config::default()
    }
}
