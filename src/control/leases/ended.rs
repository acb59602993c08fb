//! Leases that have lately ended, so that a late copy of a registration cannot bring one back.

use std::time::Duration;

use foldhash::HashSet;

use crate::{model::Id, protocol::Time};

/// Each id is kept for at least a term, in two generations. The older one is dropped at some later
/// event, so that a network at rest needs no timer for it.
#[derive(Default)]
pub(super) struct Ended {
    newer: HashSet<Id>,
    older: HashSet<Id>,
    /// When `newer` was begun.
    since: Time,
}

impl Ended {
    pub fn insert(&mut self, lease: Id) {
        self.newer.insert(lease);
    }

    pub fn contains(&self, lease: &Id) -> bool {
        self.newer.contains(lease) || self.older.contains(lease)
    }

    /// Starts a new generation if the present one is a term old.
    pub fn age(&mut self, now: Time, term: Duration) {
        if now >= self.since + term {
            (self.older, self.since) = (std::mem::take(&mut self.newer), now);
        }
    }
}
