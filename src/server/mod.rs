//! The server: four gRPC services, metrics and a dashboard, in front of one task for each network.
//!
//! A request passes through these modules from top to bottom, and imports run the same way:
//!
//! - [`routes`] puts everything that the one port serves behind the guard.
//! - [`services`] turn a protobuf request into a call on a network, and the result into a reply.
//! - [`forward`] passes a call on to the server that runs its network, if that is another.
//! - [`streams`] feed each stream to a client from a task of its own.
//! - [`edge`] accepts connections, and decides who the caller is and what it may do.
//! - [`fleet`] knows which networks exist and which server runs each. It starts and stops them.
//! - [`network`] is the task that runs one network, and the handle through which it is called.

mod blocking;
mod config;
mod edge;
mod error;
mod fleet;
mod forward;
mod metrics;
mod network;
mod open_files;
mod quota;
mod routes;
mod services;
mod startup;
mod streams;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use blocking::contained;
pub(crate) use config::Config;
use edge::{Guard, Keyring, Quotas};
pub(crate) use edge::{Limits, Tls, TlsFiles, http_builder};
use fleet::Networks;
use metrics::Metrics;
pub(crate) use open_files::room_for_connections;
pub(crate) use services::Health;
use startup::Startup;
use tokio::net::TcpListener;

use crate::{
    ownership,
    store::{self, Database, Predecessor, Store, StoreError},
};

/// How often a server checks that it has not been replaced, and that its tokens are up to date.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
/// How long a stopping server waits for its clients to hang up.
const DRAIN_TIMEOUT: Duration = Duration::from_millis(500);
/// How long a stopping server waits for its last writes to the database.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Debug, thiserror::Error)]
pub(crate) enum ServeError {
    #[error("{0}")]
    Usage(String),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot use {database}: {error}")]
    Store { database: String, error: StoreError },
    #[error("{0}")]
    Halted(String),
}

/// A server that has its database and its networks, but takes no calls yet.
pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    tls: Option<Tls>,
    /// It has connections of its own, so that long writes cannot hold up the heartbeat.
    store: Store,
    guard: Guard,
}

impl Server {
    pub async fn start(mut config: Config) -> Result<Self, ServeError> {
        config.check().map_err(ServeError::Usage)?;
        config.limits.max_connections = room_for_connections(config.limits.max_connections);
        let tls = config.tls.clone().map(Tls::load).transpose().map_err(ServeError::Usage)?;
        // This comes before the database is claimed. Holding the address proves that no earlier
        // server with the same default name is still running.
        let cannot_listen = |error| ServeError::Listen(config.listen, error);
        let listener = TcpListener::bind(config.listen).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let (mut startup, listener) = Startup::new(&config, listener).map_err(cannot_listen)?;

        let place = store::describe(&config.database_url);
        let cannot_use = |error| ServeError::Store { database: place.clone(), error };
        let database = Database::at(&config.database_url).await.map_err(cannot_use)?;
        let open = || Self::open(database.clone(), &config, address);
        let (store, guard) = startup.retry(open).await.map_err(cannot_use)?;
        tracing::info!("keeping state in {place}");
        Ok(Self { listener, address, tls, store, guard })
    }

    /// Claims the database, and loads the tokens and the networks. After a failure nothing has been
    /// started, so it may be called again.
    async fn open(
        database: Database,
        config: &Config,
        address: SocketAddr,
    ) -> Result<(Store, Guard), StoreError> {
        database.update_tables().await?;
        database.check_rights(config.ha).await?;
        let (store, predecessor) =
            Store::claim(database, config.identity(address), config.take_over).await?;
        let predecessor_may_run =
            predecessor == Predecessor::Unknown && (config.take_over || config.instance.is_some());
        let heartbeat_store = store.with_own_connections()?;
        let keyring = match config.require_tokens {
            true => Some(Keyring::open(heartbeat_store.clone()).await?),
            false => None,
        };
        let metrics = Arc::new(Metrics::new(edge::route_paths()));
        let quotas = Arc::new(Quotas::new(config.limits));
        let options = fleet::Options {
            term: config.lease,
            overlap: if predecessor_may_run { ownership::TERM } else { Duration::ZERO },
            leases: quotas.leases.clone(),
            metrics: metrics.clone(),
        };
        let guard = Guard {
            keyring,
            requires_certificates: config.requires_certificates(),
            is_local: config.is_local(),
            dialer: config.dialer(),
            networks: Networks::open(store, options, config.membership(address)).await?,
            quotas,
            metrics,
        };
        Ok((heartbeat_store, guard))
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop`, then checkpoints, ends every stream and gives up its networks.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<(), ServeError> {
        let Self { listener, address, tls, store, guard } = self;
        let guard = Arc::new(guard);
        let networks = &guard.networks;
        let routes = routes::all(guard.clone());
        let routes = routes.map_err(|error| ServeError::Halted(error.to_string()))?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        tracing::info!("listening on {address}");
        tracing::info!("the dashboard is at {scheme}://{address}/");
        let (quotas, stopping) = (guard.quotas.clone(), networks.stopping().clone());
        let mut serving = tokio::spawn(edge::serve(listener, tls, routes, quotas, stopping));
        let halted = tokio::select! {
            () = stop => None,
            cause = networks.halted() => Some(cause),
            deposed = contained(until_deposed(&store, &guard)) => Some(match deposed {
                Ok(()) => "another server has taken over the database".into(),
                Err(panic) => format!("cannot watch the database any more: {panic}"),
            }),
            Err(failure) = &mut serving => Some(format!("cannot accept connections any more: {failure}")),
        };
        if let Some(cause) = &halted {
            tracing::error!("stopping: {cause}");
        }
        let drain = async {
            if !serving.is_finished() {
                _ = serving.await;
            }
        };
        let leave = async {
            networks.stop().await?;
            store.leave().await?;
            store.database().close().await;
            Ok(())
        };
        let (_, left) = tokio::join!(
            tokio::time::timeout(DRAIN_TIMEOUT, drain),
            tokio::time::timeout(FLUSH_TIMEOUT, leave)
        );
        match left.unwrap_or(Err(StoreError::TimedOut)) {
            Ok(()) => tracing::info!("stopped"),
            Err(error) => tracing::warn!(%error, "stopped without giving up the database"),
        }
        halted.map_or(Ok(()), |cause| Err(ServeError::Halted(cause)))
    }
}

/// Returns when another server has claimed the database. Meanwhile it keeps the tokens up to date.
async fn until_deposed(store: &Store, guard: &Guard) {
    loop {
        let heartbeat = store.heartbeat().await;
        if guard.metrics.observe_heartbeat(heartbeat.is_ok()) {
            match &heartbeat {
                Ok(_) => tracing::info!("the database answers again"),
                Err(cause) => tracing::warn!(%cause, "the database does not answer"),
            }
        }
        match (heartbeat, &guard.keyring) {
            (Ok(heartbeat), _) if heartbeat.is_deposed => return,
            (Ok(heartbeat), Some(keyring)) => _ = keyring.update(heartbeat.tokens_version).await,
            _ => {}
        }
        tokio::time::sleep(HEARTBEAT_INTERVAL).await;
    }
}
