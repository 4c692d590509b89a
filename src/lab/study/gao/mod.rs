//! Gao, Xiao, Chen and Gao: bilayer protograph codes through a relay, and a picture sent by them.

mod code;
mod picture;
mod relay;

use std::sync::LazyLock;

use rand::RngExt;

use super::table::{Cell, Plot};
use super::{Effort, Setup, Study, Table};
use crate::dsp::decibels;
use crate::lab::LabError;
use crate::lab::report::chart::Scale;
use picture::{Picture, Protection};
use relay::{Advantage, Path};

pub(super) const STUDY: Study = Study {
    name: "gao",
    title: "Bilayer protograph LDPC codes, relaying, and unequal protection of a picture",
    source: "Gao, Xiao, Chen and Gao, New Unequal Error Protection Strategy for Image Transmission Based on Bilayer-Lengthened PLDPC Code in Half-Duplex Relay System",
    claims: &[
        "equal protection at rate 3/4 recovers a picture at 3.1 dB",
        "UEP-1 gains 0.8 dB over it at low SNR and 0.3 dB at high; UEP-2 gains 1.3 and 0.8 dB",
        "at 2.5 dB, UEP-1 and UEP-2 gain 19 and 31 dB of PSNR",
    ],
    parts: &[codes, relaying, ideal_relaying, pictures],
};

const PAPERS_RELAY: Advantage = Advantage {
    to_db: 1.4,
    from_db: 1.6,
};
/// A relay halfway along a path on which power falls as the square of the distance.
const MIDWAY_RELAY: Advantage = Advantage {
    to_db: 6.0,
    from_db: 6.0,
};
/// Thresholds are for this frame error rate, and found by halving this range of Es/N0 in dB.
const THRESHOLD_FER: f64 = 0.1;
const SEARCHED_DB: (f64, f64) = (-8.0, 4.0);
const HALVINGS: u32 = 7;

/// The codes of rates 1/2 to 5/6, with no relay. Lifting them takes a moment, so it is done once.
static DIRECT: LazyLock<[Path; 5]> = LazyLock::new(|| [1, 2, 3, 4, 5].map(Path::direct));

fn rate_name(index: usize) -> String {
    format!("{}/{}", index + 1, index + 2)
}

fn bits_per_symbol(path: &Path) -> f64 {
    path.payload_bits() as f64 / path.symbols() as f64
}

fn fer(
    setup: &Setup,
    path: &Path,
    esn0_db: f64,
    relay: Advantage,
    frames: u64,
    errors: u64,
) -> Result<f64, LabError> {
    let mut path = path.clone();
    let effort = Effort {
        frames,
        errors,
        batch_frames: 4,
    };
    setup.error_rate(effort, esn0_db, move |rng| {
        let payload: Vec<u8> = (0..path.payload_bits())
            .map(|_| rng.random_range(0..2))
            .collect();
        path.carry(&payload, esn0_db, relay, rng) == payload
    })
}

fn codes(setup: &Setup) -> Result<Table, LabError> {
    let title = "The five codes on their own: 1,296 bits, BPSK, 50 layered iterations";
    let mut table = Table::new("codes", title, &["code_rate", "ebn0_db", "fer"]);
    for (index, path) in DIRECT.iter().enumerate() {
        for ebn0_db in (0..5).map(|step| 0.6 + 0.6 * index as f64 + 0.3 * f64::from(step)) {
            let esn0_db = ebn0_db + 10.0 * bits_per_symbol(path).log10();
            let fer = fer(setup, path, esn0_db, PAPERS_RELAY, 600, 24)?;
            table.add([
                rate_name(index).into(),
                Cell::Number(ebn0_db, 1),
                Cell::ErrorRate(fer),
            ]);
        }
    }
    Ok(table.plotted(Plot {
        panels: &[],
        lines: Some("code_rate"),
        x: ("ebn0_db", "Eb/N0 (dB)"),
        y: (&["fer"], "frame error rate"),
        scale: Scale::ErrorRate,
    }))
}

/// The direct path's Es/N0 at which a tenth of the words are lost, and the payload per symbol.
fn threshold(setup: &Setup, path: &Path, relay: Advantage) -> Result<(f64, f64), LabError> {
    let (mut low, mut high) = SEARCHED_DB;
    for _ in 0..HALVINGS {
        let middle = (low + high) / 2.0;
        if fer(setup, path, middle, relay, 60, 7)? > THRESHOLD_FER {
            low = middle;
        } else {
            high = middle;
        }
    }
    Ok(((low + high) / 2.0, bits_per_symbol(path)))
}

