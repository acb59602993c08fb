//! Everything that the one port serves, and the layers around it.

use std::sync::Arc;

use axum::{
    Router,
    http::{HeaderValue, header},
    middleware,
    response::Response,
    routing::get,
};
use tokio::sync::Semaphore;
use tonic::service::Routes;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_reflection::pb::{v1, v1alpha};
use tonic_web::GrpcWebLayer;
use tower::limit::GlobalConcurrencyLimitLayer;

use super::{
    edge::{self, Guard},
    fleet::MAX_NOTE_BYTES,
    forward,
    services::{self, Api, Health},
};
use crate::wire::{
    DESCRIPTORS,
    pb::{
        fleet_service_server::FleetServiceServer,
        link_service_server::{self, LinkServiceServer},
        operator_service_server::{self, OperatorServiceServer},
        source_service_server::{self, SourceServiceServer},
        watch_service_server::{self, WatchServiceServer},
    },
};

/// The services that health and reflection know of.
const SERVICES: &[&str] = &[
    source_service_server::SERVICE_NAME,
    link_service_server::SERVICE_NAME,
    operator_service_server::SERVICE_NAME,
    watch_service_server::SERVICE_NAME,
    health_server::SERVICE_NAME,
];
/// The most calls that are answered at once, and the most that are forwarded. Others wait their turn.
const MAX_CALLS: usize = 16_384;

pub(super) fn all(guard: Arc<Guard>) -> Result<Router, Box<dyn std::error::Error + Send + Sync>> {
    let health = Health { services: SERVICES, stopping: guard.networks.stopping().clone() };
    let grpc = Routes::new(SourceServiceServer::new(Api))
        .add_service(LinkServiceServer::new(Api))
        .add_service(OperatorServiceServer::new(Api))
        .add_service(WatchServiceServer::new(Api))
        .add_service(reflection(v1::server_reflection_server::SERVICE_NAME).build_v1()?)
        .add_service(reflection(v1alpha::server_reflection_server::SERVICE_NAME).build_v1alpha()?)
        .into_axum_router()
        .layer(GlobalConcurrencyLimitLayer::new(MAX_CALLS))
        .layer(middleware::from_fn_with_state(Semaphore::new(MAX_CALLS).into(), forward::to_owner))
        // Health checks need no token, so they stay outside the limit and cannot use it up.
        .route_service(
            "/grpc.health.v1.Health/{method}",
            HealthServer::new(health).max_decoding_message_size(1024),
        )
        // So do the fleet's notes, which a crowd of clients must not hold up.
        .route_service(
            "/shadowprice.v1.FleetService/{method}",
            FleetServiceServer::new(Api).max_decoding_message_size(MAX_NOTE_BYTES),
        )
        // This wraps only the gRPC routes, since it answers 400 to any other HTTP/1.1 request.
        .layer(GrpcWebLayer::new())
        .layer(middleware::from_fn(edge::translate))
        .layer(middleware::map_response(forbid_buffering));

    Ok(grpc
        .route("/healthz", get(async || "ok\n"))
        // Losing the database later leaves a server ready, since it goes on renewing leases.
        .route("/readyz", get(async || "ok\n"))
        .route("/metrics", get(services::scrape).with_state(guard.metrics.clone()))
        .merge(services::dashboard())
        // The guard is outermost, so that nothing waits or runs for a caller who will be refused.
        .layer(middleware::from_fn_with_state(guard, edge::admit)))
}

/// Lists [`SERVICES`] and itself. The protos also describe a service that only `peer` offers.
fn reflection(own_name: &str) -> tonic_reflection::server::Builder<'static> {
    let builder = tonic_reflection::server::Builder::configure()
        .register_encoded_file_descriptor_set(DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
    SERVICES
        .iter()
        .chain([&own_name])
        .fold(builder, |builder, &name| builder.with_service_name(name))
}

/// A proxy takes gRPC-Web and Connect for ordinary HTTP, and would hold a stream back to buffer or compress it.
async fn forbid_buffering(mut response: Response) -> Response {
    let headers = response.headers_mut();
    let kind = headers.get(header::CONTENT_TYPE);
    let is_of = |start: &[u8]| kind.is_some_and(|kind| kind.as_bytes().starts_with(start));
    if is_of(b"application/grpc-web") || is_of(b"application/connect") {
        headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store, no-transform"));
    }
    response
}
