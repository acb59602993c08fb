//! What the gateway counts. A group has series only while it has a lease, so strangers cannot multiply them.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use prometheus::{Counter, CounterVec, IntGauge, Opts, Registry, TextEncoder};

use super::{key::Key, question::Denial};
use crate::client::ShadowCount;

const ALLOWED: &str = "allowed";
const OVER_QUOTA: &str = "over_quota";
const WOULD_DENY: &str = "would_deny";
const OTHER_DENIALS: [&str; 4] = ["unknown_group", "crowded", "unavailable", "malformed"];

pub(super) struct Metrics {
    registry: Registry,
    totals: CounterVec,
    /// The series of `totals` that nearly every request adds to.
    common: Outcomes,
    by_group: CounterVec,
    groups: IntGauge,
    series: Mutex<HashMap<Key, Weak<Series>>>,
}

struct Outcomes {
    allowed: Counter,
    over_quota: Counter,
    would_deny: Counter,
}

impl Outcomes {
    fn new(counter: impl Fn(&'static str) -> Counter) -> Self {
        Self {
            allowed: counter(ALLOWED),
            over_quota: counter(OVER_QUOTA),
            would_deny: counter(WOULD_DENY),
        }
    }
}

/// The series of one group. They go when the last of its leases does.
pub(super) struct Series {
    metrics: Arc<Metrics>,
    key: Key,
    outcomes: Outcomes,
}

impl Metrics {
    pub fn new() -> Arc<Self> {
        Self::build().expect("the names of the metrics are valid").into()
    }

    fn build() -> prometheus::Result<Self> {
        let options = |name, help| Opts::new(name, help).namespace("shadowprice_gateway");
        let totals =
            CounterVec::new(options("requests_total", "Requests, by outcome."), &["outcome"])?;
        let by_group = CounterVec::new(
            options("group_requests_total", "The same, for each group that has a lease."),
            &["network", "group", "outcome"],
        )?;
        let groups = IntGauge::with_opts(options("groups", "Groups that have a lease."))?;
        let registry = Registry::new();
        registry.register(Box::new(totals.clone()))?;
        registry.register(Box::new(by_group.clone()))?;
        registry.register(Box::new(groups.clone()))?;
        OTHER_DENIALS.iter().for_each(|outcome| _ = totals.with_label_values(&[outcome]));
        let common = Outcomes::new(|outcome| totals.with_label_values(&[outcome]));
        Ok(Self { registry, totals, common, by_group, groups, series: Mutex::default() })
    }

    fn known_series(&self) -> MutexGuard<'_, HashMap<Key, Weak<Series>>> {
        self.series.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn series(self: &Arc<Self>, key: &Key) -> Arc<Series> {
        let mut known = self.known_series();
        known.get(key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let counter =
                |outcome| self.by_group.with_label_values(&[&*key.network, &key.group, outcome]);
            let outcomes = Outcomes::new(counter);
            let series = Arc::new(Series { metrics: self.clone(), key: key.clone(), outcomes });
            known.insert(key.clone(), Arc::downgrade(&series));
            series
        })
    }

    pub fn count(&self, series: Option<&Series>, denial: Option<&Denial>, requests: f64) {
        let both = std::iter::once(&self.common).chain(series.map(|series| &series.outcomes));
        let [unknown, crowded, unavailable, malformed] = OTHER_DENIALS;
        let outcome = match denial {
            None => return both.for_each(|it| it.allowed.inc_by(requests)),
            Some(Denial::OverQuota { .. }) => {
                return both.for_each(|it| it.over_quota.inc_by(requests));
            }
            Some(Denial::UnknownGroup) => unknown,
            Some(Denial::Crowded) => crowded,
            Some(Denial::Unavailable) => unavailable,
            Some(Denial::Malformed(_)) => malformed,
        };
        self.totals.with_label_values(&[outcome]).inc_by(requests);
    }

    /// Counts requests that a shadow has allowed, and that were over their quota.
    pub fn count_in_shadow(&self, series: &Series, requests: f64) {
        [&self.common, &series.outcomes].iter().for_each(|it| it.would_deny.inc_by(requests));
    }

    pub fn shadow_count(&self) -> ShadowCount {
        let others =
            OTHER_DENIALS.iter().map(|outcome| self.totals.with_label_values(&[outcome]).get());
        let others: f64 = others.sum();
        ShadowCount {
            passed: self.common.allowed.get() + others,
            held_back: self.common.would_deny.get() + others,
        }
    }

    pub fn render(&self) -> prometheus::Result<String> {
        self.groups.set(self.known_series().len() as i64);
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

impl Drop for Series {
    fn drop(&mut self) {
        let (Key { network, group }, mut known) = (&self.key, self.metrics.known_series());
        // Another lease may have come since the last reference to this went.
        if known.get(&self.key).is_some_and(|series| series.strong_count() == 0) {
            known.remove(&self.key);
            for outcome in [ALLOWED, OVER_QUOTA, WOULD_DENY] {
                _ = self.metrics.by_group.remove_label_values(&[&**network, group, outcome]);
            }
        }
    }
}
