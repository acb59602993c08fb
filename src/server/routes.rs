//! Everything that the one port serves, and the layers around it.

use std::sync::Arc;

use axum::{Router, middleware, routing::get};
use tonic::service::Routes;
use tonic_web::GrpcWebLayer;
use tower::limit::GlobalConcurrencyLimitLayer;

use super::{
    edge::{self, Guard},
    services::{self, Api},
};
use crate::wire::pb::{
    link_service_server::LinkServiceServer, operator_service_server::OperatorServiceServer,
    source_service_server::SourceServiceServer, watch_service_server::WatchServiceServer,
};

/// The compiled protos, which reflection and the dashboard both describe.
const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
/// The most calls that are answered at once. Further ones wait their turn.
const MAX_CALLS: usize = 16_384;

pub(super) async fn all(
    guard: Arc<Guard>,
) -> Result<Router, Box<dyn std::error::Error + Send + Sync>> {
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
    let grpc = Routes::new(SourceServiceServer::new(Api))
        .add_service(LinkServiceServer::new(Api))
        .add_service(OperatorServiceServer::new(Api))
        .add_service(WatchServiceServer::new(Api))
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?)
        .into_axum_router()
        .layer(GlobalConcurrencyLimitLayer::new(MAX_CALLS))
        // Health checks need no token, so they stay outside the limit and cannot use it up.
        .route_service(
            "/grpc.health.v1.Health/{method}",
            health_service.max_decoding_message_size(1024),
        )
        // This wraps only the gRPC routes, since it answers 400 to any other HTTP/1.1 request.
        .layer(GrpcWebLayer::new());

    Ok(grpc
        .route("/healthz", get(async || "ok\n"))
        // Losing the database later leaves a server ready, since it goes on renewing leases.
        .route("/readyz", get(async || "ok\n"))
        .route("/metrics", get(services::scrape).with_state(guard.metrics.clone()))
        .merge(services::dashboard(DESCRIPTORS)?)
        // The guard is outermost, so that nothing waits or runs for a caller who will be refused.
        .layer(middleware::from_fn_with_state(guard, edge::admit)))
}
