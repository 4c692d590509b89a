//! The time that the polar codec takes for one block, from `f32` LLRs to a checked payload.
//!
//! Each run goes through many different noisy blocks, so that the branch predictor cannot learn
//! one of them.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use polarline::fec::{Crc, PolarCode, PolarDecoder};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// Length, payload bits, check and Eb/N0 in dB. The last is like the modem's own blocks.
const CODES: [(usize, usize, Crc, f32); 4] = [
    (512, 256, Crc::Crc16, 2.5),
    (1024, 512, Crc::Crc16, 2.0),
    (2048, 1024, Crc::Crc32, 2.0),
    (8192, 6144, Crc::Crc16, 2.4),
];
const BLOCKS: usize = 128;

/// The LLRs of a random payload, after BPSK in white noise.
fn noisy_block(code: &PolarCode, ebn0_db: f32, rng: &mut Xoshiro256PlusPlus) -> Vec<f32> {
    let mut payload = vec![0; code.payload_bytes()];
    rng.fill(&mut payload[..]);
    let mut coded = vec![0; code.length()];
    code.encode(&payload, &mut coded);
    let mean = 4.0 * 10_f32.powf(ebn0_db / 10.0) * code.payload_bits() as f32 / coded.len() as f32;
    let clean = coded.into_iter().map(|bit| [mean, -mean][usize::from(bit)]);
    clean
        .zip(rng.sample_iter::<f32, _>(StandardNormal))
        .map(|(llr, noise)| llr + (2.0 * mean).sqrt() * noise)
        .collect()
}

fn codec(criterion: &mut Criterion) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut decoder = PolarDecoder::new();
    for (length, payload_bits, crc, ebn0_db) in CODES {
        let build = || PolarCode::new(black_box(length), payload_bits, crc).expect("a valid code");
        let code = build();
        let blocks: Vec<_> = (0..BLOCKS)
            .map(|_| noisy_block(&code, ebn0_db, &mut rng))
            .collect();
        let (mut payload, mut coded) = (vec![0; code.payload_bytes()], vec![0; length]);

        let mut group =
            criterion.benchmark_group(format!("polar {length}, {payload_bits}+{}", crc.bits()));
        group.throughput(Throughput::Bits(payload_bits as u64));
        for list in [1, 8, 32] {
            let mut blocks = blocks.iter().cycle();
            group.bench_function(format!("list {list}"), |bencher| {
                bencher.iter(|| {
                    blocks
                        .next()
                        .map(|llrs| decoder.decode(&code, llrs, list, &mut payload))
                });
            });
        }
        group.bench_function("encode", |bencher| {
            bencher.iter(|| code.encode(black_box(&payload), &mut coded))
        });
        group.bench_function("construct", |bencher| bencher.iter(build));
        group.finish();
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = codec
}
criterion_main!(benches);
