//! `/metrics`. Its labels are networks, links and routes, and never sources.

use std::{sync::Arc, time::Duration};

use axum::{
    Extension,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts,
    Registry, TextEncoder,
};

use super::access::{Caller, ROUTES};
use crate::{control::LinkView, wire::pb};

/// Of each network, in order of id.
const MAX_LINKS: usize = 10_000;
const SECONDS: [f64; 10] = [1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];

/// A name, its help, and how to read it. `None` leaves the series out.
type Gauge<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

const OF_NETWORKS: &[Gauge<pb::NetworkStatus>] = &[
    ("gap", "The proven duality gap. Absent while a source is private.", |n| n.progress?.gap),
    ("residual", "What stands in for the gap while a source is private.", |n| n.progress?.residual),
    ("utility", "The sum of utilities, less congestion costs.", |n| n.progress?.utility),
    ("rounds", "Rounds of the method since the last change.", |n| Some(n.progress?.rounds as f64)),
    ("optimal", "1 if the method is at rest within its tolerance.", |n| {
        flag(n.phase() == pb::Phase::Optimal)
    }),
    ("gave_up", "1 if the method has diverged or run out of rounds.", |n| {
        flag(matches!(n.phase(), pb::Phase::RoundLimit | pb::Phase::Diverged))
    }),
    ("links", "Links.", |n| Some(n.links as f64)),
    ("sources", "Sources, standing and leased.", |n| Some(n.sources as f64)),
    ("leases", "Leases, displaced ones included.", |n| Some(n.leases as f64)),
    ("absent_leases", "Leases whose clients are not back since a takeover.", |n| {
        Some(n.absent_leases as f64)
    }),
    ("overcommitted_links", "Links whose cuts are not yet acknowledged.", |n| {
        Some(n.overcommitted_links as f64)
    }),
    ("links_with_shrunk_floors", "Links whose floors do not fit.", |n| {
        Some(n.links_with_shrunk_floors as f64)
    }),
    ("stale_links", "Links whose agents are silent.", |n| Some(n.stale_links as f64)),
    ("store_failing", "1 if the last write failed, so that changes are refused.", |n| {
        flag(n.store_failing)
    }),
];

const OF_LINKS: &[Gauge<LinkView>] = &[
    ("link_price", "In utility per unit of rate.", |l| Some(l.price)),
    ("link_capacity", "In the network's unit.", |l| Some(l.link.capacity)),
    (
        "link_utilization_ratio",
        "Grants and background traffic, over capacity. Absent if the link is down.",
        |l| (l.link.capacity > 0.0).then(|| (l.load + l.background) / l.link.capacity),
    ),
];

fn flag(holds: bool) -> Option<f64> {
    Some(holds.into())
}

/// What is counted as it happens. The rest is read from the networks at each scrape.
pub(super) struct Metrics {
    pub store_up: IntGauge,
    calls: HistogramVec,
    failed_calls: IntCounterVec,
    /// The series of those two, in the order of [`ROUTES`].
    by_route: Vec<(Histogram, IntCounter)>,
    writes: Histogram,
    failed_writes: IntCounter,
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("shadowprice")
}

impl Default for Metrics {
    fn default() -> Self {
        let timing = |name, help| HistogramOpts::from(options(name, help)).buckets(SECONDS.into());
        let build = || -> prometheus::Result<_> {
            Ok(Self {
                store_up: IntGauge::with_opts(options(
                    "store_up",
                    "1 if the database answered when last asked.",
                ))?,
                calls: HistogramVec::new(
                    timing(
                        "request_duration_seconds",
                        "To the reply, or to the start of a stream.",
                    ),
                    &["route"],
                )?,
                failed_calls: IntCounterVec::new(
                    options("request_failures_total", "Requests that were refused or failed."),
                    &["route"],
                )?,
                by_route: Vec::new(),
                writes: Histogram::with_opts(timing(
                    "store_write_duration_seconds",
                    "Transactions that store changes.",
                ))?,
                failed_writes: IntCounter::with_opts(options(
                    "store_write_failures_total",
                    "Those of them that failed.",
                ))?,
            })
        };
        let mut metrics = build().expect("the names above are valid");
        let series = |(path, _): &(&str, _)| {
            (
                metrics.calls.with_label_values(&[path]),
                metrics.failed_calls.with_label_values(&[path]),
            )
        };
        metrics.by_route = ROUTES.iter().map(series).collect();
        metrics
    }
}

impl Metrics {
    pub fn observe_call(&self, route: usize, failed: bool, time: Duration) {
        let (times, failures) = &self.by_route[route];
        times.observe(time.as_secs_f64());
        if failed {
            failures.inc();
        }
    }

    pub fn observe_write(&self, failed: bool, time: Duration) {
        self.writes.observe(time.as_secs_f64());
        self.failed_writes.inc_by(failed.into());
    }
}

pub(super) async fn scrape(Extension(caller): Extension<Arc<Caller>>) -> Response {
    let mut networks = Vec::new();
    for handle in caller
        .networks
        .names()
        .iter()
        .filter(|name| caller.may_see(name))
        .filter_map(|name| caller.networks.running(name))
    {
        let read = handle.call(|live| {
            Ok((live.status(), live.operator.links_after("").take(MAX_LINKS).collect()))
        });
        networks.extend(read.await);
    }
    match tokio::task::block_in_place(|| render(&caller, &networks)) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

fn render(
    caller: &Caller,
    networks: &[(pb::NetworkStatus, Vec<LinkView>)],
) -> prometheus::Result<String> {
    let (registry, server) = (Registry::new(), &caller.networks);
    registry.register(Box::new(server.metrics.store_up.clone()))?;
    registry.register(Box::new(server.metrics.calls.clone()))?;
    registry.register(Box::new(server.metrics.failed_calls.clone()))?;
    registry.register(Box::new(server.metrics.writes.clone()))?;
    registry.register(Box::new(server.metrics.failed_writes.clone()))?;
    let gauge = |name, help, labels: &[&str]| {
        let gauge = GaugeVec::new(options(name, help), labels)?;
        registry.register(Box::new(gauge.clone())).map(|()| gauge)
    };

    let known = server.names().iter().filter(|name| caller.may_see(name)).count();
    for (name, help, count) in [
        ("connections", "Open connections.", server.connections.used()),
        ("streams", "Open streams.", server.streams.used()),
        ("max_leases", "The most leases that this server takes.", server.limits.max_leases),
        ("networks_known", "Networks in the database.", known),
        ("networks_owned", "Networks that this server runs.", networks.len()),
    ] {
        gauge(name, help, &[])?.with_label_values::<&str>(&[]).set(count as f64);
    }
    for &(name, help, read) in OF_NETWORKS {
        let gauge = gauge(name, help, &["network"])?;
        for (status, _) in networks {
            read(status)
                .into_iter()
                .for_each(|value| gauge.with_label_values(&[&status.name]).set(value));
        }
    }
    for &(name, help, read) in OF_LINKS {
        let gauge = gauge(name, help, &["network", "link"])?;
        for (network, link) in networks
            .iter()
            .flat_map(|(status, links)| links.iter().map(|link| (&*status.name, link)))
        {
            read(link)
                .into_iter()
                .for_each(|value| gauge.with_label_values(&[network, &link.link.id]).set(value));
        }
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}
