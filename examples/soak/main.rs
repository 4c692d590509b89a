//! Endurance tests on a simulated wire whose line changes, cuts out and drops samples, while
//! stations are killed and started again. Either fails at the first wrong byte.
//!
//! `cargo run --release --example soak -- [network] MEGABYTES [SEED]`
//!
//! Two stations move one large file; with `network`, four hosts and a relay move IP packets.

mod network;
mod pair;
mod spell;

use polarline::link::ApplicationError;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

type Result<T> = std::result::Result<T, ApplicationError>;

fn main() -> Result<()> {
    let mut words = std::env::args().skip(1).peekable();
    let is_network = words.next_if_eq("network").is_some();
    let mut numbers = words.map(|word| word.parse::<u64>());
    let usage = "usage: soak [network] MEGABYTES [SEED]";
    let megabytes = numbers.next().and_then(|x| x.ok()).ok_or(usage)?;
    let mut rng = Rng::seed_from_u64(numbers.next().unwrap_or(Ok(1)).or(Err(usage))?);
    match is_network {
        true => network::soak(megabytes, &mut rng),
        false => pair::soak(megabytes, &mut rng),
    }
}

/// This process's memory, where the system tells.
fn memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |name| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .map_or("unknown", str::trim)
    };
    format!("memory {} (peak {})", field("VmRSS:"), field("VmHWM:"))
}
