//! `solve`: the engine on a file, with no server.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    mem::ManuallyDrop,
    path::PathBuf,
    time::Duration,
};

use jiff::Timestamp;

use super::{
    report::Report,
    timed::{self, Timed},
};
use crate::{
    algorithm::{Algorithm, Furthest, Outcome, Progress, Solution},
    cli::{
        Failure,
        input::{self, MethodFlags},
        output, rows,
        when::AtFlag,
    },
    formats::quantity::significant,
    model::Network,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    method: MethodFlags,
    #[command(flatten)]
    at: AtFlag,
    /// Give up after this many rounds
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    max_rounds: u64,
    /// Write the gap and the utility, round by round, to this file
    #[arg(long, value_name = "CSV")]
    trace: Option<PathBuf>,
}

pub(super) fn run(args: Args, json: bool) -> Result<(), Failure> {
    let network = input::network_file(&args.file)?;
    let date = args.at.resolve(&network)?.unwrap_or_else(Timestamp::now);
    // The process ends sooner than a million sources are freed one by one.
    let network = ManuallyDrop::new(network.at(date));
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
    if json { report.print_json() } else { report.print() }?;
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
    let is_rest_settled = distance <= tolerance && furthest.is_none();
    let budgets = progress
        .budget_residual
        .filter(|&residual| rows::are_budgets_unsettled(residual, tolerance, is_rest_settled))
        .map(|left| format!("the groups' budgets have not settled, and are off by {left:.1e}; "));
    Err(Failure::NotConverged(match &solution.outcome {
        Outcome::Optimal => return Ok(()),
        Outcome::RoundLimit => format!(
            "not converged after {rounds} rounds: {}the {measure} is {distance:.1e} and the tolerance \
             {tolerance:e}{}; {advice}",
            budgets.unwrap_or_default(),
            furthest.unwrap_or_default()
        ),
        Outcome::Diverged => format!(
            "{name} diverged: after {rounds} rounds it swings without settling; take shorter steps"
        ),
        Outcome::Infeasible(cause) => cause.clone(),
    }))
}
