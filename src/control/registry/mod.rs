//! What a network consists of: its settings, its links, its groups, its sources and its overrides.
//!
//! Others may read all of those, but every change goes through the [`Registry`].
//! So it alone knows when the problem has changed, and which of its rows the store lacks.

mod agent;
mod calendar;
mod changed;
mod groups;
mod links;
mod sources;
mod table;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

pub(crate) use agent::LoadReport;
pub(super) use calendar::Calendar;
use changed::Changed;
use groups::GroupTable;
use jiff::Timestamp;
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
    model::{Group, Id, Override, Path, Subject},
    protocol::Time,
};

pub(super) struct Registry {
    settings: Arc<Settings>,
    links: Links,
    groups: GroupTable,
    sources: Sources,
    calendar: Calendar,
    /// The number of the problem, which rises with each change to it.
    edition: u64,
    /// Something has changed since [`Self::take_changed`].
    changed: bool,
    /// The rows in which the store may be behind memory.
    unsaved: BTreeSet<Key>,
}

impl Registry {
    /// A link's agent becomes stale when it has been silent for `term`, which is the length of a lease.
    pub fn new(term: Duration, date: Timestamp) -> Self {
        Self {
            settings: Arc::default(),
            links: Links::new(term),
            calendar: Calendar::new(date, term),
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

    pub fn calendar(&self) -> &Calendar {
        &self.calendar
    }

    /// What a link's capacity, or a group's rate, is counted in.
    pub fn unit_of(&self, subject: &Subject) -> &Id {
        let Subject::Link(id) = subject else { return &self.settings.unit };
        self.links.link(id).and_then(|link| link.unit.as_ref()).unwrap_or(&self.settings.unit)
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
        self.enforce(&Subject::Link(id.clone()));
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
            self.enforce(&Subject::Link(report.link.clone()));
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

    /// Adds, replaces or removes a listed group. Call [`Self::follow_groups`] after the last one.
    pub fn put_group(&mut self, id: &Id, group: Option<Arc<Group>>) {
        self.groups.list(id, group);
        self.note(Changed::State);
        self.enforce(&Subject::Group(id.clone()));
    }

    /// Gives the sources the caps and the priorities that their groups now have.
    pub fn follow_groups(&mut self) {
        let (groups, tree) = (self.groups.in_force(), self.groups.tree());
        let of_priorities = self.sources.follow_priorities(groups, &mut self.links, tree);
        let of_caps = self.sources.follow_caps(tree);
        self.note(of_priorities.max(of_caps));
    }

    /// Sets or ends an override. If it is a group's, call [`Self::follow_groups`] afterwards.
    pub fn put_override(&mut self, subject: &Subject, new: Option<Arc<Override>>) {
        self.calendar.put_override(subject, new);
        self.note(Changed::State);
        self.enforce(subject);
    }

    /// Follows the schedules to this date, and ends the overrides that have run out. Returns whether any was due.
    pub fn set_date(&mut self, date: Timestamp) -> bool {
        let due = self.calendar.set_date(date);
        for subject in &due {
            if self.calendar.has_expired(subject) {
                self.put_override(subject, None);
                self.mark_unsaved(Key::Override(subject.clone()));
            } else {
                self.enforce(subject);
            }
        }
        if due.iter().any(|subject| matches!(subject, Subject::Group(_))) {
            self.follow_groups();
        }
        !due.is_empty()
    }

    /// Puts in force what the file, the schedule and the override make of a link or a group at the present date.
    fn enforce(&mut self, subject: &Subject) {
        let (outlook, changed) = match subject {
            Subject::Link(id) => {
                let slot = self.links.slot_of(id);
                let outlook = slot.map(|slot| &self.links[slot]).and_then(|entry| {
                    self.calendar.foresee_link(entry.link()?, entry.agent().is_some())
                });
                let granted = outlook.map(|outlook| outlook.granted);
                (outlook, slot.map_or(Changed::Nothing, |slot| self.links.adjust(slot, granted)))
            }
            Subject::Group(id) => {
                let listed = self.groups.listed().get(id).map(|group| &**group);
                let outlook = self.calendar.foresee_group(id, listed);
                (outlook, self.groups.enforce(id, outlook, &mut self.links))
            }
        };
        self.changed |= self.calendar.put_outlook(subject, outlook);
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
    pub fn put_source(&mut self, mut record: SourceRecord) {
        self.groups.in_force().prioritise(&mut record.source);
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