/// What a scheme with these thresholds would carry at `esn0_db` if it had codes of every rate
/// between its own. Below the first it repeats its words, so the rate falls as the power does.
fn rate_at(thresholds: &[(f64, f64)], esn0_db: f64) -> f64 {
    match thresholds.iter().position(|point| point.0 > esn0_db) {
        Some(0) => thresholds[0].1 * decibels::power(esn0_db - thresholds[0].0),
        Some(next) => {
            let ((x0, y0), (x1, y1)) = (thresholds[next - 1], thresholds[next]);
            y0 + (y1 - y0) * (esn0_db - x0) / (x1 - x0)
        }
        None => thresholds.last().map_or(0.0, |point| point.1),
    }
}

fn relaying(setup: &Setup) -> Result<Table, LabError> {
    let title = "Payload per symbol of airtime, the relay's included, and the direct path's Es/N0 for \
                 a frame error rate of 0.1.\nGains are at that Es/N0: over two hops, and over the better of two hops and none.";
    let columns = &[
        "relay",
        "scheme",
        "code_rate",
        "esn0_db",
        "bits_per_symbol",
        "over_two_hops_percent",
        "over_better_percent",
    ];
    let mut table = Table::new("relaying", title, columns);
    // Each scheme's paths, with the index of its first code rate. Rate 1/2 has no layer 2.
    let layered = || DIRECT.iter().zip(1..).skip(1);
    let schemes: [(&str, usize, Vec<Path>); 5] = [
        ("direct", 0, DIRECT.to_vec()),
        (
            "two hops",
            0,
            DIRECT.iter().map(|x| x.forwarded(false)).collect(),
        ),
        (
            "two hops, overheard",
            0,
            DIRECT.iter().map(|x| x.forwarded(true)).collect(),
        ),
        (
            "syndrome at rate 1/2",
            1,
            layered().map(|(x, _)| x.with_syndrome(1)).collect(),
        ),
        (
            "syndrome at the same rate",
            1,
            layered().map(|(x, n)| x.with_syndrome(n)).collect(),
        ),
    ];
    for (place, relay) in [
        ("1.4 and 1.6 dB better", PAPERS_RELAY),
        ("6 dB better", MIDWAY_RELAY),
    ] {
        let measure = |paths: &[Path]| paths.iter().map(|x| threshold(setup, x, relay)).collect();
        let curves: Vec<Vec<(f64, f64)>> = schemes
            .iter()
            .map(|x| measure(&x.2))
            .collect::<Result<_, _>>()?;
        for ((name, first, _), curve) in schemes.iter().zip(&curves) {
            for (index, &(esn0_db, rate)) in (*first..).zip(curve) {
                let [direct, hops] = [0, 1].map(|scheme| rate_at(&curves[scheme], esn0_db));
                table.add([
                    place.into(),
                    (*name).into(),
                    rate_name(index).into(),
                    Cell::Number(esn0_db, 1),
                    Cell::Number(rate, 3),
                    Cell::Number(100.0 * (rate / hops - 1.0), 0),
                    Cell::Number(100.0 * (rate / hops.max(direct) - 1.0), 0),
                ]);
            }
        }
    }
    Ok(table.plotted(Plot {
        panels: &["relay"],
        lines: Some("scheme"),
        x: ("esn0_db", "Es/N0 of the direct path (dB)"),
        y: (&["bits_per_symbol"], "payload bits per symbol of airtime"),
        scale: Scale::Linear(1.0),
    }))
}

