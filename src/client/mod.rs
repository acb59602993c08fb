//! Keeping a Rust program to its share.
//!
//! ```no_run
//! use shadowprice::client::{Client, Source};
//!
//! # async fn example(mut file: &[u8], socket: tokio::net::TcpStream) -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::connect("127.0.0.1:50051").await?;
//! let pacer = client.pacer(Source::new("backup").path(["uplink"]).weight(3.0)).await?;
//!
//! tokio::io::copy(&mut file, &mut pacer.wrap(socket)?).await?;   // pace a stream,
//! pacer.acquire(8 * 1500).await?;                                // or ask before each send
//! # Ok(())
//! # }
//! ```
//!
//! A program that enforces rates in its own way, or that uses several paths, takes a [`Lease`] instead
//! of a [`Pacer`]. A background task renews all the leases on a network over one stream. It reconnects
//! by itself, and follows the network from one server to the next.

mod builder;
mod calls;
pub(crate) mod connection;
mod deadline;
pub(crate) mod duplex;
mod error;
mod grant;
mod headers;
mod hedge;
mod lease;
mod link_agent;
mod paced;
mod pacer;
mod private;
pub(crate) mod servers;
mod session;
#[cfg(feature = "server")]
mod shadow;
#[cfg(all(feature = "server", target_os = "linux"))]
mod socket_priority;
mod source;
mod states;
pub(crate) mod suspension;
mod timing;
pub(crate) mod transport;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
};

pub use builder::Builder;
pub(crate) use builder::DEFAULT_ADDRESS;
pub use error::{Error, ErrorKind};
pub use grant::{Grant, PathGrant};
pub use lease::Lease;
pub use link_agent::{Link, LinkAgent};
pub use paced::Paced;
pub(crate) use pacer::{Allowance, Permit};
pub use pacer::{Decision, Pacer, Ticket};
pub use private::MarginalUtility;
use servers::Servers;
use session::{Command, Session};
#[cfg(feature = "server")]
pub(crate) use shadow::{Shadow, ShadowCount};
pub use source::{OnExpiry, Source};
pub use states::{LinkState, SourceState};
use tokio::sync::mpsc;
use tonic::Code;

use crate::{
    model::{DEFAULT_NETWORK, Invalid},
    wire::pb::{self, operator_service_client::OperatorServiceClient},
};

/// A client of one server or of several, from which leases are taken. Clones share its connections.
#[derive(Clone, Debug)]
pub struct Client {
    servers: Servers,
    /// One session for each network, since each network may be on a different server.
    sessions: Arc<Mutex<HashMap<String, mpsc::UnboundedSender<Command>>>>,
    connections: calls::Connections,
    last_key: Arc<AtomicU64>,
    network: String,
}

impl Client {
    /// Connects with no token. `servers` is a URL or `host:port`, or several with commas between.
    /// It keeps trying for five seconds. It must be called on a Tokio runtime.
    pub async fn connect(servers: &str) -> Result<Self, Error> {
        Self::builder(servers).connect().await
    }

    /// Begins a client that connects with a token or certificates.
    pub fn builder(servers: &str) -> Builder {
        Builder { servers: servers.into(), ..Builder::default() }
    }

    pub(crate) fn of(servers: Servers) -> Self {
        Self {
            servers,
            sessions: Arc::default(),
            connections: calls::Connections::default(),
            last_key: Arc::default(),
            network: DEFAULT_NETWORK.into(),
        }
    }

    /// A clone of this client that takes its leases on the named network, and not on `default`.
    #[must_use]
    pub fn network(&self, name: impl Into<String>) -> Self {
        Self { network: name.into(), ..self.clone() }
    }

    /// Takes a lease on a source that has one path, and holds traffic to its rate.
    ///
    /// It fails if the source has several. Of its group's paths it inherits only the first. If the operator later
    /// gives a standing source more paths, it keeps to the rate of the first.
    pub async fn pacer(&self, source: Source) -> Result<Pacer, Error> {
        let refusal = || {
            let why = "paced traffic goes one way, so its source must have one path";
            Error::invalid_source(Invalid::at("paths", why))
        };
        if source.asks_for_several_paths() {
            return Err(refusal());
        }
        let mut lease = self.register(source.on_one_path()).await?;
        let first = lease.next().await?;
        if first.paths.len() > 1 {
            lease.release().await;
            return Err(refusal());
        }
        Ok(Pacer::new(lease, first))
    }

    /// Takes a lease on a source, whose grants the caller must obey. Any other holder of its id is displaced.
    pub async fn register(&self, source: Source) -> Result<Lease, Error> {
        let key = self.last_key.fetch_add(1, Ordering::Relaxed) + 1;
        let inherits_paths = source.inherits_paths();
        match Lease::open(self.session(), key, self.network.clone(), source).await {
            // A server that drops the group sees a source with no path, and says only that.
            Err(error) if inherits_paths && error.field() == Some("source.paths") => {
                Err(if self.server_lacks_groups().await {
                    Error::groups_unsupported()
                } else {
                    error
                })
            }
            lease => lease,
        }
    }

    /// Whether the server is of a release that knows no groups, priorities, uses or units of links.
    pub(crate) async fn server_lacks_groups(&self) -> bool {
        let Ok(connection) = self.servers.locate(&self.network).await else { return false };
        let network = self.network.clone();
        let request = pb::ListGroupsRequest { network, page_size: 1, ..Default::default() };
        let reply = OperatorServiceClient::new(connection).list_groups(request).await;
        reply.is_err_and(|status| status.code() == Code::Unimplemented)
    }

    fn session(&self) -> mpsc::UnboundedSender<Command> {
        let mut sessions = self.sessions.lock().unwrap_or_else(PoisonError::into_inner);
        let spawn = || Session::spawn(self.servers.clone(), self.network.clone());
        sessions.entry(self.network.clone()).or_insert_with(spawn).clone()
    }
}
