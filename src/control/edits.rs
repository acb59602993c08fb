//! Rows: the form in which a change reaches the store, and then memory.
//!
//! Only one batch is in flight at a time, but reports, releases and expiries go on meanwhile. They
//! mark their rows as unsaved, and the next batch carries those rows as memory then has them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::{Controller, Enrolled, Holder, Notice, Refusal, Resource, Routed, Settings, Timer};
use crate::{
    model::{Id, Link, Path, Source},
    protocol::Time,
};

/// The new content of one row. `None` removes it.
///
/// In a list, links that come precede holders, holders precede sources, and links that go are last.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Settings(Arc<Settings>),
    Link(Id, Option<LinkRecord>),
    Holder(Id, Option<HolderRecord>),
    Source(Id, Option<SourceRecord>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkRecord {
    pub link: Link,
    pub agent: Option<Id>,
    /// The agent has said that it is leaving.
    pub released: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HolderRecord {
    pub source: Id,
    /// The name of the token that took the lease.
    pub principal: Option<Id>,
    pub term: Duration,
    /// Every path on which the client may have a rate, former ones included.
    pub paths: Vec<Path>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SourceRecord {
    pub source: Arc<Source>,
    pub standing: bool,
    pub holder: Option<Id>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Settings,
    Link(Id),
    Holder(Id),
    Source(Id),
}

/// What one transaction writes.
#[derive(Default)]
pub(crate) struct Batch {
    /// Rows that memory already has.
    unsaved: Vec<Edit>,
    /// Rows that memory gets once they are stored.
    pub(super) planned: Vec<Edit>,
    /// The rows that planned changes depend on, which no other change in this batch may touch.
    pub(super) claimed: BTreeSet<Key>,
    /// By link: the floors that planned changes add.
    pub(super) floors: BTreeMap<Id, f64>,
    /// It holds a change that must be alone.
    pub(super) closed: bool,
}

impl Edit {
    pub(super) fn key(&self) -> Key {
        match self {
            Self::Settings(_) => Key::Settings,
            Self::Link(id, _) => Key::Link(id.clone()),
            Self::Holder(id, _) => Key::Holder(id.clone()),
            Self::Source(id, _) => Key::Source(id.clone()),
        }
    }
}

impl Batch {
    pub fn len(&self) -> usize {
        self.unsaved.len() + self.planned.len()
    }

    pub fn planned(&self) -> &[Edit] {
        &self.planned
    }

    /// Each row once.
    pub fn rows(&self) -> Vec<&Edit> {
        let mut unsaved: BTreeMap<_, _> = self.unsaved.iter().map(|row| (row.key(), row)).collect();
        if !unsaved.is_empty() {
            self.planned.iter().for_each(|row| _ = unsaved.remove(&row.key()));
        }
        unsaved.into_values().chain(&self.planned).collect()
    }
}

impl Enrolled {
    pub(super) fn record(&self) -> SourceRecord {
        let source = self.terms.source.clone();
        SourceRecord { source, standing: self.standing, holder: self.holder.clone() }
    }
}

impl Holder {
    /// Its row, with room for grants on `more` paths.
    pub(super) fn record(&self, more: &[Path]) -> HolderRecord {
        let others = self.paths().filter(|path| !more.contains(path));
        let paths = more.iter().chain(others).cloned().collect();
        HolderRecord {
            source: self.source.clone(),
            principal: self.principal.clone(),
            term: self.term,
            paths,
        }
    }
}

impl Controller {
    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// Opens a batch. It must be committed or abandoned before the next is opened.
    pub fn begin(&mut self) -> Batch {
        let unsaved = std::mem::take(&mut self.unsaved).into_iter().map(|key| self.row(key));
        Batch { unsaved: unsaved.collect(), ..Batch::default() }
    }

    /// The batch is stored.
    pub fn commit(&mut self, batch: Batch, now: Time) {
        batch.planned.into_iter().for_each(|row| self.edit(row, now));
    }

    /// The write failed, though it may have reached the store. Its rows are written again from memory.
    pub fn abandon(&mut self, batch: &Batch) {
        self.unsaved.extend(batch.unsaved.iter().chain(&batch.planned).map(Edit::key));
    }

    pub(super) fn row(&self, key: Key) -> Edit {
        match key {
            Key::Settings => Edit::Settings(self.settings.clone()),
            Key::Link(id) => Edit::Link(id.clone(), self.link_record(&id)),
            Key::Holder(id) => {
                Edit::Holder(id.clone(), self.holders.get(&id).map(|h| h.record(&[])))
            }
            Key::Source(id) => {
                Edit::Source(id.clone(), self.sources.get(&id).map(Enrolled::record))
            }
        }
    }

    pub(super) fn edit(&mut self, row: Edit, now: Time) {
        self.revision += 1;
        self.usage.clear();
        match row {
            Edit::Settings(settings) => (self.settings, self.roster_changed) = (settings, true),
            Edit::Link(id, record) => self.put_link(&id, record, now),
            Edit::Holder(lease, Some(record)) => self.put_holder(lease, record, now),
            Edit::Holder(lease, None) => self.release(&lease),
            Edit::Source(_, Some(record)) => self.put_source(record),
            Edit::Source(id, None) => self.remove_source(&id),
        }
    }

    fn put_holder(&mut self, lease: Id, record: HolderRecord, now: Time) {
        let exists = self.holders.contains_key(&lease);
        if !exists && self.unsaved.contains(&Key::Holder(lease.clone())) {
            // The lease ended while this row was being written.
            return;
        }
        let holder = self.holders.entry(lease.clone());
        let holder = holder
            .or_insert_with(|| Holder::new(record.source, record.principal, record.term, now));
        record.paths.iter().for_each(|path| _ = holder.open_lane(path, &mut self.ledger));
        self.timers.insert((holder.timer, Timer::Lease(lease)));
    }

    fn put_source(&mut self, SourceRecord { source, standing, holder }: SourceRecord) {
        let id = source.id.clone();
        let slot = match self.sources.slot_of(&id) {
            Some(slot) if self.sources[slot].terms.source == source => slot,
            Some(slot) => {
                let terms = self.enrol(source);
                self.terms.set(slot, Some(terms.clone()));
                let old = std::mem::replace(&mut self.sources[slot].terms, terms);
                self.withdraw(&old);
                slot
            }
            None => {
                let terms = self.enrol(source);
                let slot = self.sources.insert(
                    id.clone(),
                    Enrolled { terms: terms.clone(), standing: false, holder: None },
                );
                self.terms.set(slot, Some(terms));
                slot
            }
        };
        self.set_cap(slot, None);
        self.review.note(slot, None);
        let entry = &mut self.sources[slot];
        self.standing_count =
            self.standing_count + usize::from(standing) - usize::from(entry.standing);
        entry.standing = standing;
        // Another client may have another utility.
        self.roster_changed |= entry.terms.source.private && entry.holder != holder;
        let former = std::mem::replace(&mut entry.holder, holder.clone());
        match holder.as_ref().map(|lease| self.holders.get_mut(lease)) {
            Some(Some(holder)) => holder.follow(slot, &entry.terms.source.paths, &mut self.ledger),
            Some(None) => self.vacate(&id),
            None => {}
        }
        if let Some(former) = former.filter(|former| Some(former) != holder.as_ref()) {
            self.unwatch(&former);
            self.holders.entry(former.clone()).and_modify(|displaced| displaced.slot = None);
            self.notices
                .push(Notice::Ended(former, Refusal::Displaced { kind: Resource::Source, id }));
        }
    }

    /// The source's holder has gone, and the source goes with it unless it stands.
    pub(super) fn vacate(&mut self, id: &Id) {
        match self.sources.slot_of(id) {
            Some(slot) if self.sources[slot].standing => {
                self.sources[slot].holder = None;
                self.set_cap(slot, None);
            }
            _ => self.remove_source(id),
        }
        self.usage.clear();
        self.unsaved.insert(Key::Source(id.clone()));
    }

    fn remove_source(&mut self, id: &Id) {
        if let Some((slot, entry)) = self.sources.slot_of(id).zip(self.sources.remove(id)) {
            self.terms.set(slot, None);
            self.standing_count -= usize::from(entry.standing);
            entry.holder.iter().for_each(|lease| {
                _ = self.holders.entry(lease.clone()).and_modify(|holder| holder.slot = None)
            });
            self.withdraw(&entry.terms);
        }
    }

    fn enrol(&mut self, source: Arc<Source>) -> Arc<Routed> {
        let route = |path: &Path| path.iter().map(|link| self.ledger.open(link)).collect();
        let terms = Routed::new(source.clone(), source.paths.iter().map(route).collect(), None);
        self.private_count += usize::from(terms.source.private);
        self.move_floor(&terms, 0.0, terms.source.min_rate);
        terms
    }

    fn withdraw(&mut self, terms: &Routed) {
        self.private_count -= usize::from(terms.source.private);
        self.move_floor(terms, terms.source.min_rate, 0.0);
    }

    fn move_floor(&mut self, terms: &Routed, old: f64, new: f64) {
        self.ledger.along(&terms.routes[0], |account| account.floors.replace(old, new));
        self.roster_changed = true;
    }
}
