//! What a pacer's callers have done over a short time. Amounts are tokens, so dividing by seconds gives a rate.

use std::time::Duration;

use crate::protocol::Time;

#[derive(Debug)]
pub(super) struct Tally {
    pub end: Time,
    pub length: Duration,
    /// How many times something was handed out.
    pub takes: u64,
    /// How many times a caller was held back.
    pub holds: u64,
    /// What was taken of the source's own rate, less what was given back.
    pub spent: f64,
    /// What the rate earned while a caller was held back.
    pub awaited: f64,
    /// What the request that was last held back needs, or 0 if one has passed since.
    pub wanted: f64,
    /// The links on the path that callers have ever named.
    pub links: Vec<LinkTally>,
}

#[derive(Debug)]
pub(super) struct LinkTally {
    pub id: String,
    /// The link's use in the grant.
    pub in_force: f64,
    /// What a request is charged that does not name the link.
    pub declared: f64,
    /// These two are as for the source's own rate.
    pub spent: f64,
    pub wanted: f64,
    /// The requests that have ended, at their final size.
    pub finished: Sample,
    /// What was charged to it with no ticket.
    pub charged: Sample,
}

/// Some requests, with what they took in all of the source's own rate and of one link.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sample {
    pub count: f64,
    pub amount: f64,
    pub load: f64,
}

impl Sample {
    pub fn add(&mut self, other: Self) {
        self.count += other.count;
        self.amount += other.amount;
        self.load += other.load;
    }

    /// Lets each request count so much less.
    pub fn fade(&mut self, kept: f64) {
        *self =
            Self { count: kept * self.count, amount: kept * self.amount, load: kept * self.load };
    }

    /// The use that these requests had, if there were any.
    pub fn mean(&self) -> Option<f64> {
        (self.amount > 0.0).then(|| self.load / self.amount)
    }
}
