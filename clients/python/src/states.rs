//! What the client reports, as the dictionaries from which `shadowprice._states` makes its classes.

use std::collections::BTreeMap;

use pyo3::prelude::*;
use shadowprice::client::{Grant, LinkState, PathGrant, SourceState};

#[derive(IntoPyObject)]
pub struct GrantFields {
    revision: u64,
    rate: f64,
    price: f64,
    floor: f64,
    paths: Vec<PathFields>,
    raise_pending: bool,
    blocked: bool,
    lending: bool,
    expired: bool,
    group: Option<String>,
    priority: i32,
}

#[derive(IntoPyObject)]
struct PathFields {
    links: Vec<String>,
    rate: f64,
    price: f64,
    uses: BTreeMap<String, f64>,
}

impl From<Grant> for GrantFields {
    fn from(grant: Grant) -> Self {
        let Grant {
            revision,
            rate,
            price,
            floor,
            raise_pending,
            blocked,
            lending,
            expired,
            priority,
            ..
        } = grant;
        let path =
            |PathGrant { links, rate, price, uses, .. }| PathFields { links, rate, price, uses };
        let (paths, group) = (grant.paths.into_iter().map(path).collect(), grant.group);
        Self {
            revision,
            rate,
            price,
            floor,
            paths,
            raise_pending,
            blocked,
            lending,
            expired,
            group,
            priority,
        }
    }
}

#[derive(IntoPyObject)]
pub struct LinkFields {
    id: String,
    capacity: f64,
    unit: Option<String>,
    load: f64,
    background: f64,
    price: f64,
}

impl From<LinkState> for LinkFields {
    fn from(LinkState { id, capacity, unit, load, background, price, .. }: LinkState) -> Self {
        Self { id, capacity, unit, load, background, price }
    }
}

#[derive(IntoPyObject)]
pub struct SourceFields {
    id: String,
    group: Option<String>,
    rate: f64,
    used_rate: Option<f64>,
    price: f64,
}

impl From<SourceState> for SourceFields {
    fn from(SourceState { id, group, rate, used_rate, price, .. }: SourceState) -> Self {
        Self { id, group, rate, used_rate, price }
    }
}
