//! The closed forms against exhaustive search, and error rates against the textbook's.

use std::f64::consts::{PI, SQRT_2};

use num_complex::Complex32;
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Constellation, Scheme};

fn bits_of(label: usize, count: usize) -> Vec<u8> {
    (0..count).rev().map(|i| (label >> i & 1) as u8).collect()
}

fn points_of(constellation: Constellation) -> Vec<Complex32> {
    let bits = constellation.bits();
    let point = |label| constellation.map(&bits_of(label, bits));
    (0..1 << bits).map(point).collect()
}

fn groups_of(scheme: Scheme) -> Vec<[Complex32; 4]> {
    let group = |label| {
        let mut group = [Complex32::ZERO; 4];
        scheme.map(&bits_of(label, scheme.bits()), &mut group);
        group
    };
    (0..1 << scheme.bits()).map(group).collect()
}

fn noise(rng: &mut Xoshiro256PlusPlus, power: f32) -> Complex32 {
    Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (power / 2.0).sqrt()
}

fn q(x: f64) -> f64 {
    0.5 * libm::erfc(x / SQRT_2)
}

/// Checks LLRs against the definition of max-log, given every label's cost.
fn assert_max_log(costs: &[f32], llrs: &[f32]) {
    for (bit, &llr) in llrs.iter().rev().enumerate() {
        let mut best = [f32::MAX; 2];
        for (label, &cost) in costs.iter().enumerate() {
            best[label >> bit & 1] = best[label >> bit & 1].min(cost);
        }
        let expected = best[1] - best[0];
        assert!((llr - expected).abs() < 1e-3, "{llr} is not {expected}");
    }
}

#[test]
fn mean_power_is_one() {
    let constellations = Constellation::ALL.map(points_of);
    let schemes = Scheme::ALL.map(|scheme| groups_of(scheme).concat());
    for points in constellations.iter().chain(&schemes) {
        let energy: f64 = points.iter().map(|p| f64::from(p.norm_sqr())).sum();
        assert!((energy / points.len() as f64 - 1.0).abs() < 1e-5);
    }
}

#[test]
fn nearest_neighbours_differ_in_one_bit() {
    for constellation in Constellation::ALL {
        let points = points_of(constellation);
        for (label, point) in points.iter().enumerate() {
            let others = || (0..points.len()).filter(|&other| other != label);
            let distance = |other: usize| (points[other] - point).norm_sqr();
            let closest = others().map(distance).fold(f32::MAX, f32::min);
            for other in others().filter(|&other| distance(other) < closest * 1.01) {
                assert_eq!((label ^ other).count_ones(), 1, "{constellation}");
            }
        }
    }
}

#[test]
fn constellations_agree_with_exhaustive_search() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for constellation in Constellation::ALL {
        let (points, bits) = (points_of(constellation), constellation.bits());
        let mut received: Vec<_> = (0..101).map(|_| noise(&mut rng, 2.0)).collect();
        received.extend([Complex32::ZERO, points[1]]);
        let snr: Vec<f32> = received
            .iter()
            .map(|_| rng.random_range(0.0..9.0))
            .collect();
        let mut llrs = vec![0.0; received.len() * bits];
        constellation.demap_all(&received, &snr, &mut llrs);
        for ((&y, snr), llrs) in received.iter().zip(snr).zip(llrs.chunks(bits)) {
            let costs: Vec<f32> = points.iter().map(|p| snr * (y - p).norm_sqr()).collect();
            assert_max_log(&costs, llrs);
        }
    }
}

#[test]
fn schemes_agree_with_exhaustive_search() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for scheme in Scheme::ALL {
        let groups = groups_of(scheme);
        for _ in 0..100 {
            let y = [(); 4].map(|()| noise(&mut rng, 2.0));
            let snr = [(); 4].map(|()| rng.random_range(0.0..9.0));
            let cost = |g: &[Complex32; 4]| (0..4).map(|i| snr[i] * (y[i] - g[i]).norm_sqr()).sum();
            let mut llrs = vec![0.0; scheme.bits()];
            scheme.demap(&y, &snr, &mut llrs);
            assert_max_log(&groups.iter().map(cost).collect::<Vec<f32>>(), &llrs);
        }
    }
}

