//! The modem's stages and both whole chains.
//!
//! An element is a second of line, except for the demapper, where it is an LLR. So a throughput
//! of 100 elem/s is 100 times real time.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use num_complex::Complex32;
use polarline::line::{Channel, Conditions, Line};
use polarline::modulation::Constellation;
use polarline::phy::{Mode, Profile, Receiver, ReceiverOptions, stages};
use polarline::transfer::{Decoder, Encoder};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// The length of the recordings.
const SECONDS: u64 = 10;

fn noise(count: usize) -> Vec<f32> {
    let rng = Xoshiro256PlusPlus::seed_from_u64(1);
    rng.sample_iter(StandardNormal)
        .map(|sample: f32| 0.1 * sample)
        .take(count)
        .collect()
}

fn demapper(criterion: &mut Criterion) {
    let points: Vec<_> = noise(8192)
        .chunks(2)
        .map(|pair| 7.0 * Complex32::new(pair[0], pair[1]))
        .collect();
    let snr = vec![100.0; points.len()];
    let mut group = criterion.benchmark_group("demapper");
    for constellation in [
        Constellation::Qpsk,
        Constellation::Apsk16,
        Constellation::Qam64,
        Constellation::Qam1024,
    ] {
        let mut llrs = vec![0.0; points.len() * constellation.bits()];
        group.throughput(Throughput::Elements(llrs.len() as u64));
        group.bench_function(constellation.to_string(), |bencher| {
            bencher.iter(|| constellation.demap_all(black_box(&points), &snr, &mut llrs))
        });
    }
}

fn single_stages(criterion: &mut Criterion) {
    let profile = Profile::default();
    let samples = noise(profile.default_rate_hz() as usize);
    let mut detector = stages::detector(&profile, &samples).expect("the profile's own rate");
    let mut resampler = stages::resampler(&profile, samples).expect("the profile's own rate");
    let mut group = criterion.benchmark_group("cenelec-a");
    group.throughput(Throughput::Elements(1));
    group.bench_function("resampler", |bencher| bencher.iter(&mut resampler));
    group.bench_function("detector", |bencher| bencher.iter(&mut detector));
}

/// Hands `sink` the recording of `file`.
fn encode(profile: &Profile, mode: &Mode, file: &[u8], mut sink: impl FnMut(&[f32])) {
    let mut encoder = Encoder::new(
        file,
        profile,
        mode.clone(),
        profile.default_rate_hz(),
        -15.0,
    )
    .expect("the profile's own rate");
    let mut block = [0.0; 4096];
    while let Ok(count @ 1..) = encoder.read(&mut block) {
        sink(&block[..count]);
    }
}

fn decode(profile: &Profile, samples: &[f32]) -> u64 {
    let mut decoder = Decoder::new(
        std::io::sink(),
        profile,
        profile.default_rate_hz(),
        ReceiverOptions::default(),
    )
    .expect("the profile's own rate");
    decoder
        .push(samples)
        .and_then(|()| decoder.finish())
        .expect("the recording decodes")
        .1
        .bytes
}

fn whole_chains(criterion: &mut Criterion) {
    for name in ["cenelec-a", "fcc"] {
        let profile = Profile::load(name).expect("a built-in profile");
        let rate_hz = profile.default_rate_hz();
        let mode = Mode::uniform(
            &profile,
            Constellation::Qam1024,
            "3/4".parse().expect("a code rate"),
        );
        let file: Vec<u8> = Xoshiro256PlusPlus::seed_from_u64(2)
            .random_iter()
            .take(mode.rate_bps(&profile) as usize / 8 * SECONDS as usize)
            .collect();
        let mut clean = Vec::new();
        encode(&profile, &mode, &file, |samples| clean.extend(samples));
        // Half a dB above the mode's threshold, where nearly every block needs a list.
        let mut conditions = Conditions::new(rate_hz, profile.band_hz());
        conditions.snr_db = Some(26.0);
        let mut marginal = Vec::new();
        Channel::new(&Line::default(), &conditions)
            .expect("a possible line")
            .process(&clean, &mut marginal);
        let hiss = noise(SECONDS as usize * rate_hz as usize);

        let mut group = criterion.benchmark_group(name);
        group
            .throughput(Throughput::Elements(SECONDS))
            .sample_size(10)
            .sampling_mode(SamplingMode::Flat);
        group.bench_function("encode", |bencher| {
            bencher.iter(|| encode(&profile, &mode, &file, |samples| _ = black_box(samples)))
        });
        group.bench_function("decode, clean", |bencher| {
            bencher.iter(|| decode(&profile, &clean))
        });
        group.bench_function("decode, at 26 dB", |bencher| {
            bencher.iter(|| decode(&profile, &marginal))
        });
        let mut receiver = Receiver::new(&profile, rate_hz, ReceiverOptions::default())
            .expect("the profile's own rate");
        let mut listen = |block: &[f32]| {
            receiver.push(block);
            std::iter::from_fn(|| receiver.next_event()).count()
        };
        group.bench_function("listen to noise", |bencher| {
            bencher.iter(|| hiss.chunks(4096).map(&mut listen).sum::<usize>())
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = demapper, single_stages, whole_chains
}
criterion_main!(benches);
