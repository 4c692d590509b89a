//! The paths' metrics, and the choice of survivors when they fork.
//!
//! A fork offers each path one dearer alternative. Few of those survive, so they are not sorted:
//! the best alternative takes the worst path's lane, until it would be no better. That keeps
//! exactly the paths that a full sort would.

use crate::fec::polar::lanes::{Lanes, selector};

/// Metrics are moved back towards zero once the worst passes this, well short of saturation.
const RECENTRE_ABOVE: i16 = 8192;

pub(super) struct Paths<L> {
    /// For each path, the sum of the LLRs that it goes against. An empty lane has the greatest.
    pub metrics: L,
    /// For each path, the selector of its lane when the node last decided was begun.
    pub origin: L,
    /// Each lane's own selector.
    identity: L,
    /// The greatest metric in the lanes past the list's size, and zero in the others.
    unused: L,
    forked: bool,
}

/// The outcome of a fork.
pub(super) struct Fork<L> {
    /// For each path, the selector of the lane that it came from.
    pub source: L,
    /// The mask of the paths that took the alternative.
    pub taken: L,
}

impl<L: Lanes> Paths<L> {
    /// One path, with room for `size`.
    #[inline(always)]
    pub fn new(cpu: L::Cpu, size: usize) -> Self {
        let identity = L::from_fn(cpu, selector);
        let greatest = identity.all(i16::MAX);
        Self {
            metrics: identity.greater(identity.all(selector(0))).and(greatest),
            origin: identity,
            identity,
            unused: identity
                .greater(identity.all(selector(size - 1)))
                .and(greatest),
            forked: false,
        }
    }

    #[inline(always)]
    pub fn begin_node(&mut self) {
        self.origin = self.identity;
    }

    /// Adds the cost of frozen bits. Before the first fork it would tell nothing, and in a long
    /// code it could saturate.
    #[inline(always)]
    pub fn charge_frozen(&mut self, cost: L) {
        if self.forked {
            self.metrics = self.metrics.add(cost);
        }
    }

    /// The worst metric in the list.
    #[inline(always)]
    fn worst(&self) -> i16 {
        i16::MAX - self.headroom().least()
    }

    /// How far each metric is below the greatest possible; the most for unused lanes.
    #[inline(always)]
    fn headroom(&self) -> L {
        self.metrics.xor(self.metrics.all(i16::MAX)).or(self.unused)
    }

    /// Whether an alternative that costs `extra` more than its path would survive.
    #[inline(always)]
    pub fn would_fork(&self, extra: L) -> bool {
        self.metrics.add(extra).or(self.unused).least() < self.worst()
    }

    /// Offers each path an alternative that costs `extra` more, and keeps the best of all.
    /// Returns `None` if no alternative survives.
    #[inline(always)]
    pub fn fork(&mut self, extra: L) -> Option<Fork<L>> {
        let greatest = extra.all(i16::MAX);
        let mut offers = self.metrics.add(extra).or(self.unused);
        let (mut best, mut worst) = (offers.least(), self.worst());
        let mut fork = None;
        if best < worst {
            let (mut source, mut taken) = (self.identity, extra.all(0));
            while best < worst {
                let from = extra.all(selector(offers.position(best)));
                let to = extra.all(selector(self.headroom().position(i16::MAX - worst)));
                let replaced = self.identity.equal(to);
                offers = offers.or(self.identity.equal(from).and(greatest));
                self.metrics = replaced.select(extra.all(best), self.metrics);
                source = replaced.select(from, source);
                taken = taken.or(replaced);
                (best, worst) = (offers.least(), self.worst());
            }
            self.origin = source.gather(&self.origin.row());
            self.forked = true;
            fork = Some(Fork { source, taken });
        }
        if worst > RECENTRE_ABOVE {
            let metrics = self.metrics.or(self.unused);
            self.metrics = metrics.sub(metrics.all(metrics.least()));
        }
        fork
    }
}
