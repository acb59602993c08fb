//! `/metrics`. Its labels are networks, links, listed groups and routes. Sources, and the subgroups that they
//! open, are too many to be labels.

use std::sync::Arc;

use axum::{
    Extension,
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use prometheus::{GaugeVec, Registry, TextEncoder};

use crate::{
    control::{GroupView, LinkView},
    server::{
        blocking::off_the_workers,
        edge::Caller,
        metrics::{Metrics, options},
    },
    wire::pb,
};

/// Only so many links of each network have series, and as many groups. They are the first in order of id.
const MAX_LABELS: usize = 10_000;

/// A value that is read from a `T` at each scrape.
struct Gauge<T> {
    name: &'static str,
    help: &'static str,
    /// `None` leaves the series out.
    read: fn(&T) -> Option<f64>,
}

const fn gauge<T>(name: &'static str, help: &'static str, read: fn(&T) -> Option<f64>) -> Gauge<T> {
    Gauge { name, help, read }
}

const OF_NETWORKS: &[Gauge<pb::NetworkStatus>] = &[
    gauge("gap", "The proven duality gap. Absent while a source is private.", |n| n.progress?.gap),
    gauge("residual", "What stands in for the gap while a source is private.", |n| {
        n.progress?.residual
    }),
    gauge("budget_residual", "The largest share by which a group's spending is off.", |n| {
        n.progress?.budget_residual
    }),
    gauge("utility", "The sum of utilities, less congestion costs.", |n| n.progress?.utility),
    gauge("rounds", "Rounds of the method since the last change.", |n| {
        Some(n.progress?.rounds as f64)
    }),
    gauge("optimal", "1 if the method is at rest within its tolerance.", |n| {
        flag(n.phase() == pb::Phase::Optimal)
    }),
    gauge("gave_up", "1 if the method has diverged or run out of rounds.", |n| {
        flag(matches!(n.phase(), pb::Phase::RoundLimit | pb::Phase::Diverged))
    }),
    gauge("links", "Links.", |n| Some(n.links as f64)),
    gauge("groups", "Listed groups.", |n| Some(n.groups as f64)),
    gauge("sources", "Sources, standing and leased.", |n| Some(n.sources as f64)),
    gauge("leases", "Leases, displaced ones included.", |n| Some(n.leases as f64)),
    gauge("absent_leases", "Leases whose clients are not back since a takeover.", |n| {
        Some(n.absent_leases as f64)
    }),
    gauge("overcommitted_links", "Links whose cuts are not yet acknowledged.", |n| {
        Some(n.overcommitted_links as f64)
    }),
    gauge("links_with_shrunk_floors", "Links whose floors do not fit.", |n| {
        Some(n.links_with_shrunk_floors as f64)
    }),
    gauge("stale_links", "Links whose agents are silent.", |n| Some(n.stale_links as f64)),
    gauge("overrides", "Overrides in force.", |n| Some(n.overrides as f64)),
    gauge("store_failing", "1 if the database is failing, so that changes are refused.", |n| {
        flag(n.store_failing)
    }),
];

const OF_LINKS: &[Gauge<LinkView>] = &[
    gauge("link_price", "In utility per unit of load.", |l| Some(l.price)),
    gauge("link_capacity", "In the link's own unit, or else the network's.", |l| {
        Some(l.link.capacity)
    }),
    gauge(
        "link_utilization_ratio",
        "Grants and background traffic, over capacity. Absent if the link is down.",
        |l| (l.link.capacity > 0.0).then(|| (l.load + l.background) / l.link.capacity),
    ),
    gauge("link_overridden", "1 while it has an override, and otherwise absent.", |l| {
        l.overridden.then_some(1.0)
    }),
];

const OF_GROUPS: &[Gauge<GroupView>] = &[
    gauge("group_rate", "The sum of the target rates inside it.", |g| Some(g.rate)),
    gauge("group_sources", "Sources inside it, at any depth.", |g| Some(g.sources as f64)),
    gauge("group_max_rate", "Its cap. Absent if it has none.", |g| g.group.max_rate),
    gauge("group_overcommitted", "1 if cuts to its cap are not yet acknowledged.", |g| {
        flag(g.overcommitted)
    }),
    gauge("group_overridden", "1 while it has an override, and otherwise absent.", |g| {
        g.overridden.then_some(1.0)
    }),
];

fn flag(holds: bool) -> Option<f64> {
    Some(holds.into())
}

/// One network at the time of a scrape.
struct Snapshot {
    status: pb::NetworkStatus,
    links: Vec<LinkView>,
    groups: Vec<GroupView>,
}

pub(crate) async fn scrape(
    State(metrics): State<Arc<Metrics>>,
    Extension(caller): Extension<Arc<Caller>>,
) -> Response {
    let mut networks = Vec::new();
    for network in caller.visible_networks().filter_map(|name| caller.networks.running(&name)) {
        let snapshot = network.call(|live| {
            let (network, status) = (live.controller.inspect(), live.status());
            let links = network.links_after("").take(MAX_LABELS).collect();
            let survey = (status.groups > 0).then(|| network.survey_groups(None)).transpose()?;
            Ok((status, links, survey))
        });
        let Ok((status, links, survey)) = snapshot.await else { continue };
        let groups = survey.into_iter().flat_map(|it| off_the_workers(true, || it.finish()).groups);
        let groups =
            groups.filter(|view| view.listed || view.overridden).take(MAX_LABELS).collect();
        networks.push(Snapshot { status, links, groups });
    }
    match tokio::task::block_in_place(|| render(&metrics, &caller, &networks)) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

fn render(metrics: &Metrics, caller: &Caller, networks: &[Snapshot]) -> prometheus::Result<String> {
    let registry = Registry::new();
    metrics.register(&registry)?;
    let register = |name, help, labels: &[&str]| {
        let series = GaugeVec::new(options(name, help), labels)?;
        registry.register(Box::new(series.clone())).map(|()| series)
    };

    let quotas = &caller.quotas;
    for (name, help, count) in [
        ("connections", "Open connections.", quotas.connections.used()),
        ("streams", "Open streams.", quotas.streams.used()),
        ("max_leases", "The most leases that this server takes.", quotas.leases.limit()),
        ("networks_known", "Networks in the database.", caller.visible_networks().count()),
        ("networks_owned", "Networks that this server runs.", networks.len()),
        (
            "outage_ready",
            "1 if grants would go on without the database.",
            caller.networks.is_outage_ready().into(),
        ),
    ] {
        register(name, help, &[])?.with_label_values::<&str>(&[]).set(count as f64);
    }
    for &Gauge { name, help, read } in OF_NETWORKS {
        let series = register(name, help, &["network"])?;
        for Snapshot { status, .. } in networks {
            if let Some(value) = read(status) {
                series.with_label_values(&[&status.name]).set(value);
            }
        }
    }
    for &Gauge { name, help, read } in OF_LINKS {
        let series = register(name, help, &["network", "link"])?;
        for Snapshot { status, links, .. } in networks {
            for view in links {
                if let Some(value) = read(view) {
                    series.with_label_values(&[&*status.name, &view.link.id]).set(value);
                }
            }
        }
    }
    for &Gauge { name, help, read } in OF_GROUPS {
        let series = register(name, help, &["network", "group"])?;
        for Snapshot { status, groups, .. } in networks {
            for (view, value) in groups.iter().filter_map(|view| Some((view, read(view)?))) {
                series.with_label_values(&[&*status.name, &view.group.id]).set(value);
            }
        }
    }
    TextEncoder::new().encode_to_string(&registry.gather())
}
