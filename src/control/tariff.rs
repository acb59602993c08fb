//! What a lease's rate counts against, besides the links of its paths.

use crate::model::{Id, Source, Uses};

/// The uses and the group under which a grant is made.
///
/// A client goes on under its former terms until it acknowledges a grant under new ones. So a lease's stored
/// row has a tariff that is wide enough for all of those: the largest use of each link, and every group.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tariff {
    pub uses: Uses,
    /// In order.
    pub groups: Vec<Id>,
}

impl Tariff {
    pub fn of(source: &Source) -> Self {
        Self { uses: source.uses().clone(), groups: source.group().into_iter().cloned().collect() }
    }

    /// Whether a rate counts once against each link, and against no group.
    pub fn is_plain(&self) -> bool {
        self.uses.is_empty() && self.groups.is_empty()
    }

    pub(super) fn is_of(&self, source: &Source) -> bool {
        self.uses == *source.uses() && self.groups.iter().eq(source.group())
    }

    /// The least tariff that covers both.
    pub(super) fn widened(&self, other: &Self) -> Self {
        let mut groups = [&self.groups[..], &other.groups].concat();
        groups.sort_unstable();
        groups.dedup();
        Self { uses: self.uses.widened(&other.uses), groups }
    }
}
