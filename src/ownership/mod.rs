//! Which server of a fleet may act for which network, and until when.
//!
//! An owner renews a short lease in the database. Each renewal also reserves its networks for a much
//! longer grace, and names the other servers as its guarantors. Only a guarantor may claim a network
//! that is still reserved, and only while it has promised the owner nothing. So an owner that has lost
//! the database may go on for as long as the grace lasts and every guarantor keeps promising.
//! `docs/fleet.md` gives the whole argument.
//!
//! [`Owner`] is the owner's half of these rules, and [`Candidate`] is the half of the server that
//! might take over. Every server has both. Neither has a clock, a socket or a database, so the server
//! and the simulation run the same code.

mod candidate;
mod directory;
mod owner;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use candidate::{Candidate, Claim};
pub(crate) use directory::{Directory, Lease, Member, Placement};
pub(crate) use owner::{Owner, Renewal};

/// How long a claim, a renewal or a promise lasts.
pub(crate) const TERM: Duration = Duration::from_secs(3);
/// The time between renewals, and between requests for a promise.
pub(crate) const TICK: Duration = Duration::from_millis(400);

/// The number of one claim of one network. No two claims have the same.
pub(crate) type Epoch = i64;

/// One run of one server. A server that restarts is a new member, which has promised nothing and is
/// nobody's guarantor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MemberId(pub u64);

/// A guarantor's word that it will claim none of an owner's networks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Promise {
    /// The guarantor may have claimed networks before the owner's renewal with this number. So the
    /// promise counts only for an owner that has had the answer to that renewal, or to a later one.
    pub from_renewal: u64,
}
