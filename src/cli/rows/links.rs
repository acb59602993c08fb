//! Links, with their loads and prices.

use std::io;

use serde::Serialize;

use super::{overrides::NextChangeRow, those_that_hold};
use crate::{
    cli::output::{self, Column},
    formats::quantity::{buys, show, significant},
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
    pub overridden: bool,
    next_change: Option<NextChangeRow>,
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
            overridden,
            ..
        } = state;
        let pb::Link { id, capacity, unit, schedule, .. } = state.link.unwrap_or_default();
        let next_change = state.next_change.map(|next| NextChangeRow::of(next, &schedule));
        let live = LiveLink {
            background,
            overcommitted,
            floors_shrunk,
            raises_frozen,
            has_agent,
            stale,
            overridden,
            next_change,
        };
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

    /// What a weight of 1 buys of this link.
    pub fn buys(&self, network_unit: &str) -> String {
        match self.capacity {
            0.0 => "nothing".into(),
            _ => buys(self.price, self.unit.as_deref().unwrap_or(network_unit)),
        }
    }

    /// The coming change, if grants keep to it already.
    pub fn early_cut(&self, network_unit: &str) -> Option<String> {
        let next = self.live.as_ref()?.next_change.as_ref().filter(|next| next.cut_early)?;
        Some(next.describe(self.unit.as_deref().unwrap_or(network_unit)))
    }

    pub fn notes(&self, unit: &str) -> String {
        let priced = format!("price for priority {}", self.price_priority.unwrap_or_default());
        let mut notes =
            vec![(self.capacity == 0.0, "down"), (self.price_priority.is_some(), &priced)];
        let Some(live) = &self.live else { return those_that_hold(&notes) };
        let background = format!("{} background", self.show(live.background, unit));
        notes.extend([
            (live.overridden, "overridden"),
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
    let utilisation = |link: &LinkRow| match link.capacity {
        0.0 => "-".into(),
        capacity => format!("{:.0}%", 100.0 * link.load / capacity),
    };
    let next_change = |link: &LinkRow| {
        Some(
            link.live
                .as_ref()?
                .next_change
                .as_ref()?
                .describe(link.unit.as_deref().unwrap_or(unit)),
        )
    };
    let all = || links.iter();
    output::columns([
        Column::text("LINK", all().map(|link| link.id.clone())),
        Column::numbers("CAPACITY", all().map(|link| link.show(link.capacity, unit))),
        Column::numbers("LOAD", all().map(|link| link.show(link.load, unit))),
        Column::numbers("USE", all().map(utilisation)),
        Column::numbers("WEIGHT 1 BUYS", all().map(|link| link.buys(unit))),
        Column::numbers("PRICE", all().map(|link| significant(link.price))),
        Column::text("NEXT CHANGE", all().map(|link| next_change(link).unwrap_or_default()))
            .unless_all(""),
        Column::text("", all().map(|link| link.notes(unit))),
    ])
}
