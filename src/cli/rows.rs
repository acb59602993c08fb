//! Networks, links and sources as the commands print them. The field names are the JSON keys.

use std::{collections::BTreeMap, io};

use serde::Serialize;

use super::output::{self, count};
use crate::{
    formats::quantity::{show, significant},
    wire::{pb, read_duration},
};

#[derive(Serialize)]
pub(super) struct StatusRow {
    pub network: String,
    pub server: Option<String>,
    pub version: u64,
    pub revision: u64,
    pub unit: String,
    pub status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub furthest_source: Option<String>,
    pub algorithm: String,
    pub tolerance: f64,
    pub rounds: u64,
    pub gap: Option<f64>,
    pub utility: Option<f64>,
    pub residual: Option<f64>,
    pub links: u64,
    pub sources: u64,
    pub leases: u64,
    pub lease_seconds: f64,
    pub absent_leases: u64,
    pub overcommitted_links: u64,
    pub links_with_shrunk_floors: u64,
    pub stale_links: u64,
    pub store_failing: bool,
    pub analysis: BTreeMap<String, f64>,
    pub warnings: Vec<String>,
}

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
    pub private: bool,
    pub lending: bool,
    pub raise_pending: bool,
    #[serde(skip)]
    pub has_floor: bool,
}

impl From<pb::NetworkStatus> for StatusRow {
    fn from(status: pb::NetworkStatus) -> Self {
        let phase = match status.phase() {
            pb::Phase::Converging | pb::Phase::Unspecified => "converging",
            pb::Phase::Optimal => "optimal",
            pb::Phase::RoundLimit => "round_limit",
            pb::Phase::Diverged => "diverged",
        };
        let pb::Progress { rounds, gap, utility, residual, .. } =
            status.progress.unwrap_or_default();
        let method = status.method.unwrap_or_default();
        Self {
            network: status.name,
            server: Some(status.server).filter(|url| !url.is_empty()),
            version: status.version,
            revision: status.revision,
            unit: status.unit,
            status: phase,
            furthest_source: Some(status.furthest_source).filter(|id| !id.is_empty()),
            tolerance: method.tolerance(),
            algorithm: method.algorithm,
            rounds,
            gap,
            utility,
            residual,
            links: status.links,
            sources: status.sources,
            leases: status.leases,
            lease_seconds: read_duration(status.lease).as_secs_f64(),
            absent_leases: status.absent_leases,
            overcommitted_links: status.overcommitted_links,
            links_with_shrunk_floors: status.links_with_shrunk_floors,
            stale_links: status.stale_links,
            store_failing: status.store_failing,
            analysis: status.analysis,
            warnings: status.warnings,
        }
    }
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
        let pb::Link { id, capacity, .. } = state.link.unwrap_or_default();
        Self { id, capacity, load: state.load, price: state.price, live: Some(live) }
    }
}

impl From<pb::SourceState> for SourceRow {
    fn from(state: pb::SourceState) -> Self {
        let pb::SourceState {
            target_rate,
            used_rate,
            standing,
            leased,
            lending,
            raise_pending,
            ..
        } = state;
        let pb::Source { id, paths, private, min_rate, .. } = state.source.unwrap_or_default();
        Self {
            id,
            rate: state.rate,
            path_rates: state.path_rates,
            price: state.price,
            iterate: state.iterate,
            blocked: state.blocked,
            paths: paths.into_iter().map(|path| path.links).collect(),
            live: Some(LiveSource {
                target_rate,
                used_rate,
                standing,
                leased,
                private,
                lending,
                raise_pending,
                has_floor: min_rate > 0.0,
            }),
        }
    }
}

impl StatusRow {
    /// The gap, or the residual that stands in for it, with its name.
    pub fn distance(&self) -> (&'static str, f64) {
        self.residual
            .map_or(("gap", self.gap.unwrap_or_default()), |residual| ("residual", residual))
    }

    pub fn troubles(&self) -> impl Iterator<Item = String> {
        let counted = [
            (self.absent_leases, "client", "not back since the restart"),
            (self.overcommitted_links, "link", "overcommitted until cuts are acknowledged"),
            (self.links_with_shrunk_floors, "link", "with floors shrunk to fit"),
            (self.stale_links, "link", "with a silent agent"),
        ];
        let counted = counted.into_iter().filter(|(number, ..)| *number > 0);
        let store =
            self.store_failing.then(|| "the database is failing, so changes are refused".into());
        counted
            .map(|(number, noun, trouble)| format!("{} {trouble}", count(number, noun)))
            .chain(store)
            .chain(
                self.furthest_source
                    .iter()
                    .map(|id| format!("source {id:?} is furthest from its optimal rate")),
            )
            .chain(self.warnings.clone())
    }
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
            (live.private, "private"),
            (
                live.lending,
                if live.has_floor { "lending (its floor stays reserved)" } else { "lending" },
            ),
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

pub(super) fn print_analysis(facts: &BTreeMap<String, f64>) -> io::Result<()> {
    if facts.is_empty() {
        return Ok(());
    }
    // A contraction factor is so near 1 that four digits would show it as 1.
    let show = |name: &str, value: f64| {
        if name.ends_with("contraction") { format!("{value:.12}") } else { significant(value) }
    };
    output::line("")?;
    output::table(
        ["ANALYSIS", ""],
        facts.iter().map(|(name, &value)| [name.clone(), show(name, value)]),
    )
}
