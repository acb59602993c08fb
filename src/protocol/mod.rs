//! What the client of a source and the server say to each other, apart from how it is sent, and the
//! client's half of the rules.

mod client_lease;
mod envelope;
mod messages;
mod need_tracker;
mod steady_use;

pub(crate) use client_lease::ClientLease;
pub(crate) use envelope::BURST;
pub(crate) use messages::{
    Answer, Claim, Grant, HeldTerms, InRound, Need, PathGrant, PathRate, Registration, Report, Time,
};
pub(crate) use need_tracker::NeedTracker;
pub(crate) use steady_use::SteadyUse;
