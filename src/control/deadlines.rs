//! Timers on the controller's clock, each for one lease or link.

use std::collections::BTreeSet;

use crate::{model::Id, protocol::Time};

#[derive(Default)]
pub(super) struct Deadlines(BTreeSet<(Time, Id)>);

impl Deadlines {
    pub fn insert(&mut self, time: Time, id: &Id) {
        self.0.insert((time, id.clone()));
    }

    pub fn remove(&mut self, time: Time, id: &Id) {
        self.0.remove(&(time, id.clone()));
    }

    pub fn earliest(&self) -> Option<Time> {
        self.0.first().map(|(time, _)| *time)
    }

    /// Removes the earliest timer if its time has come, and returns whose it was.
    pub fn pop_due(&mut self, now: Time) -> Option<Id> {
        self.earliest().filter(|&time| time <= now)?;
        self.0.pop_first().map(|(_, id)| id)
    }
}
