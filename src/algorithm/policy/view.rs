//! The convex problem that one tier solves: its own sources, on the room that it is offered.

use std::sync::Arc;

use super::budgets::effective_weight;
use crate::{
    algorithm::{Demand, Layout, LinkIndex, ROOT, SHARD, Sources, Supply},
    model::{Priority, Utility},
};

/// The slots are those of the whole problem, and the slots of other priorities are vacant.
pub(super) struct View<S> {
    pub whole: Arc<S>,
    /// The layout of the whole problem, which says how far floors must shrink.
    pub whole_layout: Arc<Layout>,
    pub priority: Priority,
    /// By link: the room that higher priorities leave, plus this priority's own floors.
    pub offer: Arc<[Supply]>,
    /// By group: the effective weight of a source for each unit of its own weight.
    pub levels: Vec<f64>,
}

impl<S> View<S> {
    pub fn with_levels(&self, levels: &[f64]) -> Self {
        Self {
            whole: self.whole.clone(),
            whole_layout: self.whole_layout.clone(),
            priority: self.priority,
            offer: self.offer.clone(),
            levels: levels.into(),
        }
    }
}

impl<S: Sources> Sources for View<S> {
    fn supplies(&self) -> Vec<Supply> {
        self.offer.to_vec()
    }

    fn slot_count(&self) -> usize {
        self.whole.slot_count()
    }

    fn get(&self, slot: usize) -> (Demand, impl ExactSizeIterator<Item = &[LinkIndex]>) {
        let (demand, routes) = self.whole.get(slot);
        let (mut demand, count) = match demand.priority == self.priority {
            true => (demand, routes.len()),
            false => (Demand::default(), 0),
        };
        let mut routes = routes.take(count).peekable();
        if demand.floor > 0.0
            && let Some(first) = routes.peek()
        {
            demand.floor = self.whole_layout.fitted(demand.floor, first);
        }
        if demand.group != ROOT
            && let Utility::Log { weight, .. } = &mut demand.utility
        {
            *weight = effective_weight(self.levels[demand.group as usize], *weight);
        }
        (demand, routes)
    }

    /// New levels do not count as a change, because the budgets give them to the engine themselves.
    fn changes(&self, earlier: &Self, shard: usize) -> Vec<u16> {
        if Arc::ptr_eq(&self.whole, &earlier.whole) {
            Vec::new()
        } else if self.whole_layout.fit == earlier.whole_layout.fit {
            self.whole.changes(&earlier.whole, shard)
        } else {
            (0..SHARD.min(self.slot_count() - shard * SHARD) as u16).collect()
        }
    }
}
