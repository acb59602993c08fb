//! What `gateway` is told on its command line.

use std::time::Duration;

use crate::{client::OnExpiry, model::Id};

pub(crate) struct Settings {
    /// The ids of its sources begin with this.
    pub id: String,
    /// The network of a request that names none.
    pub network: Id,
    /// The group of a request whose own is missing or unknown.
    pub default_group: Option<Id>,
    pub max_groups: usize,
    /// How long a request may queue before it is denied.
    pub max_wait: Duration,
    /// For how long a group may save up its rate.
    pub burst: Duration,
    /// How long a group keeps its lease with no traffic.
    pub idle: Duration,
    pub on_expiry: OnExpiry,
    pub is_shadow: bool,
}
