//! Everything that the gateway's port serves, and who may call it.

use std::sync::Arc;

use axum::{
    Extension, Router,
    body::Body,
    extract::{Request, State},
    http::{StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{any, get, post},
};
use futures_util::{FutureExt, future::BoxFuture};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming, server::Grpc};
use tonic_health::pb::health_server::HealthServer;
use tonic_prost::ProstCodec;
use tower::service_fn;

use super::{
    check::check,
    envoy::{QUOTA_PATH, RATE_LIMIT_PATH, RateLimitRequest, UsageReports},
    groups::Groups,
    listener::{Access, HasCertificate},
    quota, rate_limit,
};
use crate::{enforcers::secrets::after_scheme, server::Health};

const SERVICES: &[&str] = &[
    "envoy.service.ratelimit.v3.RateLimitService",
    "envoy.service.rate_limit_quota.v3.RateLimitQuotaService",
];
/// Envoy takes requests with up to 96 KiB of headers, and may repeat one of them in each descriptor.
const MAX_REQUEST_BYTES: usize = 512 << 10;

pub(super) fn all(groups: Arc<Groups>, access: Arc<Access>) -> Router {
    let health = Health { services: SERVICES, stopping: groups.registrar.stopping.clone() };
    let mut guarded = Router::new()
        .route(RATE_LIMIT_PATH, post(should_rate_limit))
        .route(QUOTA_PATH, post(stream_quotas))
        // Some proxies ask with the method of the request that they are asking about.
        .route("/check", any(check))
        .route("/metrics", get(scrape))
        .with_state(groups);
    if !access.is_open() {
        guarded = guarded.route_layer(middleware::from_fn_with_state(access, admit));
    }
    let health = HealthServer::new(health).max_decoding_message_size(1024);
    guarded
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(async || "ok\n"))
        .route_service("/grpc.health.v1.Health/{method}", health)
}

async fn admit(
    State(access): State<Arc<Access>>,
    Extension(HasCertificate(has_certificate)): Extension<HasCertificate>,
    request: Request,
    next: Next,
) -> Response {
    let given = request.headers().get(header::AUTHORIZATION);
    let secret = given.and_then(|value| after_scheme(value.as_bytes(), "bearer"));
    let missing = match &access.secrets {
        _ if access.requires_certificates && !has_certificate => "a client certificate",
        Some(known) if !secret.is_some_and(|secret| known.contains(secret)) => {
            "one of the secrets in its --auth-file"
        }
        _ => return next.run(request).await,
    };
    let message = format!("this gateway requires {missing}");
    if request.uri().path().starts_with("/envoy.") {
        return Status::unauthenticated(message).into_http();
    }
    (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], message + "\n")
        .into_response()
}

fn should_rate_limit(
    State(groups): State<Arc<Groups>>,
    request: Request,
) -> BoxFuture<'static, Response> {
    let service = service_fn(move |request: tonic::Request<RateLimitRequest>| {
        let groups = groups.clone();
        async move { Ok(tonic::Response::new(rate_limit::answer(&groups, request.into_inner()).await)) }
            .boxed()
    });
    let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(MAX_REQUEST_BYTES);
    async move { grpc.unary(service, request).await.map(Body::new) }.boxed()
}

fn stream_quotas(
    State(groups): State<Arc<Groups>>,
    request: Request,
) -> BoxFuture<'static, Response> {
    let service = service_fn(move |request: tonic::Request<Streaming<UsageReports>>| {
        let responses = quota::serve(groups.registrar.clone(), request.into_inner());
        std::future::ready(Ok(tonic::Response::new(ReceiverStream::new(responses))))
    });
    async { Grpc::new(ProstCodec::default()).streaming(service, request).await.map(Body::new) }
        .boxed()
}

async fn scrape(State(groups): State<Arc<Groups>>) -> Response {
    match groups.registrar.metrics.render() {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}
