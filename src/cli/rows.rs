//! Links and sources as the commands print them. The field names are the JSON keys.

use std::io;

use serde::Serialize;

use super::output;
use crate::formats::quantity::{show, significant};

#[derive(Serialize)]
pub(super) struct LinkRow {
    pub id: String,
    pub capacity: f64,
    pub load: f64,
    pub price: f64,
    #[serde(flatten)]
    pub live: Option<LiveLink>,
}

#[derive(Serialize)]
pub(super) struct LiveLink {
    pub background: f64,
    pub overcommitted: bool,
    pub floors_shrunk: bool,
    pub raises_frozen: bool,
    pub has_agent: bool,
    pub stale: bool,
}

#[derive(Serialize)]
pub(super) struct SourceRow {
    pub id: String,
    pub rate: f64,
    pub path_rates: Vec<f64>,
    pub price: f64,
    pub iterate: f64,
    pub blocked: bool,
    pub paths: Vec<Vec<String>>,
    #[serde(flatten)]
    pub live: Option<LiveSource>,
}

#[derive(Serialize)]
pub(super) struct LiveSource {
    pub target_rate: f64,
    pub used_rate: Option<f64>,
    pub standing: bool,
    pub leased: bool,
    pub raise_pending: bool,
}

impl LinkRow {
    pub fn notes(&self, unit: &str) -> String {
        let mut notes = vec![(self.capacity == 0.0, "down")];
        let Some(live) = &self.live else { return those_that_hold(&notes) };
        let background = format!("{} background", show(live.background, unit));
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

impl SourceRow {
    fn notes(&self, unit: &str) -> String {
        let mut notes = vec![(self.blocked, "blocked")];
        let Some(live) = &self.live else { return those_that_hold(&notes) };
        let rising = format!("rising to {}", show(live.target_rate, unit));
        notes.extend([
            (live.standing, "standing"),
            (live.leased, "leased"),
            (live.raise_pending, &rising),
        ]);
        those_that_hold(&notes)
    }
}

fn those_that_hold(notes: &[(bool, &str)]) -> String {
    notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| *note).collect::<Vec<_>>().join(", ")
}

pub(super) fn print_links(links: &[LinkRow], unit: &str) -> io::Result<()> {
    let rows = links.iter().map(|link| {
        let share = 100.0 * link.load / link.capacity;
        [
            link.id.clone(),
            show(link.capacity, unit),
            show(link.load, unit),
            if link.capacity > 0.0 { format!("{share:.0}%") } else { "-".into() },
            significant(link.price),
            link.notes(unit),
        ]
    });
    output::table(["LINK", "CAPACITY", "LOAD", "USE", "PRICE", ""], rows)
}

pub(super) fn print_sources(sources: &[SourceRow], unit: &str) -> io::Result<()> {
    let rows = sources.iter().map(|source| {
        let in_use = source.path_rates.iter().filter(|&&rate| rate > 1e-3 * source.rate).count();
        [
            source.id.clone(),
            show(source.rate, unit),
            significant(source.price),
            format!("{in_use} of {}", source.paths.len()),
            source.notes(unit),
        ]
    });
    output::table(["SOURCE", "RATE", "PRICE", "PATHS", ""], rows)
}
