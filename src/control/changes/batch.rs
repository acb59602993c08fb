//! The kinds of change, and which of them can share one transaction.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::principal::Principal;
use crate::{
    algorithm::Algorithm,
    control::rows::{Edit, Key},
    model::{Id, Link, Network, Override, Subject},
    protocol::Registration,
};

#[derive(Debug)]
pub(crate) enum Change {
    /// A client asks for a lease, or for new terms on one. `principal` is its token.
    Register {
        registration: Registration,
        principal: Option<Principal>,
    },
    /// An agent creates a link, or takes charge of it.
    RegisterLink {
        link: Link,
        agent: Id,
    },
    /// An agent says that it is leaving.
    ReleaseLink {
        link: Id,
        agent: Id,
    },
    RemoveLink(Id),
    SetMethod(Algorithm),
    /// `summary` is its line in the log of changes.
    SetOverride {
        new: Arc<Override>,
        summary: String,
    },
    ClearOverride(Subject),
    /// The network is to match a file.
    Apply(Network),
}

/// What one transaction writes.
#[derive(Default)]
pub(crate) struct Batch {
    /// Rows that memory already has.
    unsaved: Vec<Edit>,
    /// Rows that memory gets once they are stored.
    planned: Vec<Edit>,
    /// The rows that the planned changes depend on. No other change in this batch may touch them,
    /// since it would be planned against memory that does not have them yet.
    claimed: BTreeSet<Key>,
    /// The batch holds a change that depends on every row, and so must be alone.
    closed: bool,
    /// What the planned changes add: floors by link slot, floors and leases by token, and groups that are not listed.
    added_floors: BTreeMap<usize, f64>,
    added_token_floors: BTreeMap<Id, f64>,
    added_leases: BTreeMap<Id, usize>,
    added_groups: BTreeSet<Id>,
}

impl Change {
    /// The lease that the change is for, if it is a registration.
    pub(in crate::control) fn lease(&self) -> Option<&Id> {
        match self {
            Self::Register { registration, .. } => Some(&registration.lease),
            _ => None,
        }
    }

    /// The rows that the change depends on, or `None` if it depends on all.
    fn claims(&self) -> Option<Vec<Key>> {
        match self {
            Self::Register { registration: Registration { lease, claim, .. }, .. } => {
                Some(vec![Key::Holder(lease.clone()), Key::Source(claim.source_id().clone())])
            }
            Self::RegisterLink { link: Link { id, .. }, .. }
            | Self::ReleaseLink { link: id, .. } => Some(vec![Key::Link(id.clone())]),
            Self::RemoveLink(_)
            | Self::SetMethod(_)
            | Self::SetOverride { .. }
            | Self::ClearOverride(_)
            | Self::Apply(_) => None,
        }
    }
}

impl Batch {
    pub(super) fn new(unsaved: Vec<Edit>) -> Self {
        Self { unsaved, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.unsaved.len() + self.planned.len()
    }

    pub fn planned(&self) -> &[Edit] {
        &self.planned
    }

    pub(in crate::control) fn into_planned(self) -> Vec<Edit> {
        self.planned
    }

    /// The rows to write. One that is both unsaved and planned is written as planned.
    pub fn rows(&self) -> Vec<&Edit> {
        if self.unsaved.is_empty() || self.planned.is_empty() {
            return self.unsaved.iter().chain(&self.planned).collect();
        }
        let mut unsaved: BTreeMap<_, _> = self.unsaved.iter().map(|row| (row.key(), row)).collect();
        self.planned.iter().for_each(|row| _ = unsaved.remove(&row.key()));
        unsaved.into_values().chain(&self.planned).collect()
    }

    pub(in crate::control) fn without_planned(self) -> Self {
        Self { planned: Vec::new(), ..self }
    }

    /// Whether a change can share a transaction with those already planned.
    pub fn admits(&self, change: &Change) -> bool {
        !self.closed
            && match change.claims() {
                Some(keys) => !keys.iter().any(|key| self.claimed.contains(key)),
                None => self.claimed.is_empty(),
            }
    }

    /// Adds a change that has been accepted, with the rows that it takes.
    pub(super) fn add(&mut self, change: &Change, rows: Vec<Edit>) {
        // A file can take a million rows, which are not worth copying.
        if self.planned.is_empty() {
            self.planned = rows
        } else {
            self.planned.extend(rows)
        }
        match change.claims() {
            Some(keys) => self.claimed.extend(keys),
            None => self.closed = true,
        }
    }

    pub(super) fn added_floors(&self, link: usize) -> f64 {
        self.added_floors.get(&link).copied().unwrap_or(0.0)
    }

    pub(super) fn add_floor(&mut self, link: usize, floor: f64) {
        *self.added_floors.entry(link).or_default() += floor;
    }

    pub(super) fn added_floors_of(&self, token: &Id) -> f64 {
        self.added_token_floors.get(token).copied().unwrap_or(0.0)
    }

    pub(super) fn add_floor_of(&mut self, token: &Id, floor: f64) {
        *self.added_token_floors.entry(token.clone()).or_default() += floor;
    }

    pub(super) fn added_leases(&self, token: &Id) -> usize {
        self.added_leases.get(token).copied().unwrap_or(0)
    }

    pub(super) fn add_lease(&mut self, token: &Id) {
        *self.added_leases.entry(token.clone()).or_default() += 1;
    }

    pub(super) fn added_groups(&self) -> &BTreeSet<Id> {
        &self.added_groups
    }

    pub(super) fn add_groups(&mut self, groups: Vec<Id>) {
        self.added_groups.extend(groups);
    }
}
