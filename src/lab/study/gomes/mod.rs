//! Gomes and others: which signal sets are geometrically uniform, and which groups label them.

mod group;
mod symmetry;

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::table::{Cell, Plot};
use super::{Setup, Study, Table};
use crate::lab::LabError;
use crate::lab::report::chart::Scale;
use crate::modulation::{Constellation, Scheme};
use symmetry::{SignalSet, is_equal};

pub(super) const STUDY: Study = Study {
    name: "gomes",
    title: "Distance profiles, geometric uniformity and matched labels",
    source: "Gomes and others, A General Framework for Geometrically Uniform Codes and Signal Sets Matched to Groups",
    claims: &[
        "the square has 8 symmetries, and is matched to Z4 and Z2²",
        "M-PSK is matched to Z_M, and for even M to the dihedral group of order M",
        "the cube is matched to D4, Z2×Z4 and Z2³",
        "the 4×4 grid on a torus is matched to three groups of order 16",
        "polygons in the hyperbolic plane are matched to their rotations",
    ],
    parts: &[papers_sets, our_sets, profiles],
};

const COLUMNS: &[&str] = &[
    "set",
    "points",
    "profiles",
    "symmetries",
    "orbits",
    "uniform",
    "matched_groups",
    "labels_matched_under_xor",
];
/// Profiles are listed for the constellations of up to this many bits.
const LISTED_BITS: usize = 4;

fn polygon(sides: usize, corner: usize) -> Complex64 {
    Complex64::cis(TAU * corner as f64 / sides as f64)
}

fn psk(points: usize) -> SignalSet {
    SignalSet::new(points, move |a, b| {
        (polygon(points, a) - polygon(points, b)).norm_sqr()
    })
}

fn lee(modulus: usize, a: usize, b: usize) -> f64 {
    a.abs_diff(b).min(modulus - a.abs_diff(b)) as f64
}

/// A regular polygon about the centre of Poincaré's disc. Any radius gives the same symmetries.
fn hyperbolic(sides: usize) -> SignalSet {
    SignalSet::new(sides, move |a, b| {
        let (z, w) = (0.5 * polygon(sides, a), 0.5 * polygon(sides, b));
        2.0 * ((z - w) / (1.0 - z * w.conj())).norm().atanh()
    })
}

fn cube(dimensions: u32) -> SignalSet {
    SignalSet::new(1 << dimensions, |a, b| f64::from((a ^ b).count_ones()))
}

fn torus() -> SignalSet {
    SignalSet::new(16, |a, b| lee(4, a % 4, b % 4).hypot(lee(4, a / 4, b / 4)))
}

/// The points of a mapper, numbered by their bit labels.
fn labelled(bits: usize, map: impl Fn(&[u8]) -> Vec<Complex32>) -> SignalSet {
    let point = |label: usize| {
        let bits: Vec<u8> = (0..bits).rev().map(|x| (label >> x & 1) as u8).collect();
        map(&bits)
            .iter()
            .flat_map(|z| [z.re.into(), z.im.into()])
            .collect()
    };
    SignalSet::euclidean((0..1 << bits).map(point).collect())
}

fn constellation(constellation: Constellation) -> SignalSet {
    labelled(constellation.bits(), |bits| vec![constellation.map(bits)])
}

fn scheme(scheme: Scheme) -> SignalSet {
    labelled(scheme.bits(), |bits| {
        let mut group = [Complex32::ZERO; Scheme::CARRIERS];
        scheme.map(bits, &mut group);
        group.to_vec()
    })
}

fn row(name: &str, set: &SignalSet, has_labels: bool) -> [Cell; 8] {
    let symmetry = set.symmetry();
    let is_uniform = symmetry.orbits == 1;
    // By the paper's Corollary 4, only a uniform set can be matched to any group.
    let groups = match is_uniform {
        true => group::matched_groups(set).map_or(Cell::Empty, |names| names.join(" ").into()),
        false => "none".into(),
    };
    [
        name.into(),
        set.size.into(),
        symmetry.profiles.into(),
        symmetry.order.into(),
        symmetry.orbits.into(),
        is_uniform.into(),
        groups,
        if has_labels {
            group::is_matched_under_xor(set).into()
        } else {
            Cell::Empty
        },
    ]
}

