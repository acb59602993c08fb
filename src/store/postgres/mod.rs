//! What only Postgres needs, from the URL to a transaction.
//!
//! - [`url`] splits a URL, and [`parameters`] adds the environment and refuses what cannot be honoured.
//! - [`connector`] finds a host that takes writes, with the help of [`tls`] and [`passfile`].
//! - [`pool`] keeps connections, and runs each transaction with its own settings and time limits.

mod connector;
mod parameters;
mod passfile;
mod pool;
mod tls;
mod url;

pub(super) use connector::Connector;
pub(super) use pool::{Access, Pool, Transaction};
pub(super) use url::place;
