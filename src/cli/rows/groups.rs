//! Groups, each with its rate and what holds it there.

use std::io;

use serde::Serialize;

use super::{overrides::NextChangeRow, those_that_hold};
use crate::{
    cli::output::{self, Column},
    formats::quantity::{show, significant},
    wire::pb::{self, group_state::Rule},
};

/// `GroupState` in `model.proto` describes the fields.
#[derive(Serialize)]
pub(in crate::cli) struct GroupRow {
    pub id: String,
    pub rate: f64,
    pub sources: u64,
    pub share: f64,
    pub weight: f64,
    pub max_rate: Option<f64>,
    pub priority: i32,
    pub open: bool,
    pub listed: bool,
    pub rule: &'static str,
    #[serde(skip)]
    reason: String,
    pub bottleneck_link: Option<String>,
    pub bottleneck_group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load: Option<f64>,
    #[serde(flatten)]
    pub live: Option<LiveGroup>,
}

#[derive(Serialize)]
pub(in crate::cli) struct LiveGroup {
    pub held_rate: f64,
    pub overcommitted: bool,
    overridden: bool,
    next_change: Option<NextChangeRow>,
}

/// A link whose load is shown by group.
#[derive(Serialize)]
pub(in crate::cli) struct LinkUsers {
    pub id: String,
    pub unit: String,
    /// Of all sources, with a group or without.
    pub load: f64,
}

impl From<pb::GroupState> for GroupRow {
    fn from(state: pb::GroupState) -> Self {
        let limit = match &*state.bottleneck_group {
            "" if state.bottleneck_link.is_empty() => "its links".into(),
            "" => state.bottleneck_link.clone(),
            group => format!("the max_rate of {group}"),
        };
        let (rule, reason) = match state.rule() {
            Rule::Idle => ("idle", "idle".into()),
            Rule::Satisfied if state.bottleneck_group.is_empty() => {
                ("satisfied", "has all that it wants".into())
            }
            Rule::Satisfied => ("satisfied", format!("has all that it wants, within {limit}")),
            Rule::Floor => ("floor", "has its floors, which take its whole budget".into()),
            Rule::NoRoom => ("no_room", format!("{limit} has no room")),
            Rule::Priority => ("priority", format!("higher priorities take {limit}")),
            Rule::Share => ("share", format!("has its share of {limit}")),
            Rule::Cap => ("cap", "has its max_rate".into()),
            Rule::Unspecified => ("unknown", String::new()),
        };
        let pb::GroupState { held_rate, overcommitted, overridden, .. } = state;
        let pb::Group { id, weight, max_rate, open, schedule, .. } =
            state.group.unwrap_or_default();
        let next_change = state.next_change.map(|next| NextChangeRow::of(next, &schedule));
        Self {
            id,
            rate: state.rate,
            sources: state.sources,
            share: state.share,
            weight: weight.unwrap_or(1.0),
            max_rate,
            priority: state.priority,
            open,
            listed: state.listed,
            rule,
            reason,
            bottleneck_link: Some(state.bottleneck_link).filter(|id| !id.is_empty()),
            bottleneck_group: Some(state.bottleneck_group).filter(|id| !id.is_empty()),
            load: state.load,
            live: Some(LiveGroup { held_rate, overcommitted, overridden, next_change }),
        }
    }
}

impl GroupRow {
    /// The last part of its id, indented by its depth.
    fn label(&self) -> String {
        let name = self.id.rsplit('/').next().unwrap_or_default();
        format!("{}{name}", "  ".repeat(self.id.matches('/').count()))
    }

    fn notes(&self) -> String {
        let is_overcommitted = self.live.as_ref().is_some_and(|live| live.overcommitted);
        let is_overridden = self.live.as_ref().is_some_and(|live| live.overridden);
        those_that_hold(&[
            (true, &self.reason),
            (is_overridden, "overridden"),
            (is_overcommitted, "overcommitted"),
        ])
    }
}

/// In order of id alone, `a-b` would come between `a` and `a/b`.
fn as_tree<'a>(groups: impl Iterator<Item = &'a GroupRow>) -> Vec<&'a GroupRow> {
    let mut groups: Vec<_> = groups.collect();
    groups.sort_by(|a, b| a.id.split('/').cmp(b.id.split('/')));
    groups
}

fn percent(share: f64) -> String {
    let decimals = usize::from(share > 0.0 && share < 0.0995);
    format!("{:.decimals$}%", 100.0 * share)
}

pub(in crate::cli) fn print_groups(groups: &[GroupRow], unit: &str) -> io::Result<()> {
    print_table(&as_tree(groups.iter()), GroupRow::label, unit)
}

/// Prints a source's groups from its own outwards, with their whole ids.
pub(in crate::cli) fn print_lineage(groups: &[GroupRow], unit: &str) -> io::Result<()> {
    print_table(&Vec::from_iter(groups), |group| group.id.clone(), unit)
}

fn print_table(groups: &[&GroupRow], label: fn(&GroupRow) -> String, unit: &str) -> io::Result<()> {
    let all = || groups.iter().copied();
    let cap = |group: &GroupRow| group.max_rate.map(|rate| show(rate, unit)).unwrap_or_default();
    let next_change =
        |group: &GroupRow| Some(group.live.as_ref()?.next_change.as_ref()?.describe(unit));
    output::columns([
        Column::text("GROUP", all().map(label)),
        Column::numbers("PRIORITY", all().map(|group| group.priority.to_string())).unless_all("0"),
        Column::numbers("WEIGHT", all().map(|group| significant(group.weight))),
        Column::numbers("MAX RATE", all().map(cap)).unless_all(""),
        Column::numbers("RATE", all().map(|group| show(group.rate, unit))),
        Column::numbers("SHARE", all().map(|group| percent(group.share))),
        Column::numbers("SOURCES", all().map(|group| group.sources.to_string())),
        Column::text("NEXT CHANGE", all().map(|group| next_change(group).unwrap_or_default()))
            .unless_all(""),
        Column::text("", all().map(GroupRow::notes)),
    ])
}

impl LinkUsers {
    /// Prints the groups that have any of the link, and what the sources in no group have.
    pub fn print(&self, groups: &[GroupRow]) -> io::Result<()> {
        let load = |group: &GroupRow| group.load.unwrap_or_default();
        let outermost = groups.iter().filter(|group| !group.id.contains('/'));
        let rest = self.load - outermost.map(load).sum::<f64>();
        let users = as_tree(groups.iter().filter(|group| load(group) > 0.0));
        let users = users.into_iter().map(|group| (group.label(), load(group)));
        let rest = (rest > 1e-9 * self.load).then(|| ("(no group)".into(), rest));
        let rows = users.chain(rest).map(|(label, load)| {
            [label, show(load, &self.unit), percent(load / self.load), String::new()]
        });
        output::table(["GROUP", "LOAD", "SHARE", ""], rows)
    }
}
