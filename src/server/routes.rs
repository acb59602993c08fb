//! Everything that the one port serves, and the layers around it.

use std::sync::Arc;

use axum::{Router, middleware, routing::get};
use tonic::service::Routes;
use tonic_web::GrpcWebLayer;
use tower::limit::GlobalConcurrencyLimitLayer;

use super::{
    DESCRIPTORS, dashboard,
    guard::{self, Gate},
    metrics,
    services::Api,
};
use crate::wire::pb::{
    link_service_server::LinkServiceServer, operator_service_server::OperatorServiceServer,
    source_service_server::SourceServiceServer, watch_service_server::WatchServiceServer,
};

/// Calls being answered at once. More wait their turn.
const MAX_CALLS: usize = 16_384;

pub(super) async fn all(gate: Gate) -> Result<Router, Box<dyn std::error::Error + Send + Sync>> {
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
        // Anyone may ask after health, so that must take no turn from those with a token.
        .route_service(
            "/grpc.health.v1.Health/{method}",
            health_service.max_decoding_message_size(1024),
        )
        // On these routes alone, since it answers 400 to any other HTTP/1.1.
        .layer(GrpcWebLayer::new());

    Ok(grpc
        .route("/healthz", get(async || "ok\n"))
        .route("/metrics", get(metrics::scrape))
        .merge(dashboard::routes()?)
        // Outermost, so that nothing waits or runs for a caller who will be refused.
        .layer(middleware::from_fn_with_state(Arc::new(gate), guard::admit)))
}
