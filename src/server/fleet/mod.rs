//! Which networks exist, and which server runs each.
//!
//! [`Networks`] is what the services see: it finds, creates and deletes networks by name. Under it,
//! the [`supervisor`] starts and ends the tasks of those that run here. A server that runs alone has
//! them all. Under `--ha` it is a [`member`] of a fleet, which renews the server's [`holdings`] in the
//! database and claims its share of the networks that have no owner. Members also exchange
//! [`promises`], on which they go on while the database is away.

mod dial;
mod holdings;
mod launcher;
mod member;
mod networks;
mod promises;
mod signing;
mod supervisor;

pub(super) use dial::MAX_NOTE_BYTES;
pub(super) use launcher::Options;
pub(super) use member::Membership;
pub(super) use networks::{Applied, Networks};
pub(super) use promises::{NoteError, Promises};
