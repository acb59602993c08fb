//! The server: four gRPC services, metrics and a dashboard, in front of one task for each network.

mod access;
mod dashboard;
mod error;
mod fleet;
mod guard;
mod keyring;
mod limits;
mod listener;
mod live;
mod mailbox;
mod metrics;
mod networks;
mod recorder;
mod routes;
mod services;
mod streams;
mod task;
mod tenure;
mod tls;
mod writer;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use keyring::Keyring;
pub(crate) use limits::Limits;
use networks::Networks;
pub(crate) use tls::TlsFiles;
use tokio::net::TcpListener;

use crate::{
    model::Id,
    store::{self, Claimant, Database, Store, StoreError, Takeover},
};

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// How often a server checks that it has not been replaced, and that its tokens are up to date.
const PULSE: Duration = Duration::from_secs(1);
/// How long a stopping server waits for clients to hang up, and for the database.
const FAREWELL: Duration = Duration::from_millis(500);
const LAST_WRITES: Duration = Duration::from_secs(4);

pub(crate) struct Config {
    pub listen: SocketAddr,
    pub database_url: String,
    /// By default the host and the address listened on.
    pub instance: Option<Id>,
    pub take_over: bool,
    pub lease: Duration,
    pub ha: bool,
    /// The URL at which others reach this server. By default that of the address listened on.
    pub advertise: Option<Id>,
    pub tls: Option<TlsFiles>,
    pub require_tokens: bool,
    /// Listen beyond loopback although anyone could then do anything.
    pub insecure: bool,
    pub limits: Limits,
}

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
    tls: Option<tls::Tls>,
    /// On connections that no write can use up.
    store: Store,
    networks: Arc<Networks>,
    gate: guard::Gate,
}

impl Config {
    pub fn new(listen: SocketAddr, database_url: String, lease: Duration) -> Self {
        let (instance, take_over, ha, advertise, tls, require_tokens, insecure, limits) =
            Default::default();
        Self {
            listen,
            database_url,
            instance,
            take_over,
            lease,
            ha,
            advertise,
            tls,
            require_tokens,
            insecure,
            limits,
        }
    }

    fn requires_certificates(&self) -> bool {
        self.tls.as_ref().is_some_and(|files| files.client_ca.is_some())
    }

    fn is_local(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }

    fn check(&self) -> Result<(), ServeError> {
        if !(self.is_local()
            || self.require_tokens
            || self.requires_certificates()
            || self.insecure)
        {
            return Err(ServeError::Usage(format!(
                "--listen {}: beyond loopback, anyone could change anything. Require tokens with --auth, \
                 or certificates with --tls-client-ca; or say --insecure",
                self.listen
            )));
        }
        if self.ha && self.advertise.is_none() && self.listen.ip().is_unspecified() {
            return Err(ServeError::Usage(
                "--ha on every interface needs --advertise: the URL to send clients to".into(),
            ));
        }
        if self.require_tokens && self.tls.is_none() && !self.is_local() {
            tracing::warn!("without --tls-cert, tokens cross the network in the clear");
        }
        Ok(())
    }

    fn claimant(&self, address: SocketAddr) -> Claimant {
        let id = |text: String| Id::new(&text).unwrap_or_else(|_| crate::wire::unique_id());
        if self.ha {
            let scheme = if self.tls.is_some() { "https" } else { "http" };
            return Claimant::Member(
                self.advertise.clone().unwrap_or_else(|| id(format!("{scheme}://{address}"))),
            );
        }
        let host = gethostname::gethostname();
        Claimant::Alone(
            self.instance
                .clone()
                .unwrap_or_else(|| id(format!("{}/{address}", host.to_string_lossy()))),
        )
    }
}

impl Server {
    pub async fn start(config: Config) -> Result<Self, ServeError> {
        config.check()?;
        let tls = config.tls.clone().map(tls::Tls::load).transpose().map_err(ServeError::Usage)?;
        // Bound first: holding the address proves that no earlier server of the same name lives.
        let cannot_listen = |error| ServeError::Listen(config.listen, error);
        let listener = TcpListener::bind(config.listen).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;

        let database = store::describe(&config.database_url);
        let (store, networks, keyring) = Self::open(&config, address)
            .await
            .map_err(|error| ServeError::Store { database: database.clone(), error })?;
        tracing::info!("keeping state in {database}");
        let gate = guard::Gate {
            keyring,
            requires_certificates: config.requires_certificates(),
            is_local: config.is_local(),
            networks: networks.clone(),
        };
        Ok(Self { listener, address, tls, store, networks, gate })
    }

    async fn open(
        config: &Config,
        address: SocketAddr,
    ) -> Result<(Store, Arc<Networks>, Option<Arc<Keyring>>), StoreError> {
        let database = Database::open(&config.database_url).await?;
        let (store, takeover) =
            Store::claim(database, config.claimant(address), config.take_over).await?;
        let last_may_live =
            takeover == Takeover::Occupied && (config.take_over || config.instance.is_some());
        let overlap = if last_may_live { store::OWNERSHIP } else { Duration::ZERO };
        let apart = store.apart()?;
        let keyring = match config.require_tokens {
            true => Some(Keyring::open(apart.clone()).await?),
            false => None,
        };
        Ok((apart, Networks::open(store, config, overlap).await?, keyring))
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop`, then checkpoints, ends every stream and gives up its networks.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<(), ServeError> {
        let Self { listener, address, tls, store, networks, gate } = self;
        let (keyring, scheme) =
            (gate.keyring.clone(), if tls.is_some() { "https" } else { "http" });
        let routes =
            routes::all(gate).await.map_err(|error| ServeError::Halted(error.to_string()))?;
        tracing::info!("listening on {address}");
        tracing::info!("the dashboard is at {scheme}://{address}/");
        let serving = tokio::spawn(listener::serve(listener, tls, routes, networks.clone()));
        let halted = tokio::select! {
            () = stop => None,
            cause = networks.halted() => Some(cause),
            () = until_deposed(&store, &networks, keyring) => Some("another server has taken over the database".into()),
        };
        let leave = async {
            networks.stop().await;
            store.leave().await?;
            store.database().close().await;
            Ok(())
        };
        let (_, left) = tokio::join!(
            tokio::time::timeout(FAREWELL, serving),
            tokio::time::timeout(LAST_WRITES, leave)
        );
        match left.unwrap_or(Err(StoreError::TimedOut)) {
            Ok(()) => tracing::info!("stopped"),
            Err(error) => tracing::warn!(%error, "stopped without giving up the database"),
        }
        halted.map_or(Ok(()), |cause| Err(ServeError::Halted(cause)))
    }
}

async fn until_deposed(store: &Store, networks: &Networks, keyring: Option<Arc<Keyring>>) {
    loop {
        let pulse = store.pulse().await;
        networks.metrics.store_up.set(pulse.is_ok().into());
        match (pulse, &keyring) {
            (Ok(pulse), _) if pulse.is_deposed => return,
            (Ok(pulse), Some(keyring)) => _ = keyring.follow(pulse.tokens_version).await,
            _ => {}
        }
        tokio::time::sleep(PULSE).await;
    }
}
