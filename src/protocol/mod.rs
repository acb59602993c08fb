//! What the client of a source and the server say to each other, apart from how it is sent, and the
//! client's half of the rules.

mod client_lease;
mod messages;

pub(crate) use client_lease::ClientLease;
pub(crate) use messages::{
    Answer, Claim, Grant, InRound, PathGrant, PathRate, Registration, Report, Time,
};