fn papers_sets(_: &Setup) -> Result<Table, LabError> {
    let mut table = Table::new("paper", "The paper's finite examples", COLUMNS);
    for (name, set) in [
        ("square", cube(2)),
        ("5-PSK", psk(5)),
        ("8-PSK", psk(8)),
        ("8-PSK, Lee metric", SignalSet::new(8, |a, b| lee(8, a, b))),
        ("16-PSK", psk(16)),
        ("cube", cube(3)),
        ("4×4 grid on a torus", torus()),
        ("hyperbolic pentagon", hyperbolic(5)),
        ("hyperbolic octagon", hyperbolic(8)),
    ] {
        table.add(row(name, &set, false));
    }
    Ok(table)
}

fn our_sets(setup: &Setup) -> Result<Table, LabError> {
    let title = "polarline's constellations and schemes; groups are searched up to order 16";
    let mut table = Table::new("ours", title, COLUMNS);
    let constellations = Constellation::all().map(|x| (x.to_string(), constellation(x)));
    let schemes = Scheme::ALL.map(|x| (format!("scheme {x}"), scheme(x)));
    for (name, set) in constellations.chain(schemes) {
        setup.check_stop()?;
        table.add(row(&name, &set, true));
    }
    Ok(table)
}

fn profiles(_: &Setup) -> Result<Table, LabError> {
    let title = "The nearest shells of each distance profile, at unit mean power";
    let mut table = Table::new(
        "profiles",
        title,
        &["set", "profile", "distance", "points_within"],
    );
    for kind in Constellation::all().filter(|x| (3..=LISTED_BITS).contains(&x.bits())) {
        let set = constellation(kind);
        for class in set.classes() {
            let name = format!("{} points like label {}", class.len(), class[0]);
            let profile = set.profile(class[0]);
            let mut within = 0;
            for shell in profile[1..].chunk_by(|&a, &b| is_equal(a, b)).take(3) {
                within += shell.len();
                let distance = Cell::Number(shell[0].sqrt(), 3);
                table.add([
                    kind.to_string().into(),
                    name.as_str().into(),
                    distance,
                    within.into(),
                ]);
            }
        }
    }
    Ok(table.plotted(Plot {
        panels: &["set"],
        lines: Some("profile"),
        x: ("distance", "distance"),
        y: (&["points_within"], "other points within it"),
        scale: Scale::Linear(1.0),
    }))
}

#[cfg(test)]
mod tests {
    use super::group::{is_matched_under_xor, matched_groups};
    use super::*;

    #[test]
    fn symmetry_groups_have_their_known_orders() {
        // A polygon has 2n, and the n-cube 2ⁿ n!. Scheme B is the cross-polytope of 4 squares.
        assert_eq!(psk(7).symmetry().order, 14);
        assert_eq!(cube(4).symmetry().order, 16 * 24);
        assert_eq!(scheme(Scheme::B).symmetry().order, 256 * 40_320);
        // An 8×8 grid has one orbit for each point of a triangle of side 4.
        let grid = constellation(Constellation::Qam64).symmetry();
        assert_eq!((grid.order, grid.orbits, grid.profiles), (8, 10, 10));
    }

    #[test]
    fn one_profile_does_not_make_a_set_uniform() {
        // A triangle and a square, apart: each corner has 2 neighbours and 4 others.
        let set = SignalSet::new(7, |a, b| match (a.max(b), a.min(b)) {
            _ if a == b => 0.0,
            (..3, _) => 1.0,
            (_, 3..) if (a + b) % 2 == 1 => 1.0,
            _ => 2.0,
        });
        let found = set.symmetry();
        assert_eq!((found.profiles, found.orbits, found.order), (1, 2, 6 * 8));
    }

    #[test]
    fn the_papers_labellings_are_found_and_no_others() {
        assert_eq!(matched_groups(&psk(8)).unwrap(), ["Z8", "D4"]);
        assert_eq!(matched_groups(&cube(3)).unwrap(), ["Z2×Z4", "Z2³", "D4"]);
        assert!(is_matched_under_xor(&constellation(Constellation::Qpsk)));
        assert!(!is_matched_under_xor(&constellation(Constellation::Psk8)));
    }
}
