//! What the server offers: the four gRPC services, health, `/metrics` and the dashboard.
//!
//! A service reads a request into the crate's own types, calls a network's task, and writes the
//! result back as protobuf. The protos describe what each RPC promises.

mod api;
mod configure;
mod dashboard;
mod fleet;
mod health;
mod lease;
mod link;
mod metrics;
mod operator;
mod overrides;
mod paging;
mod preview;
mod session;
mod source;
mod source_session;
mod usage;
mod watch;

pub(super) use api::Api;
pub(super) use dashboard::routes as dashboard;
pub(crate) use health::Health;
pub(super) use metrics::scrape;
