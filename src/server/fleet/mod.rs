//! Which networks exist, and which server runs each.
//!
//! [`Networks`] is what the services see: it finds, creates and deletes networks by name. Under it,
//! the [`supervisor`] starts and ends the tasks of those that run here. A server that runs alone has
//! them all. Under `--ha` it is a [`member`] of a fleet, which renews the server's ownerships in the
//! database and claims its share of the networks that have no owner.

mod member;
mod networks;
mod supervisor;

pub(super) use networks::{Applied, Networks};
pub(super) use supervisor::Options;
