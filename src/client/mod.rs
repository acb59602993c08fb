//! Holding a lease from a Rust program.
//!
//! ```no_run
//! use shadowprice::client::{Client, Error, Source};
//!
//! # fn set_limit(_: f64) {}
//! # async fn example() -> Result<(), Error> {
//! let client = Client::connect("127.0.0.1:50051").await?;
//! let mut lease = client.register(Source::new("backup").path(["uplink"]).weight(3.0)).await?;
//! loop {
//!     // Asking for the next grant tells the server that the last one is obeyed.
//!     let grant = lease.next().await?;
//!     set_limit(grant.rate);
//! }
//! # }
//! ```
//!
//! A background task renews every lease of a [`Client`] over one stream, and reconnects by itself.

mod error;
mod grant;
mod lease;
mod private;
mod seat;
pub(crate) mod servers;
mod session;
mod source;

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

pub use error::{Error, ErrorKind};
pub use grant::{Grant, PathGrant};
pub use lease::Lease;
pub use private::MarginalUtility;
use servers::Servers;
use session::{Command, Session};
pub use source::{OnExpiry, Source};
use tokio::sync::mpsc;

use crate::model::DEFAULT_NETWORK;

/// A connection to a server. Clones share it.
#[derive(Clone, Debug)]
pub struct Client {
    commands: mpsc::UnboundedSender<Command>,
    last_key: Arc<AtomicU64>,
    network: String,
}

impl Client {
    /// Connects to the first that answers of some servers: URLs or `host:port`, with commas between.
    /// It keeps trying for five seconds. It must be called on a Tokio runtime.
    pub async fn connect(servers: &str) -> Result<Self, Error> {
        let servers = Servers::parse(servers)?;
        let channel = servers.connect_patiently().await?;
        let commands = Session::spawn(servers, channel);
        Ok(Self { commands, last_key: Arc::default(), network: DEFAULT_NETWORK.into() })
    }

    /// The same connection, for another network than `default`.
    #[must_use]
    pub fn network(&self, name: impl Into<String>) -> Self {
        Self { network: name.into(), ..self.clone() }
    }

    /// Takes a lease on a source. Any other holder of its id is displaced.
    pub async fn register(&self, source: Source) -> Result<Lease, Error> {
        let key = self.last_key.fetch_add(1, Ordering::Relaxed) + 1;
        Lease::open(self.commands.clone(), key, self.network.clone(), source).await
    }
}
