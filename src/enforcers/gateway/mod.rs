//! Decides from memory whether requests may pass, for Envoy and for anything that speaks HTTP.
//!
//! There are three ways to ask, all on one port:
//!
//! - [`rate_limit`] is Envoy's service with one call for each request.
//! - [`check`] is the same over plain HTTP. Both put a [`Question`](question::Question) to the [`groups`], which hold
//!   a pacer for each [`group`] that has traffic.
//! - [`quota`] is Envoy's service in which Envoy keeps the bucket, and is told its rate.
//!
//! Names come from strangers, so every lease is taken through the [`registrar`], which bounds what they can cost.

mod check;
mod envoy;
mod group;
mod groups;
mod key;
mod listener;
mod metrics;
mod question;
mod quota;
mod rate_limit;
mod registrar;
mod routes;
mod settings;

use std::{sync::Arc, time::Duration};

use groups::Groups;
pub(crate) use listener::Entrance;
use metrics::Metrics;
use registrar::Registrar;
pub(crate) use settings::Settings;
use tokio::time::timeout;

use crate::client::{Client, ShadowCount};

/// How long a stopping gateway waits for its leases to be released.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(6);

/// Serves until `stop`, and then releases its leases. Returns how many requests a shadow has passed, and how many of
/// them it would have denied.
pub(crate) async fn run(
    entrance: Entrance,
    client: Client,
    settings: Settings,
    stop: impl Future,
) -> ShadowCount {
    let registrar = Arc::new(Registrar::new(client, settings, Metrics::new()));
    let routes = routes::all(Arc::new(Groups::new(registrar.clone())), entrance.access.clone());
    tokio::select! {
        never = entrance.serve(routes) => match never {},
        _ = stop => {}
    }
    _ = timeout(RELEASE_TIMEOUT, registrar.stop()).await;
    registrar.metrics.shadow_count()
}
