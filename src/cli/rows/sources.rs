//! Sources, with their rates.

use std::{collections::BTreeMap, io};

use serde::Serialize;

use super::those_that_hold;
use crate::{
    cli::output::{self, Column},
    formats::quantity::{buys, show, significant},
    wire::pb,
};

#[derive(Serialize)]
pub(in crate::cli) struct SourceRow {
    pub id: String,
    pub rate: f64,
    pub path_rates: Vec<f64>,
    pub price: f64,
    pub iterate: f64,
    pub blocked: bool,
    pub paths: Vec<Vec<String>>,
    pub group: Option<String>,
    /// This and the uses are those in force, whether stated or inherited.
    pub priority: i32,
    pub uses: BTreeMap<String, f64>,
    #[serde(flatten)]
    pub live: Option<LiveSource>,
}

#[derive(Serialize)]
pub(in crate::cli) struct LiveSource {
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
        let pb::Source { id, paths, private, min_rate, group, .. } =
            state.source.unwrap_or_default();
        Self {
            id,
            rate: state.rate,
            path_rates: state.path_rates,
            price: state.price,
            iterate: state.iterate,
            blocked: state.blocked,
            paths: paths.into_iter().map(|path| path.links).collect(),
            group,
            priority: state.priority,
            uses: state.uses,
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

impl SourceRow {
    /// As `--uses` takes them, such as `calls=2 tokens=400`.
    pub fn describe_uses(&self) -> String {
        let uses =
            self.uses.iter().map(|(link, &amount)| format!("{link}={}", significant(amount)));
        uses.collect::<Vec<_>>().join(" ")
    }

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

/// A column for groups, priorities or uses is there only if some source has one.
pub(in crate::cli) fn print_sources(sources: &[SourceRow], unit: &str) -> io::Result<()> {
    let paths = |source: &SourceRow| {
        let in_use = source.path_rates.iter().filter(|&&rate| rate > 1e-3 * source.rate).count();
        format!("{in_use} of {}", source.paths.len())
    };
    let all = || sources.iter();
    output::columns([
        Column::text("SOURCE", all().map(|source| source.id.clone())),
        Column::text("GROUP", all().map(|source| source.group.clone().unwrap_or_default()))
            .unless_all(""),
        Column::numbers("PRIORITY", all().map(|source| source.priority.to_string()))
            .unless_all("0"),
        Column::numbers("RATE", all().map(|source| show(source.rate, unit))),
        Column::numbers(
            "WEIGHT 1 BUYS",
            all().map(|source| if source.blocked { "-".into() } else { buys(source.price, unit) }),
        ),
        Column::numbers("PRICE", all().map(|source| significant(source.price))),
        Column::numbers("PATHS", all().map(paths)),
        Column::text("USES", all().map(SourceRow::describe_uses)).unless_all(""),
        Column::text("", all().map(|source| source.notes(unit))),
    ])
}
