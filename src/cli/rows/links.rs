//! Links, with their loads and prices.

use std::io;

use serde::Serialize;

use super::those_that_hold;
use crate::{
    cli::output,
    formats::quantity::{show, significant},
    wire::pb,
};

#[derive(Serialize)]
pub(in crate::cli) struct LinkRow {
    pub id: String,
    pub capacity: f64,
    /// It is `None` if the link is counted in the network's unit.
    pub unit: Option<String>,
    pub load: f64,
    pub price: f64,
    /// With several priorities, the one whose price this is.
    pub price_priority: Option<i32>,
    #[serde(flatten)]
    pub live: Option<LiveLink>,
}

#[derive(Serialize)]
pub(in crate::cli) struct LiveLink {
    pub background: f64,
    pub overcommitted: bool,
    pub floors_shrunk: bool,
    pub raises_frozen: bool,
    pub has_agent: bool,
    pub stale: bool,
}

impl From<pb::LinkState> for LinkRow {
    fn from(state: pb::LinkState) -> Self {
        let pb::LinkState {
            background,
            overcommitted,
            floors_shrunk,
            raises_frozen,
            has_agent,
            stale,
            ..
        } = state;
        let live =
            LiveLink { background, overcommitted, floors_shrunk, raises_frozen, has_agent, stale };
        let pb::Link { id, capacity, unit, .. } = state.link.unwrap_or_default();
        Self {
            id,
            capacity,
            unit,
            load: state.load,
            price: state.price,
            price_priority: state.price_priority,
            live: Some(live),
        }
    }
}

impl LinkRow {
    /// Shows a load on this link, in its own unit or else the network's.
    pub fn show(&self, load: f64, network_unit: &str) -> String {
        show(load, self.unit.as_deref().unwrap_or(network_unit))
    }

    pub fn notes(&self, unit: &str) -> String {
        let priced = format!("price for priority {}", self.price_priority.unwrap_or_default());
        let mut notes =
            vec![(self.capacity == 0.0, "down"), (self.price_priority.is_some(), &priced)];
        let Some(live) = &self.live else { return those_that_hold(&notes) };
        let background = format!("{} background", self.show(live.background, unit));
        notes.extend([
            (live.overcommitted, "overcommitted"),
            (live.floors_shrunk, "floors shrunk"),
            (live.raises_frozen, "waiting for clients to return"),
            (live.has_agent && !live.stale, "agent"),
            (live.stale, "stale"),
            (live.background > 0.0, &background),
        ]);
        those_that_hold(&notes)
    }
}

pub(in crate::cli) fn print_links(links: &[LinkRow], unit: &str) -> io::Result<()> {
    let rows = links.iter().map(|link| {
        let share = 100.0 * link.load / link.capacity;
        [
            link.id.clone(),
            link.show(link.capacity, unit),
            link.show(link.load, unit),
            if link.capacity > 0.0 { format!("{share:.0}%") } else { "-".into() },
            significant(link.price),
            link.notes(unit),
        ]
    });
    output::table(["LINK", "CAPACITY", "LOAD", "USE", "PRICE", ""], rows)
}
