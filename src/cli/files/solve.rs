//! `solve`: the engine on a file, with no server.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, BufWriter, Write},
    path::PathBuf,
    time::Duration,
};

use serde::Serialize;

use super::timed::{self, Timed};
use crate::{
    algorithm::{Algorithm, Furthest, Outcome, Progress, Solution},
    cli::{
        Failure,
        input::{self, MethodFlags},
        output,
        rows::{self, LinkRow, SourceRow},
    },
    formats::quantity::significant,
    model::{Id, Network},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    method: MethodFlags,
    /// Give up after this many rounds
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    max_rounds: u64,
    /// Write the gap and the utility, round by round, to this file
    #[arg(long, value_name = "CSV")]
    trace: Option<PathBuf>,
}

#[derive(Serialize)]
struct Report<'a> {
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    furthest_source: Option<&'a str>,
    algorithm: &'a str,
    unit: &'a str,
    rounds: u64,
    gap: Option<f64>,
    residual: Option<f64>,
    utility: f64,
    solve_seconds: f64,
    analysis: BTreeMap<String, f64>,
    warnings: Vec<String>,
    sources: Vec<SourceRow>,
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

pub(super) fn run(args: Args, json: bool) -> Result<(), Failure> {
    let network = input::network_file(&args.file)?;
    let algorithm = Algorithm::new(&args.method.over(network.method.clone()))?;
    let trace_file = args
        .trace
        .as_deref()
        .map(|path| input::create_beside("--trace", path, &args.file))
        .transpose()?;

    let Timed { solution, trace, time } = timed::solve(&network, &algorithm, args.max_rounds)?;
    let report = Report::of(&network, &algorithm, &solution, time);
    report.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));

    if let Some(file) = trace_file {
        write_trace(file, &trace).map_err(|error| Failure::Failed(format!("--trace: {error}")))?;
    }
    if json { output::json(&report) } else { report.print() }?;
    verdict(&network, &algorithm, &solution, args.max_rounds)
}

fn write_trace(file: File, trace: &[(Duration, Progress)]) -> io::Result<()> {
    let mut out = BufWriter::new(file);
    writeln!(out, "round,seconds,gap,utility,residual")?;
    for (time, progress) in trace {
        let cell = |value: Option<f64>| value.map(|value| format!("{value:?}")).unwrap_or_default();
        let (gap, residual) = (cell(timed::proven_gap(progress)), cell(progress.residual));
        writeln!(
            out,
            "{},{:?},{gap},{:?},{residual}",
            progress.rounds,
            time.as_secs_f64(),
            progress.utility
        )?;
    }
    out.flush()
}

fn verdict(
    network: &Network,
    algorithm: &Algorithm,
    solution: &Solution,
    max_rounds: u64,
) -> Result<(), Failure> {
    let progress = &solution.result.progress;
    let (rounds, measure, distance) =
        (progress.rounds, timed::measure(progress), progress.distance());
    let (name, tolerance) = (&algorithm.choice().algorithm, algorithm.choice().tolerance);
    let advice = match solution.analysis.facts.contains_key("dual_regularizer") {
        true => {
            "a regularised method settles short of the optimum, by more the larger its regularisers"
        }
        false if rounds < max_rounds => {
            "it has stopped improving, so try other parameters or another method"
        }
        false => "raise --max-rounds or --tolerance",
    };
    let furthest = solution.furthest.map(|Furthest { source, error }| {
        let (id, percent) = (&network.sources[source].id, significant(100.0 * error));
        let amount = if error < 1.0 { format!("about {percent}%") } else { "100% or more".into() };
        format!("; source {id:?} is furthest from its optimal rate, by {amount}")
    });
    Err(Failure::NotConverged(match &solution.outcome {
        Outcome::Optimal => return Ok(()),
        Outcome::RoundLimit => format!(
            "not converged after {rounds} rounds: the {measure} is {distance:.1e} and the tolerance \
             {tolerance:e}{}; {advice}",
            furthest.unwrap_or_default()
        ),
        Outcome::Diverged => format!(
            "{name} diverged: after {rounds} rounds it swings without settling; take shorter steps"
        ),
        Outcome::Infeasible(cause) => cause.clone(),
    }))
}

impl<'a> Report<'a> {
    fn of(
        network: &'a Network,
        algorithm: &'a Algorithm,
        solution: &Solution,
        time: Duration,
    ) -> Self {
        let Solution { outcome, furthest, problem, result, analysis, detail } = solution;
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
        let sources = network.sources.iter().enumerate().map(|(index, source)| {
            let share = result.share(problem, index);
            SourceRow {
                id: source.id.to_string(),
                rate: share.rates.iter().sum(),
                path_rates: share.rates.to_vec(),
                price: share.price,
                iterate: share.iterate,
                blocked: share.blocked,
                paths: source.paths.iter().map(|p| p.iter().map(Id::to_string).collect()).collect(),
                live: None,
            }
        });
        let links = network.links.iter().enumerate().map(|(index, link)| LinkRow {
            id: link.id.to_string(),
            capacity: link.capacity,
            load: result.loads[index],
            price: result.estimate.prices[index],
            live: None,
        });
        Self {
            status: timed::status(outcome),
            furthest_source: furthest.map(|furthest| &*network.sources[furthest.source].id),
            algorithm: &algorithm.choice().algorithm,
            unit: &network.unit,
            rounds: result.progress.rounds,
            gap: timed::proven_gap(&result.progress),
            residual: result.progress.residual,
            utility: result.progress.utility,
            solve_seconds: time.as_secs_f64(),
            analysis: analysis.facts.clone(),
            warnings: analysis.warnings.clone(),
            sources: sources.collect(),
            links: links.collect(),
            agents: agents.collect(),
            constraints: constraints.collect(),
        }
    }

    fn print(&self) -> io::Result<()> {
        if self.agents.is_empty() || !self.links.is_empty() {
            rows::print_sources(&self.sources, self.unit)?;
            output::line("")?;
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
        output::line(format_args!(
            "\n{}: utility {}, {} {:.1e}, after {} of {} in {:.1?}",
            self.status,
            significant(self.utility),
            if self.gap.is_some() { "gap" } else { "residual" },
            self.gap.or(self.residual).unwrap_or_default(),
            output::count(self.rounds, "round"),
            self.algorithm,
            Duration::from_secs_f64(self.solve_seconds),
        ))
    }
}
