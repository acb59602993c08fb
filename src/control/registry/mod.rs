//! What a network consists of: its settings, its links, its groups and its sources.
//!
//! Others may read all of those, but every change goes through the [`Registry`].
//! So it alone knows when the problem has changed, and which of its rows the store lacks.

mod agent;
mod changed;
mod groups;
mod links;
mod sources;
mod table;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

pub(crate) use agent::LoadReport;
use changed::Changed;
use groups::GroupTable;
pub(super) use links::Links;
pub(super) use sources::Sources;

use super::{
    refusal::Refusal,
    roster::Roster,
    rows::{Key, LinkRecord, Settings, SourceRecord},
    terms::Route,
};
use crate::{
    algorithm::{GroupIndex, LinkIndex},
    model::{Group, Id, Path},
    protocol::Time,
};

pub(super) struct Registry {
    settings: Arc<Settings>,
    links: Links,
    groups: GroupTable,
    sources: Sources,
    /// The number of the problem, which rises with each change to it.
    edition: u64,
    /// Something has changed since [`Self::take_changed`].
    changed: bool,
    /// The rows in which the store may be behind memory.
    unsaved: BTreeSet<Key>,
}

impl Registry {
    /// A link's agent becomes stale when it has been silent for `stale_after`.
    pub fn new(stale_after: Duration) -> Self {
        Self {
            settings: Arc::default(),
            links: Links::new(stale_after),
            groups: GroupTable::default(),
            sources: Sources::default(),
            edition: 1,
            changed: false,
            unsaved: BTreeSet::new(),
        }
    }

    fn note(&mut self, changed: Changed) {
        self.changed |= changed >= Changed::State;
        self.edition += u64::from(changed >= Changed::Problem);
    }

    /// Whether anything that can be seen has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    pub fn edition(&self) -> u64 {
        self.edition
    }

    /// The problem as it is now.
    pub fn roster(&self) -> Roster {
        Roster {
            algorithm: self.settings.algorithm.clone(),
            links: self.links.terms(),
            tree: self.groups.tree().clone(),
            sources: self.sources.terms().clone(),
            policy_count: self.sources.policy_count(),
            private_count: self.sources.private_count(),
        }
    }

    pub fn settings(&self) -> &Arc<Settings> {
        &self.settings
    }

    pub fn links(&self) -> &Links {
        &self.links
    }

    pub fn groups(&self) -> &GroupTable {
        &self.groups
    }

    /// The `max_rate` in force of a group, if it has one.
    pub fn cap_of(&self, group: GroupIndex) -> Option<f64> {
        self.groups.tree()[group].cap.map(|slot| self.links[slot as usize].capacity())
    }

    pub fn sources(&self) -> &Sources {
        &self.sources
    }

    pub fn put_settings(&mut self, settings: Arc<Settings>) {
        self.settings = settings;
        self.note(Changed::Problem);
    }

    /// Adds, replaces or removes a link.
    pub fn put_link(&mut self, id: &Id, mut record: Option<LinkRecord>, now: Time) {
        if let Some(new) = &mut record
            && self.unsaved.contains(&Key::Link(id.clone()))
            && let Some(old) = self.links.record(id).filter(|old| old.agent == new.agent)
        {
            // The agent has reported a newer capacity while this row was being written.
            new.link.capacity = old.link.capacity;
        }
        let changed = self.links.put(id, record, now);
        self.note(changed);
    }

    /// Takes an agent's report. `accounted` is the part of the link's load that sources explain.
    pub fn report_load(
        &mut self,
        report: &LoadReport,
        accounted: f64,
        now: Time,
    ) -> Result<(), Refusal> {
        let capacity = |links: &Links| links.link(&report.link).map(|link| link.capacity);
        let before = capacity(&self.links);
        let changed = self.links.report(report, accounted, now)?;
        if capacity(&self.links) != before {
            self.mark_unsaved(Key::Link(report.link.clone()));
        }
        self.note(changed);
        Ok(())
    }

    /// Makes stale the agents that have been silent for too long.
    pub fn expire_agents(&mut self, now: Time) {
        while let Some(changed) = self.links.expire_next_agent(now) {
            self.note(changed);
        }
    }

    /// Returns the slots of a path's links, which stay theirs until [`Self::unpin`] even if the links
    /// are removed.
    pub fn pin(&mut self, path: &Path) -> Route {
        self.links.pin(path)
    }

    pub fn unpin(&mut self, route: &[LinkIndex]) {
        self.links.unpin(route);
    }

    /// Adds, replaces or removes a listed group. Call [`Self::follow_caps`] after the last one.
    pub fn put_group(&mut self, id: &Id, group: Option<Arc<Group>>) {
        let changed = self.groups.put(id, group, &mut self.links);
        self.note(changed);
    }

    /// Puts the sources under the caps that their groups now have.
    pub fn follow_caps(&mut self) {
        let changed = self.sources.follow_caps(self.groups.tree());
        self.note(changed);
    }

    /// Keeps a group in the tree, with its index, until [`Self::unpin_group`].
    pub fn pin_group(&mut self, id: &Id) {
        self.groups.pin(id);
    }

    pub fn unpin_group(&mut self, id: &Id) {
        self.groups.unpin(id);
    }

    fn group_of(&self, source: &Id) -> Option<Id> {
        let has_groups = self.sources.policy_count() > 0;
        has_groups.then(|| self.sources.get(source)?.source().group().cloned())?
    }

    /// Adds or replaces a source, which ends any lending.
    pub fn put_source(&mut self, record: SourceRecord) {
        let former_group = self.group_of(&record.source.id);
        record.source.group().into_iter().for_each(|group| self.pin_group(group));
        let changed = self.sources.put(record, &mut self.links, self.groups.tree());
        former_group.iter().for_each(|group| self.unpin_group(group));
        self.note(changed);
    }

    pub fn remove_source(&mut self, id: &Id) {
        self.group_of(id).iter().for_each(|group| self.unpin_group(group));
        let changed = self.sources.remove(id);
        self.note(changed);
    }

    /// Notes that a source's holder has gone. The source goes too, unless it is a standing one.
    pub fn vacate(&mut self, id: &Id) {
        let (group, changed) = (self.group_of(id), self.sources.vacate(id));
        if let Some(group) = group.filter(|_| self.sources.get(id).is_none()) {
            self.unpin_group(&group);
        }
        self.note(changed);
        self.mark_unsaved(Key::Source(id.clone()));
    }

    /// Limits a source's rate while it lends, or lifts that limit.
    pub fn set_cap(&mut self, slot: usize, cap: Option<f64>) {
        let changed = self.sources.set_cap(slot, cap);
        self.note(changed);
    }

    pub fn has_unsaved(&self) -> bool {
        !self.unsaved.is_empty()
    }

    pub fn mark_unsaved(&mut self, key: Key) {
        self.unsaved.insert(key);
    }

    pub fn take_unsaved(&mut self) -> BTreeSet<Key> {
        std::mem::take(&mut self.unsaved)
    }
}
