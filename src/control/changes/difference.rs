//! How a change alters the configuration, for its reply and for the log of changes.

use std::collections::BTreeMap;

use super::configuration::Entry;
use crate::{control::rows::Edit, model::Id};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Difference {
    /// The tallies and the warnings are filled in only when a file is applied.
    pub links: Tally,
    pub groups: Tally,
    pub sources: Tally,
    pub alterations: Vec<Alteration>,
    /// What the log is to say of a change that leaves the configuration as it is, as an override does.
    pub event: Option<String>,
    /// The ways in which the network will not be as the file says.
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub added: u64,
    pub changed: u64,
    pub removed: u64,
}

/// One part of the configuration, before a change and after it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Alteration {
    pub before: Entry,
    pub after: Entry,
}

impl Difference {
    pub fn is_logged(&self) -> bool {
        !self.alterations.is_empty() || self.event.is_some()
    }

    /// One line for the log, such as `link "a" changed, 20 sources added`.
    pub fn summary(&self) -> String {
        let mut kinds = BTreeMap::<_, Vec<Option<&Id>>>::new();
        for Alteration { before, after } in &self.alterations {
            let verb = match (before.is_absent(), after.is_absent()) {
                (true, _) => "added",
                (_, true) => "removed",
                _ => "changed",
            };
            let (noun, id) = match after {
                Entry::Settings(_) => ("settings", None),
                Entry::Link(id, _) => ("link", Some(id)),
                Entry::Group(id, _) => ("group", Some(id)),
                Entry::Source(id, _) => ("source", Some(id)),
            };
            kinds.entry((noun, verb)).or_default().push(id);
        }
        let phrases = kinds.into_iter().map(|((noun, verb), ids)| match ids[..] {
            [None, ..] => format!("{noun} {verb}"),
            [Some(id)] => format!("{noun} {id:?} {verb}"),
            _ => format!("{} {noun}s {verb}", ids.len()),
        });
        phrases
            .reduce(|text, phrase| format!("{text}, {phrase}"))
            .or_else(|| self.event.clone())
            .unwrap_or_else(|| "created".into())
    }
}

impl Alteration {
    /// How replacing one row with another alters the configuration, if it does. A source that is only
    /// routed anew, or inherits something else, is not altered.
    pub(super) fn between(old: &Edit, new: &Edit) -> Option<Self> {
        let (before, after) = (Entry::of(old)?, Entry::of(new)?);
        let differ = match (&before, &after) {
            (Entry::Source(_, Some(before)), Entry::Source(_, Some(after))) => {
                before.as_written() != after.as_written()
            }
            _ => before != after,
        };
        differ.then_some(Self { before, after })
    }
}

impl Tally {
    /// Counts a row that the network is to have, and says whether it must be written.
    pub(super) fn count<T: PartialEq>(&mut self, old: Option<&T>, new: &T) -> bool {
        self.added += u64::from(old.is_none());
        self.changed += u64::from(old.is_some_and(|old| old != new));
        old != Some(new)
    }
}
