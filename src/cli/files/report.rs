//! The result of `solve`, as text and as JSON. The field names are the JSON keys.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    time::Duration,
};

use serde::Serialize;

use super::{source_rows::SourceRows, timed};
use crate::{
    algorithm::{Algorithm, Solution, summarise},
    cli::{
        output,
        rows::{self, GroupRow, LinkRow, PriorityRow},
    },
    control::GroupView,
    formats::quantity::significant,
    model::{Id, Network, Priority},
    wire::pb,
};

#[derive(Serialize)]
pub(super) struct Report<'a> {
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    furthest_source: Option<&'a str>,
    algorithm: &'a str,
    unit: &'a str,
    rounds: u64,
    gap: Option<f64>,
    residual: Option<f64>,
    budget_residual: Option<f64>,
    priorities: Vec<PriorityRow>,
    utility: f64,
    solve_seconds: f64,
    analysis: BTreeMap<String, f64>,
    pub warnings: Vec<String>,
    /// [`Self::print_json`] adds them.
    #[serde(skip)]
    sources: SourceRows<'a>,
    groups: Vec<GroupRow>,
    links: Vec<LinkRow>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    agents: Vec<AgentRow<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    constraints: Vec<ConstraintRow<'a>>,
}

#[derive(Serialize)]
struct AgentRow<'a> {
    id: &'a str,
    value: Vec<f64>,
    iterate: Vec<f64>,
    average: Option<Vec<f64>>,
}

#[derive(Serialize)]
struct ConstraintRow<'a> {
    id: &'a str,
    value: f64,
    bound: f64,
    price: f64,
}

fn group_rows(network: &Network, Solution { problem, result, .. }: &Solution) -> Vec<GroupRow> {
    if network.groups.is_empty() {
        return Vec::new();
    }
    let summaries = summarise(&**problem, &problem.tree, problem, result, None);
    let link_id = |index: usize| network.links.get(index).map(|link| link.id.clone());
    let views = GroupView::all(&problem.tree, &network.groups, &summaries, link_id);
    let row = |view| {
        let mut row = GroupRow::from(pb::GroupState::of(view, false));
        row.live = None;
        row
    };
    views.into_iter().map(row).collect()
}

impl<'a> Report<'a> {
    pub fn of(
        network: &'a Network,
        algorithm: &'a Algorithm,
        solution: &'a Solution,
        time: Duration,
    ) -> Self {
        let Solution { outcome, furthest, result, analysis, detail, .. } = solution;
        let agents = network.coupling.agents.iter().zip(detail.agents.clone());
        let agents = agents.map(|(agent, decision)| AgentRow {
            id: &agent.id,
            value: decision.value,
            iterate: decision.iterate,
            average: decision.average,
        });
        let constraints = network.coupling.constraints.iter().zip(&detail.constraints);
        let constraints = constraints.map(|(row, &(value, price))| ConstraintRow {
            id: &row.id,
            value,
            bound: row.bound,
            price,
        });
        let links = network.links.iter().enumerate().map(|(index, link)| LinkRow {
            id: link.id.to_string(),
            capacity: link.capacity,
            load: result.loads[index],
            unit: link.unit.as_ref().map(Id::to_string),
            price: result.estimate.prices[index],
            price_priority: result.priority_of_price(index).map(Priority::get),
            live: None,
        });
        let priorities = result.tiers.iter().map(|tier| PriorityRow {
            priority: tier.priority.get(),
            sources: tier.sources as u64,
            gap: Some(tier.progress.gap),
            budget_residual: tier.progress.budget_residual,
        });
        Self {
            status: timed::status(outcome),
            furthest_source: furthest.map(|furthest| &*network.sources[furthest.source].id),
            algorithm: &algorithm.choice().algorithm,
            unit: &network.unit,
            rounds: result.progress.rounds,
            gap: timed::proven_gap(&result.progress),
            residual: result.progress.residual,
            budget_residual: result.progress.budget_residual,
            priorities: priorities.collect(),
            utility: result.progress.utility,
            solve_seconds: time.as_secs_f64(),
            analysis: analysis.facts.clone(),
            warnings: analysis.warnings.clone(),
            sources: SourceRows { network, solution },
            groups: group_rows(network, solution),
            links: links.collect(),
            agents: agents.collect(),
            constraints: constraints.collect(),
        }
    }

    pub fn print_json(&self) -> io::Result<()> {
        let (rest, mut out) = (serde_json::to_string(self)?, io::stdout().lock());
        write!(out, r#"{},"sources":"#, rest.strip_suffix('}').unwrap_or(&rest))?;
        self.sources.write_json(&mut out)?;
        writeln!(out, "}}")
    }

    pub fn print(&self) -> io::Result<()> {
        if self.agents.is_empty() || !self.links.is_empty() {
            rows::print_sources(&self.sources.all(), self.unit)?;
            output::line("")?;
            if !self.groups.is_empty() {
                rows::print_groups(&self.groups, self.unit)?;
                output::line("")?;
            }
            rows::print_links(&self.links, self.unit)?;
        }
        if !self.agents.is_empty() {
            output::line("")?;
            output::table(
                ["AGENT", "VALUE"],
                self.agents.iter().map(|agent| [agent.id.into(), output::vector(&agent.value)]),
            )?;
        }
        if !self.constraints.is_empty() {
            let cells = |row: &ConstraintRow<'_>| {
                [
                    row.id.into(),
                    significant(row.value),
                    significant(row.bound),
                    significant(row.price),
                    String::new(),
                ]
            };
            output::line("")?;
            output::table(
                ["CONSTRAINT", "VALUE", "BOUND", "PRICE", ""],
                self.constraints.iter().map(cells),
            )?;
        }
        rows::print_analysis(&self.analysis)?;
        output::line("")?;
        self.priorities.iter().try_for_each(output::line)?;
        let budgets = self.budget_residual.map(|left| format!(", budget residual {left:.1e}"));
        output::line(format_args!(
            "{}: utility {}, {} {:.1e}{}, after {} of {} in {:.1?}",
            self.status,
            significant(self.utility),
            if self.gap.is_some() { "gap" } else { "residual" },
            self.gap.or(self.residual).unwrap_or_default(),
            budgets.unwrap_or_default(),
            output::count(self.rounds, "round"),
            self.algorithm,
            Duration::from_secs_f64(self.solve_seconds),
        ))
    }
}
