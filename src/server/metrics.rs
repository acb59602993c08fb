//! The metrics that are counted as things happen. Those that are read from the networks at each
//! scrape are in `services::metrics`.

use std::time::Duration;

use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry,
};
use tokio::sync::watch;

/// The bounds of the histograms' buckets, in seconds.
const BUCKETS: [f64; 10] = [1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];

pub(super) struct Metrics {
    store_up: IntGauge,
    /// The same, for the networks to follow. It is true until the database is first asked.
    store_answers: watch::Sender<bool>,
    calls: HistogramVec,
    failed_calls: IntCounterVec,
    /// The series of those two for each route, so that a request need not look up its labels.
    routes: Vec<RouteSeries>,
    writes: Histogram,
    failed_writes: IntCounter,
    restarts: IntCounter,
}

struct RouteSeries {
    durations: Histogram,
    failures: IntCounter,
}

pub(super) fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("shadowprice")
}

impl Metrics {
    /// A route is afterwards known by its position among `routes`.
    pub fn new<'a>(routes: impl Iterator<Item = &'a str>) -> Self {
        Self::build(routes).expect("the names of the metrics are valid")
    }

    fn build<'a>(routes: impl Iterator<Item = &'a str>) -> prometheus::Result<Self> {
        let timing = |name, help| HistogramOpts::from(options(name, help)).buckets(BUCKETS.into());
        let calls =
            timing("request_duration_seconds", "To the reply, or to the start of a stream.");
        let failed_calls =
            options("request_failures_total", "Requests that were refused or failed.");
        let store_up = options("store_up", "1 if the database answered when last asked.");
        let writes = timing("store_write_duration_seconds", "Transactions that store changes.");
        let failed_writes = options("store_write_failures_total", "Those of them that failed.");
        let restarts = options(
            "network_restarts_total",
            "Networks reloaded after a panic, or after the database lost them.",
        );

        let calls = HistogramVec::new(calls, &["route"])?;
        let failed_calls = IntCounterVec::new(failed_calls, &["route"])?;
        let routes = routes.map(|path| RouteSeries {
            durations: calls.with_label_values(&[path]),
            failures: failed_calls.with_label_values(&[path]),
        });
        Ok(Self {
            store_up: IntGauge::with_opts(store_up)?,
            store_answers: watch::Sender::new(true),
            routes: routes.collect(),
            calls,
            failed_calls,
            writes: Histogram::with_opts(writes)?,
            failed_writes: IntCounter::with_opts(failed_writes)?,
            restarts: IntCounter::with_opts(restarts)?,
        })
    }

    pub fn register(&self, registry: &Registry) -> prometheus::Result<()> {
        registry.register(Box::new(self.store_up.clone()))?;
        registry.register(Box::new(self.calls.clone()))?;
        registry.register(Box::new(self.failed_calls.clone()))?;
        registry.register(Box::new(self.restarts.clone()))?;
        registry.register(Box::new(self.writes.clone()))?;
        registry.register(Box::new(self.failed_writes.clone()))
    }

    pub fn observe_call(&self, route: usize, failed: bool, time: Duration) {
        let series = &self.routes[route];
        series.durations.observe(time.as_secs_f64());
        if failed {
            series.failures.inc();
        }
    }

    pub fn observe_write(&self, failed: bool, time: Duration) {
        self.writes.observe(time.as_secs_f64());
        self.failed_writes.inc_by(failed.into());
    }

    pub fn observe_restart(&self) {
        self.restarts.inc();
    }

    /// Returns whether that is news.
    pub fn observe_heartbeat(&self, was_answered: bool) -> bool {
        self.store_up.set(was_answered.into());
        let update = |last: &mut bool| std::mem::replace(last, was_answered) != was_answered;
        self.store_answers.send_if_modified(update)
    }

    /// Whether the database answered when it was last asked.
    pub fn store_answers(&self) -> watch::Receiver<bool> {
        self.store_answers.subscribe()
    }
}
