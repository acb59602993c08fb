//! What priorities and budgets need to know about every source, in one compact list.
//!
//! It is kept through changes, so that a join reads only the source that has joined.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    algorithm::{Demand, GroupIndex, Layout, LinkIndex, SHARD, Sources},
    model::{Priority, Utility},
};

#[derive(Default)]
pub(super) struct Census {
    /// By slot.
    entries: Vec<Entry>,
    /// How many sources each priority has. None has 0.
    counts: BTreeMap<Priority, usize>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// It is 0 in a vacant slot.
    paths: u8,
    priority: Priority,
    pub group: GroupIndex,
    /// The weight of its `log` utility, or 0 if it has another.
    pub weight: f64,
    pub floor: f64,
    pub ceiling: f64,
}

impl Census {
    /// Reads the sources that differ from the `earlier` ones, and returns the priorities that they had or have.
    pub fn update<S: Sources>(&mut self, sources: &S, earlier: Option<&S>) -> BTreeSet<Priority> {
        let (count, mut touched) = (sources.slot_count(), BTreeSet::new());
        self.entries.resize(count, Entry::default());
        let mut read = |slot: usize| {
            let (demand, routes) = sources.get(slot);
            let Demand { priority, group, floor, ceiling, .. } = demand;
            let weight =
                if let Utility::Log { weight, .. } = demand.utility { weight } else { 0.0 };
            let new = Entry { paths: routes.len() as u8, priority, group, weight, floor, ceiling };
            let old = std::mem::replace(&mut self.entries[slot], new);
            for (entry, step) in [(old, -1), (new, 1)].into_iter().filter(|(it, _)| it.paths > 0) {
                let count = self.counts.entry(entry.priority).or_default();
                *count = count.saturating_add_signed(step);
                touched.insert(entry.priority);
            }
        };
        match earlier {
            None => (0..count).for_each(read),
            Some(earlier) => (0..count.div_ceil(SHARD)).for_each(|shard| {
                let changes = sources.changes(earlier, shard).into_iter();
                changes.for_each(|nth| read(shard * SHARD + usize::from(nth)));
            }),
        }
        self.counts.retain(|_, count| *count > 0);
        touched
    }

    /// The priorities that have sources, highest first.
    pub fn priorities(&self) -> impl ExactSizeIterator<Item = Priority> {
        self.counts.keys().rev().copied()
    }

    pub fn count(&self, priority: Priority) -> usize {
        self.counts.get(&priority).copied().unwrap_or(0)
    }

    pub fn slot_count(&self) -> usize {
        self.entries.len()
    }

    /// The sources of one priority, with their slots.
    pub fn of_priority(&self, priority: Priority) -> impl Iterator<Item = (usize, &Entry)> + Clone {
        let entries = self.entries.iter().enumerate();
        entries.filter(move |(_, entry)| entry.paths > 0 && entry.priority == priority)
    }

    /// The layout of the whole problem, and for each priority the load of its floors by link.
    pub fn lay_out(&self, sources: &impl Sources) -> (Layout, BTreeMap<Priority, Vec<f64>>) {
        let slots = (0..self.entries.len()).filter(|&slot| self.entries[slot].floor > 0.0);
        let floored = slots.filter_map(|slot| {
            let (demand, mut routes) = sources.get(slot);
            Some((demand, routes.next()?))
        });
        let floored: Vec<(Demand, &[LinkIndex])> = floored.collect();
        let layout = Layout::new(
            sources.supplies(),
            self.entries.iter().map(|entry| entry.paths.into()),
            floored.iter().map(|(demand, links)| (demand.floor, demand.route(links))),
        );
        let mut floors = BTreeMap::new();
        for (demand, links) in &floored {
            let loads =
                floors.entry(demand.priority).or_insert_with(|| vec![0.0; layout.links.len()]);
            demand.route(links).add_load(layout.fitted(demand.floor, links), loads);
        }
        (layout, floors)
    }
}