/// With capacity C on each hop and D on the direct path, the relay decodes tC in the share t of the
/// time, and the destination gathers tD + (1 - t)C. They are equal at the rate C² / (2C - D).
fn ideal_relaying(_: &Setup) -> Result<Table, LabError> {
    const HOP_DB: f64 = 20.0;
    const COLUMNS: &[&str] = &[
        "direct_snr_db",
        "direct",
        "two_hops",
        "extra_parity",
        "over_better_percent",
    ];
    let title = format!(
        "The same with ideal codes and any constellation, in bit/s/Hz, when each hop has {HOP_DB} dB"
    );
    let mut table = Table::new("ideal", title, COLUMNS);
    let capacity = |db| (1.0 + decibels::power(db)).log2();
    let hop = capacity(HOP_DB);
    for snr_db in (-2..=8).map(|step| 2.5 * f64::from(step)) {
        let direct = capacity(snr_db);
        let parity = hop * hop / (2.0 * hop - direct);
        let gain = parity / direct.max(hop / 2.0) - 1.0;
        let cells = [
            (snr_db, 1),
            (direct, 2),
            (hop / 2.0, 2),
            (parity, 2),
            (100.0 * gain, 0),
        ];
        table.add(cells.map(|(value, digits)| Cell::Number(value, digits)));
    }
    Ok(table.plotted(Plot {
        panels: &[],
        lines: None,
        x: (
            "direct_snr_db",
            "SNR of the direct path (dB), with 20 dB on each hop",
        ),
        y: (&COLUMNS[1..4], "bit/s/Hz with ideal codes"),
        scale: Scale::Linear(1.0),
    }))
}

fn pictures(setup: &Setup) -> Result<Table, LabError> {
    let title =
        "A generated picture of 64×64 pixels. The SNR is the direct path's Eb/N0 at rate 3/4.";
    let mut table = Table::new(
        "picture",
        title,
        &["protection", "symbols", "snr_db", "psnr_db"],
    );
    let picture = Picture::generate(&mut setup.rng("picture"));
    let relayed = [1, 2, 3, 4].map(|index| DIRECT[index].with_syndrome(1));
    let split = |integers: &Path, fractions: &Path| Protection {
        integers: integers.clone(),
        fractions: std::array::from_fn(|_| fractions.clone()),
    };
    let schemes = [
        ("equal, at rate 3/4", split(&DIRECT[2], &DIRECT[2])),
        ("UEP-1", split(&relayed[1], &DIRECT[2])),
        (
            "UEP-2",
            Protection {
                integers: relayed[0].clone(),
                fractions: relayed,
            },
        ),
        ("equal, at rate 1/2", split(&DIRECT[0], &DIRECT[0])),
    ];
    for (name, mut protection) in schemes {
        let rng = &mut setup.rng("noise");
        for snr_db in (0..8).map(|step| 0.5 * f64::from(step)) {
            let esn0_db = snr_db + 10.0 * bits_per_symbol(&DIRECT[2]).log10();
            let (mut sum_db, mut symbols) = (0.0, 0);
            for _ in 0..setup.depth {
                setup.check_stop()?;
                let sent = picture.send(&mut protection, esn0_db, rng);
                (sum_db, symbols) = (sum_db + sent.0, sent.1);
            }
            let psnr = Cell::Number(sum_db / setup.depth as f64, 1);
            table.add([name.into(), symbols.into(), Cell::Number(snr_db, 1), psnr]);
        }
    }
    Ok(table.plotted(Plot {
        panels: &[],
        lines: Some("protection"),
        x: ("snr_db", "SNR (dB)"),
        y: (&["psnr_db"], "the picture's PSNR (dB)"),
        scale: Scale::Linear(1.0),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_syndrome_carries_words_that_are_beyond_the_direct_paths_capacity() {
        let (setup, direct) = (Setup::quick(), Path::direct(3));
        let relayed = direct.with_syndrome(1);
        assert_eq!(
            (direct.payload_bits(), direct.symbols(), relayed.symbols()),
            (972, 1296, 1944)
        );
        let lost = |path, db| fer(&setup, path, db, MIDWAY_RELAY, 20, 20).unwrap();
        // BPSK's capacity is 3/4 at an Es/N0 of 0.38 dB.
        assert_eq!(
            [
                lost(&direct, 2.2),
                lost(&direct, -0.2),
                lost(&relayed, -0.2)
            ],
            [0.0, 1.0, 0.0]
        );
        assert_eq!(lost(&direct.forwarded(false), -3.5), 0.0);
    }

    #[test]
    fn on_a_clean_path_a_picture_loses_only_its_rounding() {
        let (rng, path) = (&mut Setup::quick().rng(""), Path::direct(3));
        let mut protection = Protection {
            fractions: std::array::from_fn(|_| path.clone()),
            integers: path,
        };
        let (psnr_db, _) = Picture::generate(rng).send(&mut protection, 8.0, rng);
        // Rounding to steps of 1/256 gives 59 dB; smooth blocks, with their zeros, a little more.
        assert!((58.9..64.0).contains(&psnr_db), "{psnr_db}");
    }
}
