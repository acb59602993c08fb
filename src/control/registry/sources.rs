//! The sources, each with its terms in force and the lease that holds it.

use std::{ops::Index, sync::Arc};

use super::{changed::Changed, links::Links, table::Table};
use crate::{
    algorithm::{LinkIndex, Tree},
    control::{rows::SourceRecord, sharded::ShardedSlots, sum::Sum, terms::SourceTerms},
    model::{Groups, Id, Source},
};

#[derive(Default)]
pub(in crate::control) struct Sources {
    table: Table<SourceEntry>,
    /// The same terms as in `table`, in a form that is cheap to copy into a roster.
    terms: ShardedSlots<Arc<SourceTerms>>,
    totals: Totals,
    /// How many sources no client holds.
    unheld_count: usize,
    unheld_version: u64,
}

/// Only [`Sources`] can change one, since it hands out no mutable reference.
pub(in crate::control) struct SourceEntry {
    pub terms: Arc<SourceTerms>,
    /// It came from a network file, and stays when no client holds it.
    pub standing: bool,
    /// The lease whose client speaks for it. Any other lease on this source is displaced.
    pub holder: Option<Id>,
}

/// What is added up over the sources as they were declared.
#[derive(Default)]
struct Totals {
    private_count: usize,
    policy_count: usize,
    /// The load of the floors that they ask for, by link slot.
    floors: Vec<Sum>,
}

impl SourceEntry {
    pub fn source(&self) -> &Arc<Source> {
        &self.terms.source
    }

    pub fn record(&self) -> SourceRecord {
        SourceRecord {
            source: self.source().clone(),
            standing: self.standing,
            holder: self.holder.clone(),
        }
    }
}

impl Sources {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// The number of slots, vacant ones included.
    pub fn slot_count(&self) -> usize {
        self.terms.len()
    }

    pub fn slot_of(&self, id: &str) -> Option<usize> {
        self.table.slot_of(id)
    }

    pub fn get(&self, id: &str) -> Option<&SourceEntry> {
        self.table.get(id)
    }

    /// The entry in a slot, which may be vacant.
    pub fn at(&self, slot: usize) -> Option<&SourceEntry> {
        self.table.at(slot)
    }

    /// In order of id.
    pub fn iter(&self) -> impl Iterator<Item = &SourceEntry> {
        self.table.values()
    }

    /// The slots and entries whose ids come after `id`, in order.
    pub fn after(&self, id: &str) -> impl Iterator<Item = (usize, &SourceEntry)> + use<'_> {
        self.table.after(id)
    }

    /// The standing sources, in order of id.
    pub fn standing(&self) -> impl Iterator<Item = &Arc<Source>> {
        self.iter().filter(|entry| entry.standing).map(SourceEntry::source)
    }

    /// The slots and terms of the sources that no client holds.
    pub fn unheld(&self) -> impl Iterator<Item = (usize, &Arc<SourceTerms>)> {
        let unheld = self.table.slots().enumerate().filter_map(|(slot, entry)| {
            entry.filter(|entry| entry.holder.is_none()).map(|entry| (slot, &entry.terms))
        });
        unheld.take(self.unheld_count)
    }

    /// A number that changes whenever [`Self::unheld`] would give something else.
    pub fn unheld_version(&self) -> u64 {
        self.unheld_version
    }

    /// The sum of the floors that sources ask for on the link in this slot.
    pub fn floors_on(&self, link: usize) -> f64 {
        self.totals.floors.get(link).map_or(0.0, |floors| floors.get())
    }
}

impl Index<usize> for Sources {
    type Output = SourceEntry;

    fn index(&self, slot: usize) -> &SourceEntry {
        &self.table[slot]
    }
}

/// What only the registry does.
impl Sources {
    pub(super) fn terms(&self) -> &ShardedSlots<Arc<SourceTerms>> {
        &self.terms
    }

    pub(super) fn private_count(&self) -> usize {
        self.totals.private_count
    }

    pub(super) fn policy_count(&self) -> usize {
        self.totals.policy_count
    }

    /// The tree must have the source's group.
    pub(super) fn put(&mut self, record: SourceRecord, links: &mut Links, tree: &Tree) -> Changed {
        let SourceRecord { source, standing, holder } = record;
        let slot = self.slot_of(&source.id);
        let terms = match slot.map(|slot| &self[slot].terms) {
            Some(terms) if terms.source == source => terms.with_cap(None),
            _ => SourceTerms::new(source, tree, |link| links.open(link) as LinkIndex),
        };
        self.replace(slot, Some(SourceEntry { terms, standing, holder }))
    }

    pub(super) fn remove(&mut self, id: &Id) -> Changed {
        self.replace(self.slot_of(id), None)
    }