#[test]
fn bit_error_rates_are_the_textbook_ones() {
    let qam = |m: f64, snr: f64| {
        4.0 / m.log2() * (1.0 - m.sqrt().recip()) * q((3.0 * snr / (m - 1.0)).sqrt())
    };
    let psk = |m: f64, snr: f64| 2.0 / m.log2() * q((2.0 * snr).sqrt() * (PI / m).sin());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    for (constellation, snr, theory) in [
        (Constellation::Bpsk, 2.0, q(2.0)),
        (Constellation::Qpsk, 4.0, q(2.0)),
        (Constellation::Psk8, 12.0, psk(8.0, 12.0)),
        (Constellation::Psk16, 50.0, psk(16.0, 50.0)),
        (Constellation::Qam16, 20.0, qam(16.0, 20.0)),
        (Constellation::Qam256, 300.0, qam(256.0, 300.0)),
        (Constellation::Qam4096, 4e3, qam(4096.0, 4e3)),
    ] {
        let bits: Vec<u8> = (0..480_000).map(|_| rng.random_range(0..2)).collect();
        let mut points = vec![Complex32::ZERO; bits.len() / constellation.bits()];
        constellation.map_all(&bits, &mut points);
        for point in &mut points {
            *point += noise(&mut rng, 1.0 / snr);
        }
        let mut llrs = vec![0.0; bits.len()];
        constellation.demap_all(&points, &vec![snr; points.len()], &mut llrs);
        let wrong = |&(&bit, &llr): &(&u8, &f32)| bit != u8::from(llr < 0.0);
        let ber = bits.iter().zip(&llrs).filter(wrong).count() as f64 / bits.len() as f64;
        assert!((ber / theory - 1.0).abs() < 0.05, "{constellation}: {ber}");
    }
}

#[test]
fn schemes_have_the_published_distances() {
    // With unit-power points on the active carriers: 4 for C and 2 for the rest.
    for (scheme, expected) in Scheme::ALL.into_iter().zip([2.0, 2.0, 2.0, 2.0, 4.0]) {
        let groups = groups_of(scheme);
        let mut closest = f32::MAX;
        for (index, a) in groups.iter().enumerate() {
            for b in &groups[..index] {
                closest = closest.min((0..4).map(|i| (a[i] - b[i]).norm_sqr()).sum());
            }
        }
        let per_point = closest * scheme.active_carriers() as f32 / 4.0;
        assert!((per_point - expected).abs() < 1e-4, "{scheme}");
    }
}

#[test]
fn scheme_c_follows_the_published_example_and_survives_a_lost_carrier() {
    let bits = [0, 0, 1, 1];
    let mut group = [Complex32::ZERO; 4];
    Scheme::C.map(&bits, &mut group);
    let signs = group.map(|p| (p.re.signum(), p.im.signum()));
    assert_eq!(signs, [(1., -1.), (-1., -1.), (-1., 1.), (-1., -1.)]);
    for lost in 0..4 {
        let snr = std::array::from_fn(|i| if i == lost { 0.0 } else { 10.0 });
        let mut llrs = [0.0; 4];
        Scheme::C.demap(&group, &snr, &mut llrs);
        assert_eq!(llrs.map(|llr| u8::from(llr < 0.0)), bits);
    }
}

#[test]
fn names_parse_in_any_case() {
    for constellation in Constellation::ALL {
        let name = constellation.to_string().to_uppercase();
        assert_eq!(name.parse(), Ok(constellation));
    }
    assert_eq!("B1".parse(), Ok(Scheme::B1));
    let error = "32qam".parse::<Constellation>().unwrap_err().to_string();
    assert!(error.contains("32qam") && error.contains("1024qam"));
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn any_input_gives_finite_llrs(
        re in prop::num::f32::ANY,
        im in prop::num::f32::ANY,
        snr in prop::num::f32::ANY,
    ) {
        let point = Complex32::new(re, im);
        let mut llrs = [0.0; 14];
        for constellation in Constellation::ALL {
            constellation.demap_all(&[point], &[snr], &mut llrs[..constellation.bits()]);
            prop_assert!(llrs.iter().all(|llr| llr.is_finite()));
            prop_assert!(constellation.soft_point(point, snr).is_none_or(|soft| soft.0.is_finite()));
        }
        for scheme in Scheme::ALL {
            scheme.demap(&[point; 4], &[snr; 4], &mut llrs[..scheme.bits()]);
            prop_assert!(llrs.iter().all(|llr| llr.is_finite()));
        }
    }
}
