//! I/Q recordings as SDR programs save them. Each opens with no option.

use std::f64::consts::TAU;

use crate::support::{Scratch, exited, has_tools, json_lines, stderr};

const RATE_HZ: u32 = 192_000;
const CENTRE_HZ: u32 = 63_000;
const TONE_HZ: f64 = 50_000.0;

/// Mixes complex samples that are centred on 0 Hz down to the centre.
fn tuned(samples: impl Iterator<Item = [f64; 2]>) -> Vec<f32> {
    let mixed = samples.enumerate().flat_map(|(n, [i, q])| {
        let (sin, cos) = (TAU * n as f64 * f64::from(CENTRE_HZ) / f64::from(RATE_HZ)).sin_cos();
        [i * cos + q * sin, q * cos - i * sin]
    });
    mixed.map(|value| value as f32).collect()
}

fn wav(values: &[f32], centre_hz: Option<u32>) -> Vec<u8> {
    let spec = hound::WavSpec {
        channels: 2,
        sample_rate: RATE_HZ,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut bytes = std::io::Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut bytes, spec).unwrap();
    for value in values {
        writer.write_sample((value * 32_767.0) as i16).unwrap();
    }
    writer.finalize().unwrap();
    let mut bytes = bytes.into_inner();
    if let Some(centre_hz) = centre_hz {
        let mut auxi = [&b"auxi\xa4\0\0\0"[..], &[1; 32], &centre_hz.to_le_bytes()].concat();
        auxi.resize(8 + 164, 0);
        bytes.splice(36..36, auxi);
        let size = bytes.len() as u32 - 8;
        bytes[4..8].copy_from_slice(&size.to_le_bytes());
    }
    bytes
}

/// Saves `values` as each program would, and returns the names.
fn save(scratch: &Scratch, values: &[f32]) -> [&'static str; 5] {
    let names = [
        // The name is rounded to a kilohertz or, here, plain wrong: the chunk counts.
        "HDSDR_20240131_120000Z_70kHz_RF.wav",
        "renamed-from-sdruno.wav",
        "SDRSharp_20240131_120000Z_63000Hz_IQ.wav",
        "gqrx_20240131_120000_63000_192000_fc.raw",
        "python.sigmf.gz",
    ];
    let floats: Vec<u8> = values.iter().flat_map(|x| x.to_le_bytes()).collect();
    scratch.write(names[0], wav(values, Some(CENTRE_HZ)));
    scratch.write(names[1], wav(values, Some(CENTRE_HZ)));
    scratch.write(names[2], wav(values, None));
    scratch.write(names[3], &floats);
    let meta = serde_json::json!({
        "global": { "core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:version": "1.2.0" },
        "captures": [{ "core:sample_start": 0, "core:frequency": CENTRE_HZ }],
    });
    std::fs::create_dir(scratch.path("python")).unwrap();
    scratch.write("python/python.sigmf-data", &floats);
    scratch.write("python/python.sigmf-meta", meta.to_string());
    let pack =
        "--format=pax -czf python.sigmf.gz python/python.sigmf-data python/python.sigmf-meta";
    exited(scratch.tool("tar", pack).output().unwrap(), 0);
    names
}

#[test]
fn a_file_is_decoded_from_each_programs_recording() {
    if !has_tools(&["tar", "gzip"]) {
        return;
    }
    let scratch = Scratch::new();
    let sent = scratch.random_file("file", 2000);
    scratch.succeeds("encode file sent.cf32");
    let floats = scratch.read("sent.cf32");
    let value = |bytes: &[u8]| f64::from(f32::from_le_bytes(bytes.try_into().unwrap()));
    let values = tuned(floats.chunks(8).map(|z| [value(&z[..4]), value(&z[4..])]));
    for name in save(&scratch, &values) {
        let heard = scratch.succeeds(&format!("decode {name} -"));
        assert!(heard.stdout == sent, "{name}");
    }

    let packed = scratch.read("python.sigmf.gz");
    scratch.write("short.sigmf.gz", &packed[..packed.len() / 2]);
    assert!(
        scratch
            .fails("decode short.sigmf.gz -", 1)
            .contains("cut short")
    );
    scratch.write("mine_IQ.wav", wav(&values, None));
    assert!(
        scratch
            .fails("decode mine_IQ.wav -", 1)
            .contains("--centre")
    );
}

#[test]
fn survey_finds_tones_where_they_were_on_the_line() {
    if !has_tools(&["tar", "gzip"]) {
        return;
    }
    let scratch = Scratch::new();
    let noise = scratch.random_file("noise", 2 * RATE_HZ as usize);
    // The second tone lies outside the profile's band.
    let tones_hz = [TONE_HZ, 120_000.0];
    let samples = noise.chunks(2).enumerate().map(|(n, noise)| {
        let phases = tones_hz.map(|hz| TAU * n as f64 * hz / f64::from(RATE_HZ));
        let sums = [f64::cos, f64::sin].map(|part| part(phases[0]) + part(phases[1]) / 2.0);
        [0, 1].map(|part| 0.1 * sums[part] + (f64::from(noise[part]) - 127.5) / 1e4)
    });
    for name in save(&scratch, &tuned(samples)) {
        let output = scratch.succeeds(&format!("survey {name} --json"));
        let found = &json_lines(&output)[0]["tones"];
        for (index, hz) in tones_hz.into_iter().enumerate() {
            let found_hz = found[index]["hz"].as_f64().unwrap();
            assert!((found_hz - hz).abs() < 20.0, "{name}: {found}");
        }
        assert!(stderr(&output).contains("I/Q"), "{name}");
    }
}
