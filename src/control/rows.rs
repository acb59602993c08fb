//! Rows: the form in which a network's state goes to the store, and comes back from it.

use std::{sync::Arc, time::Duration};

use super::tariff::Tariff;
use crate::{
    algorithm::Algorithm,
    model::{DEFAULT_UNIT, Group, Id, Link, Node, Override, Path, Source, Subject},
};

/// The new content of one row. `None` removes the row.
///
/// A list of edits is made in order, so that no row refers to one that is missing: first the links and
/// groups that are added or changed, then each holder before its source, and last what is removed.
/// It can have a million edits, so the large records are boxed.
#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Settings(Arc<Settings>),
    Link(Id, Option<Box<LinkRecord>>),
    Group(Id, Option<Arc<Group>>),
    Override(Subject, Option<Arc<Override>>),
    Holder(Id, Option<Box<HolderRecord>>),
    Source(Id, Option<SourceRecord>),
}

/// What applies to a network as a whole.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub unit: Id,
    pub algorithm: Algorithm,
    pub nodes: Arc<[Node]>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkRecord {
    pub link: Link,
    /// The id of the agent that last registered the link.
    pub agent: Option<Id>,
    /// The agent has said that it is leaving.
    pub released: bool,
}

/// A lease. Its row is known by the lease id.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct HolderRecord {
    pub source: Id,
    /// The name of the token that took the lease.
    pub principal: Option<Id>,
    pub term: Duration,
    /// Every path on which the client may have a rate, former ones included.
    pub paths: Vec<Path>,
    pub tariff: Tariff,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SourceRecord {
    pub source: Arc<Source>,
    /// It came from a network file, and stays when no client holds it.
    pub standing: bool,
    /// The lease whose client speaks for the source. Any other lease on it is displaced.
    pub holder: Option<Id>,
}

/// Which row an [`Edit`] is for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Settings,
    Link(Id),
    Group(Id),
    Override(Subject),
    Holder(Id),
    Source(Id),
}

impl Edit {
    pub(super) fn key(&self) -> Key {
        match self {
            Self::Settings(_) => Key::Settings,
            Self::Link(id, _) => Key::Link(id.clone()),
            Self::Group(id, _) => Key::Group(id.clone()),
            Self::Override(subject, _) => Key::Override(subject.clone()),
            Self::Holder(id, _) => Key::Holder(id.clone()),
            Self::Source(id, _) => Key::Source(id.clone()),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            unit: Id::fixed(DEFAULT_UNIT),
            algorithm: Algorithm::default(),
            nodes: Arc::default(),
        }
    }
}
