//! What an operator has set, apart from who holds a lease, and how a change alters it.

use std::{collections::BTreeMap, sync::Arc};

use super::{Controller, Difference, Edit};
use crate::{
    algorithm::Algorithm,
    model::{DEFAULT_UNIT, Id, Link, Node, Source},
};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub unit: Id,
    pub algorithm: Algorithm,
    pub nodes: Arc<[Node]>,
}

/// The links, and the standing sources.
pub(crate) struct Configuration {
    pub settings: Arc<Settings>,
    pub links: Vec<Link>,
    pub sources: Vec<Arc<Source>>,
}

/// One part of a configuration, or its absence.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Settings(Arc<Settings>),
    Link(Id, Option<Box<Link>>),
    Source(Id, Option<Arc<Source>>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Alteration {
    pub before: Entry,
    pub after: Entry,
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

impl Entry {
    fn is_absent(&self) -> bool {
        matches!(self, Self::Link(_, None) | Self::Source(_, None))
    }

    fn of(row: &Edit) -> Option<Self> {
        Some(match row {
            Edit::Settings(settings) => Self::Settings(settings.clone()),
            Edit::Link(id, record) => {
                Self::Link(id.clone(), record.as_ref().map(|record| record.link.clone().into()))
            }
            Edit::Source(id, record) => {
                let standing = record.as_ref().filter(|record| record.standing);
                Self::Source(id.clone(), standing.map(|record| record.source.clone()))
            }
            Edit::Holder(..) => return None,
        })
    }
}

impl Difference {
    /// Such as `link "a" changed, 20 sources added`.
    pub fn summary(&self) -> String {
        let mut groups = BTreeMap::<_, (usize, Option<&Id>)>::new();
        for Alteration { before, after } in &self.alterations {
            let verb = match (before.is_absent(), after.is_absent()) {
                (true, _) => "added",
                (_, true) => "removed",
                _ => "changed",
            };
            let (noun, id) = match after {
                Entry::Settings(_) => ("settings", None),
                Entry::Link(id, _) => ("link", Some(id)),
                Entry::Source(id, _) => ("source", Some(id)),
            };
            groups.entry((noun, verb)).or_insert((0, id)).0 += 1;
        }
        let phrases = groups.into_iter().map(|((noun, verb), group)| match group {
            (_, None) => format!("{noun} {verb}"),
            (1, Some(id)) => format!("{noun} {id:?} {verb}"),
            (count, _) => format!("{count} {noun}s {verb}"),
        });
        phrases
            .reduce(|text, phrase| format!("{text}, {phrase}"))
            .unwrap_or_else(|| "created".into())
    }
}

impl Alteration {
    /// A source that is only routed anew has not been altered.
    fn is_real(&self) -> bool {
        match (&self.before, &self.after) {
            (Entry::Source(_, Some(before)), Entry::Source(_, Some(after))) => {
                before.as_written() != after.as_written()
            }
            (before, after) => before != after,
        }
    }
}

impl Configuration {
    /// Puts entries back, each over any earlier one.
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
                Entry::Source(id, Some(source)) => _ = sources.insert(id, source),
                Entry::Source(id, None) => _ = sources.remove(&id),
            }
        }
        Self {
            settings: self.settings,
            links: links.into_values().collect(),
            sources: sources.into_values().collect(),
        }
    }
}

impl Controller {
    pub fn settings(&self) -> &Arc<Settings> {
        &self.settings
    }

    pub fn configuration(&self) -> Configuration {
        let standing = self.sources.values().filter(|entry| entry.standing);
        Configuration {
            settings: self.settings.clone(),
            links: self.ledger.links().cloned().collect(),
            sources: standing.map(|entry| entry.terms.source.clone()).collect(),
        }
    }

    /// What these rows would do to the configuration.
    pub(super) fn alterations(&self, rows: &[Edit]) -> Vec<Alteration> {
        let alteration = |row: &Edit| {
            Some(Alteration { after: Entry::of(row)?, before: Entry::of(&self.row(row.key()))? })
        };
        rows.iter().filter_map(alteration).filter(Alteration::is_real).collect()
    }
}
