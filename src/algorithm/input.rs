//! What a solver is given: the sources, and where to start from.

use std::sync::{Arc, OnceLock};

use super::{Demand, Layout, LinkIndex, Point, Problem, SHARD, Supply, Tree};

/// A problem that is read one source at a time. Each source has a slot, which it keeps through changes.
pub(crate) trait Sources: Send + Sync + Sized {
    /// By link.
    fn supplies(&self) -> Vec<Supply>;

    fn slot_count(&self) -> usize;

    /// A vacant slot has no routes.
    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>);

    /// The tree of groups, if any source has a group or a priority other than 0.
    fn policy(&self) -> Option<&Arc<Tree>> {
        None
    }

    /// The slots of one shard that may differ from those of `earlier`, counted from the shard's first.
    fn changes(&self, _earlier: &Self, shard: usize) -> Vec<u16> {
        (0..SHARD.min(self.slot_count() - shard * SHARD) as u16).collect()
    }

    /// The same problem as flat arrays.
    fn flatten(self: &Arc<Self>) -> Arc<Problem> {
        Problem::new(self.supplies(), (0..self.slot_count()).map(|slot| self.get(slot))).into()
    }
}

/// Where an earlier solution stood, for the next to start from.
pub(crate) trait Start<S>: Sync {
    /// By link, with `None` for a price that is not worth knowing.
    fn prices(&self, sources: &S, layout: &Layout) -> Vec<Option<f64>>;

    /// By path, if the source is as it was.
    fn rates(&self, sources: &S, slot: usize) -> Option<&[f64]>;

    /// The same as one point, given the sources as flat arrays.
    fn point(&self, sources: &S, problem: &Problem) -> Point {
        problem.warm_start(&self.prices(sources, problem), |slot| self.rates(sources, slot))
    }
}

/// Sources, with their flat form made when it is first needed.
pub(super) struct Input<S> {
    pub sources: Arc<S>,
    flat: OnceLock<Arc<Problem>>,
}

impl<S: Sources> Input<S> {
    pub fn new(sources: Arc<S>) -> Self {
        Self { sources, flat: OnceLock::new() }
    }

    pub fn problem(&self) -> &Arc<Problem> {
        self.flat.get_or_init(|| self.sources.flatten())
    }

    /// Frees the flat form, which a network at rest has no use for.
    pub fn shrink(&mut self) {
        self.flat.take();
    }
}

impl Sources for Problem {
    fn supplies(&self) -> Vec<Supply> {
        self.links.clone()
    }

    fn slot_count(&self) -> usize {
        self.sources.len()
    }

    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>) {
        (self.sources[slot].clone(), self.paths_of(slot).map(|path| self.links_of(path)))
    }

    fn policy(&self) -> Option<&Arc<Tree>> {
        self.has_policy.then_some(&self.tree)
    }

    fn flatten(self: &Arc<Self>) -> Arc<Problem> {
        self.clone()
    }
}

impl Start<Problem> for Point {
    fn prices(&self, _: &Problem, _: &Layout) -> Vec<Option<f64>> {
        self.prices.iter().copied().map(Some).collect()
    }

    fn rates(&self, problem: &Problem, slot: usize) -> Option<&[f64]> {
        Some(&self.rates[problem.paths_of(slot)])
    }

    fn point(&self, _: &Problem, _: &Problem) -> Point {
        self.clone()
    }
}
