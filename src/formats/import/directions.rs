//! Which links `--both-ways` adds. A file that lists the way back itself must not get it twice.

use std::collections::HashMap;

use crate::model::Invalid;

pub(super) const LISTED_BOTH_WAYS: &str =
    "a link whose way back is listed too runs one way, so --both-ways does not double it";

/// How many links a file lists from each node to each other.
pub(super) struct Directions<'a>(HashMap<(&'a str, &'a str), usize>);

impl<'a> Directions<'a> {
    pub fn of(ends: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        let mut counts = HashMap::new();
        ends.for_each(|ends| *counts.entry(ends).or_default() += 1);
        Self(counts)
    }

    /// Whether the file lists a link back for each one between these nodes.
    pub fn lists_way_back(&self, from: &str, to: &str) -> Result<bool, Invalid> {
        let count = |ends| self.0.get(&ends).copied().unwrap_or(0);
        match (count((from, to)), count((to, from))) {
            (there, back) if back > 0 && back != there => Err(unclear(from, to)),
            (_, back) => Ok(back > 0 && from != to),
        }
    }
}

pub(super) fn unclear(from: &str, to: &str) -> Invalid {
    Invalid::new(format!(
        "links are listed both from {from:?} to {to:?} and back, so --both-ways could count one \
         twice; leave the flag out if these are the two directions, or write their ends in the same \
         order if they are parallel links"
    ))
}
