//! Runs a method on a problem that keeps changing, until it is at rest. It works in *slices* of a few
//! milliseconds. After each it publishes an [`Allocation`], and takes up any new [`Roster`], which is the
//! problem as it now stands.
//!
//! The work is done by a [`Strategy`]. There is one for a roster whose utilities are all `declared`, and
//! one for a roster with `private` sources, which has to ask them.

mod allocation;
mod declared;
mod private;
mod slice;

use std::{collections::BTreeMap, sync::Arc};

pub(crate) use allocation::{Allocation, LinkSample};
use declared::Declared;
use private::Private;
use slice::Strategy;

use super::roster::{Checkpoint, Roster};
use crate::{algorithm::Start, model::Id, step::Reply};

/// What has happened since the allocator's last step.
#[derive(Default)]
pub(crate) struct Inputs {
    /// Set if the problem has changed.
    pub roster: Option<Roster>,
    /// The private sources' replies to the last questions, by the id of the source.
    pub replies: BTreeMap<Id, Reply>,
}

pub(crate) struct Allocator {
    /// The prices and rates that an earlier server stored. They are used once, as the start for the first
    /// roster.
    checkpoint: Option<Checkpoint>,
    latest: Arc<Allocation>,
    strategy: Option<Box<dyn Strategy>>,
}

impl From<Checkpoint> for Allocator {
    fn from(checkpoint: Checkpoint) -> Self {
        Self { checkpoint: Some(checkpoint), latest: Arc::default(), strategy: None }
    }
}

impl Allocator {
    /// Works for one slice, or for one exchange with the private sources.
    pub fn step(&mut self, Inputs { roster, replies }: Inputs) -> Arc<Allocation> {
        if let Some(strategy) = &mut self.strategy {
            strategy.hear(replies);
        }
        if let Some(roster) = roster {
            self.take_up(roster.into());
        }
        if let Some(next) = self.strategy.as_mut().and_then(|strategy| strategy.step(&self.latest))
        {
            self.latest = next.into();
        }
        self.latest.clone()
    }

    fn take_up(&mut self, roster: Arc<Roster>) {
        let checkpoint = self.checkpoint.take();
        self.strategy.take_if(|strategy| !strategy.suits(&roster));
        let strategy = self.strategy.get_or_insert_with(|| match roster.private_count {
            0 => Box::new(Declared::default()),
            _ => Box::new(Private::new(checkpoint.as_ref())),
        });
        let start: &dyn Start<Roster> =
            if let Some(checkpoint) = &checkpoint { checkpoint } else { &*self.latest };
        strategy.take_up(roster, start);
    }
}
