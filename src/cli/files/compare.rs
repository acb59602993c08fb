//! `compare`: runs several methods on one network, and shows how each converges.

use std::{io::Write, path::PathBuf, time::Duration};

use serde::Serialize;
use serde_json::json;

use super::timed;
use crate::{
    algorithm::Algorithm,
    cli::{Failure, input, output},
    formats::{
        chart::{Axis, Chart, Series},
        quantity::significant,
    },
    model::{MethodChoice, Network},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// The methods to run [default: all]
    #[arg(long = "algorithm", value_name = "NAME,...", value_delimiter = ',')]
    algorithms: Vec<String>,
    /// Set a parameter of one method, as in dnfc.alpha=10; may be repeated
    #[arg(long = "set", value_name = "METHOD.KEY=VALUE", value_parser = input::key_and_value)]
    parameters: Vec<(String, String)>,
    /// The duality gap at which each stops [default: the file's, or 1e-4]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// Give each method this many rounds
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    max_rounds: u64,
    /// Draw each method's gap against its rounds, in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

#[derive(Default, Serialize)]
struct Row {
    algorithm: String,
    status: &'static str,
    rounds: Option<u64>,
    solve_seconds: Option<f64>,
    gap: Option<f64>,
    residual: Option<f64>,
    budget_residual: Option<f64>,
    utility: Option<f64>,
    /// Why the method cannot solve this network, or where its steps break its paper's conditions.
    warnings: Vec<String>,
}

pub(super) fn run(args: Args, json: bool) -> Result<(), Failure> {
    let network = input::network_file(&args.file)?.at(jiff::Timestamp::now());
    let algorithms = args.algorithms(&network.method)?;
    let svg = args
        .svg
        .as_deref()
        .map(|path| input::create_beside("--svg", path, &args.file))
        .transpose()?;
    let (rows, series): (Vec<_>, Vec<_>) =
        algorithms.iter().map(|a| measure(&network, a, args.max_rounds)).unzip();
    if let Some(mut file) = svg {
        let name = args.file.file_name().unwrap_or_default().to_string_lossy();
        let title = format!("Convergence on {}", name.escape_debug());
        let chart = Chart {
            title,
            x: Axis::log("rounds"),
            y: Axis::log(if network.is_plain() { "duality gap" } else { "residual" }),
            series,
        };
        file.write_all(chart.to_svg().as_bytes())?;
    }
    if json {
        return Ok(output::json(&json!({ "methods": rows }))?);
    }
    let cells = rows.iter().map(|row| {
        let cell = |text: Option<String>| text.unwrap_or_else(|| "-".into());
        [
            row.algorithm.clone(),
            cell(row.rounds.map(|rounds| rounds.to_string())),
            cell(
                row.solve_seconds
                    .map(|seconds| format!("{:.1?}", Duration::from_secs_f64(seconds))),
            ),
            cell(row.gap.or(row.residual).map(|gap| format!("{gap:.1e}"))),
            cell(row.utility.map(significant)),
            row.status.into(),
        ]
    });
    let measure = if network.is_plain() { "GAP" } else { "RESIDUAL" };
    output::table(["METHOD", "ROUNDS", "TIME", measure, "UTILITY", "STATUS"], cells)?;
    for row in &rows {
        row.warnings.iter().for_each(|warning| {
            output::note(format_args!("warning: {}: {warning}", row.algorithm))
        });
    }
    Ok(())
}

impl Args {
    /// The methods to compare. The one that the file names keeps the parameters that the file gives it.
    fn algorithms(&self, of_file: &MethodChoice) -> Result<Vec<Algorithm>, Failure> {
        let all = || Algorithm::names().map(String::from).collect();
        let names = if self.algorithms.is_empty() { all() } else { self.algorithms.clone() };
        let choices = names.into_iter().map(|algorithm| MethodChoice {
            parameters: if algorithm == of_file.algorithm {
                of_file.parameters.clone()
            } else {
                Default::default()
            },
            tolerance: self.tolerance.unwrap_or(of_file.tolerance),
            algorithm,
        });
        let mut choices: Vec<_> = choices.collect();
        for (key, value) in &self.parameters {
            let (method, parameter) = key.split_once('.').unwrap_or_default();
            let Some(choice) = choices.iter_mut().find(|choice| choice.algorithm == method) else {
                return Err(Failure::BadInput(format!(
                    "--set {key:?}: expected METHOD.KEY, for a method that is compared"
                )));
            };
            choice.parameters.insert(parameter.into(), value.clone());
        }
        Ok(choices.iter().map(Algorithm::new).collect::<Result<_, _>>()?)
    }
}

fn measure(network: &Network, algorithm: &Algorithm, max_rounds: u64) -> (Row, Series) {
    let name = algorithm.choice().algorithm.clone();
    let (row, points) = match timed::solve(network, algorithm, max_rounds) {
        Err(why) => (
            Row { status: "unsupported", warnings: vec![why.to_string()], ..Row::default() },
            Vec::new(),
        ),
        Ok(timed::Timed { solution, trace, time }) => {
            let progress = solution.result.progress;
            let row = Row {
                algorithm: String::new(),
                status: timed::status(&solution.outcome),
                rounds: Some(progress.rounds),
                solve_seconds: Some(time.as_secs_f64()),
                gap: timed::proven_gap(&progress),
                residual: progress.residual,
                budget_residual: progress.budget_residual,
                utility: Some(progress.utility),
                warnings: solution.analysis.warnings,
            };
            // A curve is clamped, since values far above or below the rest would squash the chart.
            let least = algorithm.choice().tolerance / 100.0;
            (
                row,
                trace
                    .iter()
                    .map(|(_, point)| (point.rounds as f64, point.distance().clamp(least, 10.0)))
                    .collect(),
            )
        }
    };
    (Row { algorithm: name.clone(), ..row }, Series { name, points })
}
