//! One link's bucket, and what a request costs on it.
//!
//! A request that does not name a link is charged the link's *declared* use. That is the use in the grant, until the
//! pacer has replaced that with one that it has learnt.

use super::{
    bucket::Bucket,
    tally::{LinkTally, Sample},
};
use crate::{client::PathGrant, model::Uses};

#[derive(Debug, Default)]
pub(super) struct LinkBucket {
    pub id: String,
    /// Its use in force. It is 0 if the operator has taken the link off the path.
    pub factor: f64,
    pub declared: f64,
    /// The use that the pacer has last asked for, and whether one that it asked for has come into force.
    asked_for: Option<f64>,
    has_learnt: bool,
    pub bucket: Bucket,
    /// These two are for the next tally.
    pub finished: Sample,
    pub charged: Sample,
}

/// The tokens that a request takes.
#[derive(Debug, Default)]
pub(super) struct Cost {
    pub own: f64,
    /// By position, for the links that the caller has named.
    pub stated: Vec<(usize, f64)>,
}

impl LinkBucket {
    /// It starts as if every request so far had taken `factor` times what it took of `own`.
    pub fn new(id: &str, factor: f64, own: &Bucket) -> Self {
        let (id, bucket) = (id.into(), own.scaled(factor));
        Self { id, factor, declared: factor, bucket, ..Self::default() }
    }

    pub fn follow(&mut self, path: &PathGrant) {
        self.factor = path.use_of(&self.id);
        self.has_learnt |= self.asked_for == Some(self.factor);
        self.declared = self.declared_under(path);
    }

    pub fn expect(&mut self, learnt: &Uses) {
        self.asked_for = learnt.get(&self.id).or(self.asked_for);
    }

    pub fn declared_under(&self, path: &PathGrant) -> f64 {
        if self.has_learnt { self.declared } else { path.use_of(&self.id) }
    }

    /// What has happened since the last tally.
    pub fn tally(&mut self) -> LinkTally {
        LinkTally {
            id: self.id.clone(),
            in_force: self.factor,
            declared: self.declared,
            spent: self.bucket.take_spent(),
            wanted: self.bucket.wanted,
            finished: std::mem::take(&mut self.finished),
            charged: std::mem::take(&mut self.charged),
        }
    }
}

impl Cost {
    /// Whether it has been cancelled, or was for nothing.
    pub fn is_empty(&self) -> bool {
        self.own == 0.0 && self.stated.is_empty()
    }

    /// What it takes of the link at this position, whose declared use is `declared`.
    pub fn on(&self, link: usize, declared: f64) -> f64 {
        let stated = self.stated.iter().find(|(other, _)| *other == link);
        stated.map_or(self.own * declared, |&(_, tokens)| tokens)
    }
}
