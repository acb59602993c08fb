//! What commands and the dashboard are shown. The protos describe each field.

use std::{sync::Arc, time::Duration};

use super::groups::Limit;
use crate::{
    algorithm::{Analysis, GroupRule, Phase, Progress},
    model::{Id, Link, MethodChoice, NextChange, Priority, Source},
};

#[derive(Clone, Debug)]
pub(crate) struct Status {
    pub revision: u64,
    pub unit: Id,
    pub method: MethodChoice,
    pub term: Duration,
    pub phase: Phase,
    pub furthest_source: Option<Id>,
    pub progress: Progress,
    pub analysis: Arc<Analysis>,
    pub priorities: Vec<PriorityView>,
    pub links: usize,
    pub groups: usize,
    pub sources: usize,
    pub leases: usize,
    pub absent_leases: usize,
    pub overcommitted_links: usize,
    pub links_with_shrunk_floors: usize,
    pub stale_links: usize,
    pub overrides: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PriorityView {
    pub priority: Priority,
    pub sources: usize,
    pub progress: Progress,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LinkView {
    /// With the capacity that it has now.
    pub link: Link,
    /// What clients may be using, and the rates of standing sources that no client holds.
    pub load: f64,
    pub price: f64,
    pub price_priority: Option<Priority>,
    pub floors: f64,
    pub background: f64,
    pub measured_load: Option<f64>,
    pub has_agent: bool,
    pub stale: bool,
    pub overcommitted: bool,
    pub floors_shrunk: bool,
    pub raises_frozen: bool,
    pub overridden: bool,
    pub next_change: Option<NextChange>,
}

/// Selects the sources whose ids contain `text`, in either case, that cross `link`, and that are
/// inside `group`.
#[derive(Default)]
pub(crate) struct SourceFilter {
    pub text: String,
    pub link: Option<Id>,
    pub group: Option<Id>,
    /// Only those that want more than they get.
    pub held_back: bool,
    /// Only those that can have nothing but their floors.
    pub blocked: bool,
}

/// What a new source would find on a path.
pub(crate) struct Quote {
    pub price: f64,
    /// What a newcomer could have with nobody being cut.
    pub spare: f64,
    /// The largest floor that would fit.
    pub reservable: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct SourceView {
    pub source: Arc<Source>,
    pub path_rates: Vec<f64>,
    pub target_rate: f64,
    pub iterate: f64,
    pub price: f64,
    pub used_rate: Option<f64>,
    pub standing: bool,
    pub leased: bool,
    pub lending: bool,
    pub blocked: bool,
    pub raise_pending: bool,
    pub rule: GroupRule,
    pub bottleneck: Option<Limit>,
}
