//! The configuration: what the operator has set, apart from who holds a lease.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    control::rows::{Edit, Settings},
    model::{Group, Groups, Id, Link, Source},
};

pub(crate) struct Configuration {
    pub settings: Arc<Settings>,
    pub links: Vec<Link>,
    pub groups: Groups,
    /// The standing sources.
    pub sources: Vec<Arc<Source>>,
}

/// One part of a configuration. `None` means that there is no such link, group or source.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Settings(Arc<Settings>),
    Link(Id, Option<Box<Link>>),
    Group(Id, Option<Arc<Group>>),
    Source(Id, Option<Arc<Source>>),
}

impl Entry {
    pub(super) fn is_absent(&self) -> bool {
        matches!(self, Self::Link(_, None) | Self::Group(_, None) | Self::Source(_, None))
    }

    /// The part of the configuration that a row holds. The row of a lease or an override holds none.
    pub(super) fn of(row: &Edit) -> Option<Self> {
        Some(match row {
            Edit::Settings(settings) => Self::Settings(settings.clone()),
            Edit::Link(id, record) => {
                Self::Link(id.clone(), record.as_ref().map(|record| record.link.clone().into()))
            }
            Edit::Group(id, group) => Self::Group(id.clone(), group.clone()),
            Edit::Source(id, record) => {
                let standing = record.as_ref().filter(|record| record.standing);
                Self::Source(id.clone(), standing.map(|record| record.source.clone()))
            }
            Edit::Holder(..) | Edit::Override(..) => return None,
        })
    }
}

impl Configuration {
    /// This configuration with some of its parts replaced. Of two entries for one part, the later wins.
    pub fn with(mut self, entries: impl IntoIterator<Item = Entry>) -> Self {
        let mut links: BTreeMap<_, _> =
            self.links.into_iter().map(|link| (link.id.clone(), link)).collect();
        let mut sources: BTreeMap<_, _> =
            self.sources.into_iter().map(|source| (source.id.clone(), source)).collect();
        for entry in entries {
            match entry {
                Entry::Settings(settings) => self.settings = settings,
                Entry::Link(id, Some(link)) => _ = links.insert(id, *link),
                Entry::Link(id, None) => _ = links.remove(&id),
                Entry::Group(id, group) => _ = self.groups.put(&id, group),
                Entry::Source(id, Some(source)) => _ = sources.insert(id, source),
                Entry::Source(id, None) => _ = sources.remove(&id),
            }
        }
        Self {
            settings: self.settings,
            links: links.into_values().collect(),
            groups: self.groups,
            sources: sources.into_values().collect(),
        }
    }
}
