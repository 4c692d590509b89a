//! The distance profiles and symmetries of a finite metric space.
//!
//! Symmetries are found by individualisation and refinement: fix the image of one point, split all
//! the others by their distance from it, and go on until each has one place left. The group's order
//! is the product of the orbits along that chain of stabilisers, so it is never listed.

/// Distances closer than this are equal. Our points are `f32`, and at unit power their squared
/// distances differ by 3e-4 or more.
const TOLERANCE: f64 = 5e-5;

pub(super) fn is_equal(a: f64, b: f64) -> bool {
    (a - b).abs() < TOLERANCE
}

/// Points numbered from 0, with a distance or any increasing function of one.
pub(super) struct SignalSet {
    pub size: usize,
    pub distance: Box<dyn Fn(usize, usize) -> f64>,
}

/// Pairs of lists: the points of the first must go to those of the second.
type Cells = Vec<(Vec<usize>, Vec<usize>)>;

pub(super) struct Symmetry {
    /// How many different lists of distances to the other points there are.
    pub profiles: usize,
    /// How many permutations keep every distance.
    pub order: usize,
    /// The set is geometrically uniform if they leave one orbit.
    pub orbits: usize,
}

impl SignalSet {
    pub fn new(size: usize, distance: impl Fn(usize, usize) -> f64 + 'static) -> Self {
        Self {
            size,
            distance: Box::new(distance),
        }
    }

    pub fn euclidean(points: Vec<Vec<f64>>) -> Self {
        Self::new(points.len(), move |a, b| {
            points[a]
                .iter()
                .zip(&points[b])
                .map(|(x, y)| (x - y) * (x - y))
                .sum()
        })
    }

    pub fn symmetry(&self) -> Symmetry {
        let mut cells: Cells = self.classes().into_iter().map(|x| (x.clone(), x)).collect();
        let (profiles, mut order) = (cells.len(), 1);
        // Each point's orbit, named by one of its points.
        let mut orbit: Vec<usize> = (0..self.size).collect();
        while let Some((open, _)) = cells.iter().find(|cell| cell.0.len() > 1) {
            let point = open[0];
            let moves = open
                .iter()
                .filter_map(|&image| self.complete(self.refine(&cells, point, image)?));
            let mut images = 0;
            for permutation in moves {
                images += 1;
                for (from, to) in permutation.into_iter().enumerate() {
                    let (old, new) = (orbit[from], orbit[to]);
                    if old != new {
                        orbit
                            .iter_mut()
                            .filter(|x| **x == old)
                            .for_each(|x| *x = new);
                    }
                }
            }
            order *= images;
            cells = self
                .refine(&cells, point, point)
                .expect("the identity is a symmetry");
        }
        let orbits = (0..self.size)
            .filter(|&point| orbit[point] == point)
            .count();
        Symmetry {
            profiles,
            order,
            orbits,
        }
    }

    /// A point's distances to all points, nearest first.
    pub fn profile(&self, point: usize) -> Vec<f64> {
        let mut profile: Vec<f64> = (0..self.size).map(|x| (self.distance)(point, x)).collect();
        profile.sort_unstable_by(f64::total_cmp);
        profile
    }

    /// The points of each profile.
    pub fn classes(&self) -> Vec<Vec<usize>> {
        let mut classes: Vec<(Vec<f64>, Vec<usize>)> = Vec::new();
        for point in 0..self.size {
            let profile = self.profile(point);
            let is_same = |known: &[f64]| {
                known
                    .iter()
                    .zip(&profile)
                    .rev()
                    .all(|(&a, &b)| is_equal(a, b))
            };
            match classes.iter_mut().find(|class| is_same(&class.0)) {
                Some(class) => class.1.push(point),
                None => classes.push((profile, vec![point])),
            }
        }
        classes.into_iter().map(|(_, points)| points).collect()
    }

    /// The cells once `point` goes to `image`, unless their distances forbid that.
    fn refine(&self, cells: &Cells, point: usize, image: usize) -> Option<Cells> {
        let by_distance = |points: &[usize], centre| {
            let mut sorted: Vec<_> = points
                .iter()
                .map(|&x| ((self.distance)(centre, x), x))
                .collect();
            sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
            sorted
        };
        let mut finer = Cells::new();
        for (from, to) in cells {
            let pairs: Vec<_> = by_distance(from, point)
                .into_iter()
                .zip(by_distance(to, image))
                .collect();
            if !pairs.iter().all(|(a, b)| is_equal(a.0, b.0)) {
                return None;
            }
            let shells = pairs.chunk_by(|a, b| is_equal(a.0.0, b.0.0));
            finer.extend(shells.map(|shell| shell.iter().map(|(a, b)| (a.1, b.1)).unzip()));
        }
        Some(finer)
    }

    /// A symmetry that respects `cells`, if there is one.
    fn complete(&self, cells: Cells) -> Option<Vec<usize>> {
        if let Some((from, to)) = cells.iter().find(|cell| cell.0.len() > 1) {
            return to
                .iter()
                .find_map(|&image| self.complete(self.refine(&cells, from[0], image)?));
        }
        let mut images = vec![0; self.size];
        cells.iter().for_each(|(from, to)| images[from[0]] = to[0]);
        let keeps = |a, b| is_equal((self.distance)(a, b), (self.distance)(images[a], images[b]));
        (0..self.size)
            .all(|a| (0..a).all(|b| keeps(a, b)))
            .then_some(images)
    }
}
