//! How far a network's method has got, and what is amiss.

use std::{collections::BTreeMap, fmt, io};

use serde::Serialize;

use crate::{
    cli::output::{self, count},
    formats::quantity::significant,
    wire::{pb, read_duration},
};

#[derive(Serialize)]
pub(in crate::cli) struct StatusRow {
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
    pub budget_residual: Option<f64>,
    pub priorities: Vec<PriorityRow>,
    pub links: u64,
    pub groups: u64,
    pub sources: u64,
    pub leases: u64,
    pub lease_seconds: f64,
    pub absent_leases: u64,
    pub overcommitted_links: u64,
    pub links_with_shrunk_floors: u64,
    pub stale_links: u64,
    pub overrides: u64,
    pub store_failing: bool,
    pub analysis: BTreeMap<String, f64>,
    pub warnings: Vec<String>,
}

/// The sources of one priority, in a network that has several.
#[derive(Serialize)]
pub(in crate::cli) struct PriorityRow {
    pub priority: i32,
    pub sources: u64,
    pub gap: Option<f64>,
    pub budget_residual: Option<f64>,
}

impl From<pb::PriorityStatus> for PriorityRow {
    fn from(pb::PriorityStatus { priority, sources, progress }: pb::PriorityStatus) -> Self {
        let pb::Progress { gap, budget_residual, .. } = progress.unwrap_or_default();
        Self { priority, sources, gap, budget_residual }
    }
}

impl fmt::Display for PriorityRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "priority {}: {}", self.priority, count(self.sources, "source"))?;
        self.gap.map_or(Ok(()), |gap| write!(f, ", gap {gap:.1e}"))
    }
}

/// Whether the groups' budgets are a reason why a method gave up. Their residual may be ten times the
/// tolerance, and has to be smaller where a rate is sensitive to it. So they are also the reason if
/// all else has settled.
pub(in crate::cli) fn are_budgets_unsettled(
    residual: f64,
    tolerance: f64,
    is_rest_settled: bool,
) -> bool {
    residual > 10.0 * tolerance || is_rest_settled
}

impl From<pb::NetworkStatus> for StatusRow {
    fn from(status: pb::NetworkStatus) -> Self {
        let phase = match status.phase() {
            pb::Phase::Converging | pb::Phase::Unspecified => "converging",
            pb::Phase::Optimal => "optimal",
            pb::Phase::RoundLimit => "round_limit",
            pb::Phase::Diverged => "diverged",
        };
        let pb::Progress { rounds, gap, utility, residual, budget_residual } =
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
            budget_residual,
            priorities: status.priorities.into_iter().map(Into::into).collect(),
            links: status.links,
            groups: status.groups,
            sources: status.sources,
            leases: status.leases,
            lease_seconds: read_duration(status.lease).as_secs_f64(),
            absent_leases: status.absent_leases,
            overcommitted_links: status.overcommitted_links,
            links_with_shrunk_floors: status.links_with_shrunk_floors,
            stale_links: status.stale_links,
            overrides: status.overrides,
            store_failing: status.store_failing,
            analysis: status.analysis,
            warnings: status.warnings,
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
        let is_rest_settled = self.distance().1 <= self.tolerance && self.furthest_source.is_none();
        let budgets = self.budget_residual.filter(|&residual| {
            self.status == "round_limit"
                && are_budgets_unsettled(residual, self.tolerance, is_rest_settled)
        });
        counted
            .map(|(number, noun, trouble)| format!("{} {trouble}", count(number, noun)))
            .chain(store)
            .chain(budgets.map(|_| "the groups' budgets have not settled".into()))
            .chain(
                self.furthest_source
                    .iter()
                    .map(|id| format!("source {id:?} is furthest from its optimal rate")),
            )
            .chain(self.warnings.clone())
    }
}

pub(in crate::cli) fn print_analysis(facts: &BTreeMap<String, f64>) -> io::Result<()> {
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
