//! The gRPC server: four services in front of one task for each network.

mod error;
mod live;
mod mailbox;
mod networks;
mod services;
mod streams;
mod task;
mod writer;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use networks::Networks;
use services::Api;
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tower::limit::GlobalConcurrencyLimitLayer;

use crate::{
    model::Id,
    store::{self, Store, StoreError, Takeover},
    wire::pb::{
        link_service_server::LinkServiceServer, operator_service_server::OperatorServiceServer,
        source_service_server::SourceServiceServer, watch_service_server::WatchServiceServer,
    },
};

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// How often a server checks that it has not been replaced. A successor allows it twice as long.
const OWNER_CHECK: Duration = Duration::from_secs(1);
const KEEPALIVE: Duration = Duration::from_secs(10);
/// Calls being answered at once. More wait their turn.
const MAX_CALLS: usize = 16_384;
/// How long a stopping server waits for clients to hang up, and then for the database.
const FAREWELL: Duration = Duration::from_millis(500);
const LAST_WRITES: Duration = Duration::from_secs(4);

pub(crate) struct Config {
    pub listen: SocketAddr,
    pub database_url: String,
    /// By default the host and the address listened on.
    pub instance: Option<Id>,
    pub take_over: bool,
    pub lease: Duration,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ServeError {
    #[error("--listen {0}: the server has no authentication, so it listens on loopback only")]
    NotLoopback(SocketAddr),
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    #[error("cannot use {database}: {error}")]
    Store { database: String, error: StoreError },
    #[error("{0}")]
    Halted(String),
}

/// A server that owns its database and has its networks running, but takes no calls yet.
pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    store: Store,
    networks: Arc<Networks>,
}

impl Server {
    pub async fn start(config: Config) -> Result<Self, ServeError> {
        if !config.listen.ip().to_canonical().is_loopback() {
            return Err(ServeError::NotLoopback(config.listen));
        }
        // Bound first: holding the address proves that no earlier server of the same name lives.
        let cannot_listen = |error| ServeError::Listen(config.listen, error);
        let listener = TcpListener::bind(config.listen).await.map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;
        let last_may_live = config.take_over || config.instance.is_some();
        let instance = config.instance.unwrap_or_else(|| default_instance(address));

        let database = store::describe(&config.database_url);
        let cannot_use = |error| ServeError::Store { database: database.clone(), error };
        let opened = Store::open(&config.database_url, &instance, config.take_over).await;
        let (store, takeover) = opened.map_err(cannot_use)?;
        let overlap = match takeover {
            Takeover::Occupied if last_may_live => 2 * OWNER_CHECK,
            _ => Duration::ZERO,
        };
        let networks =
            Networks::open(store.clone(), config.lease, overlap).await.map_err(cannot_use)?;
        tracing::info!("keeping state in {database}");
        Ok(Self { listener, address, store, networks })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop`, then checkpoints, ends every stream and gives up the database.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<(), ServeError> {
        let Self { listener, address, store, networks } = self;
        tracing::info!("listening on {address}");
        let mut serving = std::pin::pin!(serve(listener, networks.clone()));
        let halted = tokio::select! {
            () = stop => None,
            cause = networks.halted() => Some(cause),
            () = deposed(&store) => Some(StoreError::Deposed.to_string()),
            result = &mut serving => {
                let cause = result.map_or_else(|error| error.to_string(), |()| "it closed".into());
                return Err(ServeError::Halted(format!("the listener failed: {cause}")));
            }
        };
        let leave = async {
            networks.stop().await;
            store.leave().await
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

fn default_instance(address: SocketAddr) -> Id {
    let name = format!("{}/{address}", gethostname::gethostname().to_string_lossy());
    Id::new(&name).unwrap_or_else(|_| crate::wire::unique_id())
}

async fn deposed(store: &Store) {
    while !store.is_deposed().await {
        tokio::time::sleep(OWNER_CHECK).await;
    }
}

async fn serve(
    listener: TcpListener,
    networks: Arc<Networks>,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<SourceServiceServer<Api>>().await;
    health.set_serving::<LinkServiceServer<Api>>().await;
    health.set_serving::<OperatorServiceServer<Api>>().await;
    health.set_serving::<WatchServiceServer<Api>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let api = Api::new(networks.clone());
    tonic::transport::Server::builder()
        // Pings find clients that vanished, whose streams would otherwise stay open.
        .http2_keepalive_interval(Some(KEEPALIVE))
        .http2_keepalive_timeout(Some(KEEPALIVE))
        .max_concurrent_streams(4096)
        .trace_fn(|request| tracing::debug_span!("rpc", path = ?request.uri().path()))
        .layer(GlobalConcurrencyLimitLayer::new(MAX_CALLS))
        .add_service(SourceServiceServer::new(api.clone()))
        .add_service(LinkServiceServer::new(api.clone()))
        .add_service(OperatorServiceServer::new(api.clone()))
        .add_service(WatchServiceServer::new(api))
        .add_service(health_service)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .serve_with_incoming_shutdown(
            TcpIncoming::from(listener).with_nodelay(Some(true)),
            networks.stopping().clone().cancelled_owned(),
        )
        .await?;
    Ok(())
}