    pub(super) fn vacate(&mut self, id: &Id) -> Changed {
        let slot = self.slot_of(id);
        let standing = slot.map(|slot| &self[slot]).filter(|entry| entry.standing);
        let terms = standing.map(|entry| entry.terms.with_cap(None));
        self.replace(slot, terms.map(|terms| SourceEntry { terms, standing: true, holder: None }))
    }

    pub(super) fn set_cap(&mut self, slot: usize, cap: Option<f64>) -> Changed {
        self.set_terms(slot, self[slot].terms.with_cap(cap))
    }

    /// Brings every route up to date with the caps that the groups have in this tree.
    pub(super) fn follow_caps(&mut self, tree: &Tree) -> Changed {
        let moved = self.terms.iter().filter_map(|(slot, terms)| Some((slot, terms.under(tree)?)));
        let mut changed = Changed::Nothing;
        for (slot, terms) in moved.collect::<Vec<_>>() {
            changed = self.set_terms(slot, terms);
        }
        changed
    }

    /// Gives every source the priority that it has in these groups.
    pub(super) fn follow_priorities(
        &mut self,
        groups: &Groups,
        links: &mut Links,
        tree: &Tree,
    ) -> Changed {
        let moved = self.terms.iter().filter(|(_, terms)| !groups.is_prioritised(&terms.source));
        let moved: Vec<_> =
            moved.map(|(slot, terms)| (slot, terms.source.clone(), terms.cap)).collect();
        let mut changed = Changed::Nothing;
        for (slot, mut source, cap) in moved {
            groups.prioritise(&mut source);
            let terms = SourceTerms::new(source, tree, |link| links.open(link) as LinkIndex);
            changed = self.set_terms(slot, terms.with_cap(cap));
        }
        changed
    }

    fn set_terms(&mut self, slot: usize, terms: Arc<SourceTerms>) -> Changed {
        let SourceEntry { standing, holder, .. } = &self[slot];
        let entry = SourceEntry { terms, standing: *standing, holder: holder.clone() };
        self.replace(Some(slot), Some(entry))
    }

    /// Adds, replaces or removes an entry, and brings all that follows from it up to date. `slot` is
    /// `None` if the source is not here yet.
    fn replace(&mut self, slot: Option<usize>, new: Option<SourceEntry>) -> Changed {
        let (slot, old) = match (slot, new) {
            (None, None) => return Changed::Nothing,
            (None, Some(new)) => (self.table.insert(new.source().id.clone(), new), None),
            (Some(slot), Some(new)) => (slot, Some(std::mem::replace(&mut self.table[slot], new))),
            (Some(slot), None) => (slot, self.table.remove(&self[slot].source().id.clone())),
        };
        let (old, new) = (old.as_ref(), self.table.at(slot));
        let both = old.zip(new);

        let [was_unheld, is_unheld] =
            [old, new].map(|entry| entry.is_some_and(|entry| entry.holder.is_none()));
        self.unheld_count = self.unheld_count + usize::from(is_unheld) - usize::from(was_unheld);
        self.unheld_version += u64::from(was_unheld || is_unheld);

        if let Some((old, new)) = both.filter(|(old, new)| Arc::ptr_eq(&old.terms, &new.terms)) {
            // The next client of a private source may have another utility.
            let has_new_utility = new.source().private && new.holder != old.holder;
            return if has_new_utility { Changed::Problem } else { Changed::State };
        }
        self.terms.set(slot, new.map(|new| new.terms.clone()));
        let is_as_declared = |(old, new): (&SourceEntry, &SourceEntry)| {
            Arc::ptr_eq(old.source(), new.source()) && old.terms.routes[0] == new.terms.routes[0]
        };
        if !both.is_some_and(is_as_declared) {
            new.into_iter().for_each(|new| self.totals.add(&new.terms));
            old.into_iter().for_each(|old| self.totals.subtract(&old.terms));
        }
        Changed::Problem
    }
}

impl Totals {
    fn add(&mut self, terms: &SourceTerms) {
        self.private_count += usize::from(terms.source.private);
        self.policy_count += usize::from(terms.demand.has_policy());
        self.move_floor(terms, 0.0, terms.source.min_rate);
    }

    fn subtract(&mut self, terms: &SourceTerms) {
        self.private_count -= usize::from(terms.source.private);
        self.policy_count -= usize::from(terms.demand.has_policy());
        self.move_floor(terms, terms.source.min_rate, 0.0);
    }

    /// A floor is reserved on the source's first path.
    fn move_floor(&mut self, terms: &SourceTerms, old: f64, new: f64) {
        if old == new {
            return;
        }
        for (link, amount) in terms.demand.route(&terms.routes[0]).hops() {
            self.floors.resize(self.floors.len().max(link + 1), Sum::default());
            self.floors[link].replace(amount * old, amount * new);
        }
    }
}
