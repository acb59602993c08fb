//! The database. Postgres and SQLite run the same statements, except that [`fleet`] needs Postgres.
//!
//! A server opens a [`Database`] and claims it, which gives it a [`Store`]. Every write to a network
//! then carries a [`Fence`], so that a server that has been replaced can write nothing. Most rows are a
//! key and a JSON body, whose forms are in [`rows`]. Every statement runs in a [`transaction`], under a
//! [`deadline`].

mod changes;
mod checks;
mod database;
mod deadline;
mod directory;
mod error;
mod fleet;
mod guard;
mod load;
mod members;
mod owner;
mod postgres;
mod process;
mod record;
mod restore;
mod rows;
mod schema;
mod sqlite;
mod takeover;
mod tokens;
mod transaction;
mod upsert;
mod usage;
mod write;

pub(crate) use changes::LogEntry;
pub(crate) use database::{Database, describe};
pub(crate) use directory::Listing;
pub(crate) use error::StoreError;
pub(crate) use fleet::FleetStore;
pub(crate) use load::StoredNetwork;
pub(crate) use members::Contact;
pub(crate) use owner::{Fence, Predecessor, ServerIdentity, Store};
pub(crate) use process::Process;
pub(crate) use record::{Recording, TimedSample};
pub(crate) use tokens::StoredToken;
pub(crate) use write::Write;
