//! Small groups, and labellings matched to them.
//!
//! A bijection m from a group to a signal set is matched if d(m(g), m(h)) = d(m(g⁻¹h), m(e)) for
//! all g and h. Elements are numbered from 0, which is the identity e.

use super::symmetry::{SignalSet, is_equal};

#[derive(Debug, Clone, Copy)]
pub(super) enum Group {
    /// A product of cyclic groups of these orders.
    Abelian(&'static [usize]),
    /// The symmetries of a polygon of so many sides.
    Dihedral(usize),
    Quaternion,
}

/// Every group of order 2, 4, 5 and 8; of order 16, the abelian ones and the dihedral one.
const GROUPS: [(&str, Group); 15] = [
    ("Z2", Group::Abelian(&[2])),
    ("Z4", Group::Abelian(&[4])),
    ("Z2²", Group::Abelian(&[2, 2])),
    ("Z5", Group::Abelian(&[5])),
    ("Z8", Group::Abelian(&[8])),
    ("Z2×Z4", Group::Abelian(&[2, 4])),
    ("Z2³", Group::Abelian(&[2, 2, 2])),
    ("D4", Group::Dihedral(4)),
    ("Q8", Group::Quaternion),
    ("Z16", Group::Abelian(&[16])),
    ("Z2×Z8", Group::Abelian(&[2, 8])),
    ("Z4²", Group::Abelian(&[4, 4])),
    ("Z2²×Z4", Group::Abelian(&[2, 2, 4])),
    ("Z2⁴", Group::Abelian(&[2, 2, 2, 2])),
    ("D8", Group::Dihedral(8)),
];

impl Group {
    fn order(self) -> usize {
        match self {
            Self::Abelian(factors) => factors.iter().product(),
            Self::Dihedral(sides) => 2 * sides,
            Self::Quaternion => 8,
        }
    }

    fn product(self, g: usize, h: usize) -> usize {
        // Element i + n j is aⁱbʲ, where aⁿ = e, ba = a⁻¹b, and b² is a to the power `square`.
        let twisted = |n: usize, square: usize| {
            let turn = if g < n { h % n } else { n - h % n };
            let carry = if g >= n && h >= n { square } else { 0 };
            (g + turn + carry) % n + n * ((g / n) ^ (h / n))
        };
        match self {
            Self::Abelian(factors) => {
                let add = |(sum, place), n: &usize| {
                    (sum + (g / place + h / place) % n * place, place * n)
                };
                factors.iter().fold((0, 1), add).0
            }
            Self::Dihedral(sides) => twisted(sides, 0),
            Self::Quaternion => twisted(4, 2),
        }
    }

    /// Whether `labels`, the points of the first elements, can be completed to a matched labelling.
    fn extends(self, set: &SignalSet, labels: &mut Vec<usize>) -> bool {
        let count = labels.len();
        // With h = gk, the condition reads d(m(g), m(gk)) = d(m(k), m(e)).
        let holds = |g: usize, k: usize| {
            labels.get(self.product(g, k)).is_none_or(|&point| {
                is_equal(
                    (set.distance)(labels[g], point),
                    (set.distance)(labels[k], labels[0]),
                )
            })
        };
        if !(0..count).all(|g| (0..count).all(|k| holds(g, k))) {
            return false;
        }
        count == set.size
            || (0..set.size).any(|point| {
                labels.truncate(count);
                let is_free = !labels.contains(&point);
                labels.push(point);
                is_free && self.extends(set, labels)
            })
    }
}

/// The names of the groups that a uniform set is matched to; `None` if none of its size is known.
pub(super) fn matched_groups(set: &SignalSet) -> Option<Vec<&'static str>> {
    let mut known = GROUPS.iter().filter(|x| x.1.order() == set.size).peekable();
    known.peek()?;
    // In a uniform set any point may stand for the identity.
    let matched = known.filter(|(_, group)| group.extends(set, &mut vec![0]));
    Some(matched.map(|(name, _)| *name).collect())
}

/// Whether the points' own numbers, as bit labels, are matched to the group of XOR.
pub(super) fn is_matched_under_xor(set: &SignalSet) -> bool {
    let holds = |g, h| is_equal((set.distance)(g, h), (set.distance)(g ^ h, 0));
    (0..set.size).all(|g| (0..g).all(|h| holds(g, h)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_product_is_a_group_law() {
        for (name, group) in GROUPS {
            let all = || 0..group.order();
            let times = |g, h| group.product(g, h);
            for (g, h) in all().flat_map(|g| all().map(move |h| (g, h))) {
                assert_eq!((times(0, g), times(g, 0)), (g, g), "{name}");
                assert!(all().any(|k| times(g, k) == h), "{name}");
                assert!(
                    all().all(|k| times(times(g, h), k) == times(g, times(h, k))),
                    "{name}"
                );
            }
        }
    }
}
