//! Solves a network for a command. It records the time and the progress of each round, and shows a
//! progress bar if the solve is long.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    algorithm::{self, Algorithm, Outcome, Progress, Solution},
    model::{Invalid, Network},
};

const LONG: Duration = Duration::from_millis(500);
const BAR_STEPS: f64 = 1000.0;

pub(super) struct Timed {
    pub solution: Solution,
    pub trace: Vec<(Duration, Progress)>,
    pub time: Duration,
}

pub(super) fn solve(
    network: &Network,
    algorithm: &Algorithm,
    max_rounds: u64,
) -> Result<Timed, Invalid> {
    let (start, mut trace, mut bar) = (Instant::now(), Vec::new(), None);
    let choice = algorithm.choice();
    let solution = algorithm::solve_network(network, algorithm, max_rounds, |progress| {
        trace.push((start.elapsed(), *progress));
        if start.elapsed() > LONG {
            // The bar shows whichever end is nearer: the tolerance, on a logarithmic scale, or the
            // limit on rounds.
            let done = (progress.distance().ln() / choice.tolerance.ln())
                .max(progress.rounds as f64 / max_rounds as f64);
            let bar = bar.get_or_insert_with(new_bar);
            bar.set_position(bar.position().max((BAR_STEPS * done.min(1.0)) as u64));
            bar.set_message(format!(
                "{}: round {}, {} {:.1e}",
                choice.algorithm,
                progress.rounds,
                measure(progress),
                progress.distance()
            ));
        }
    });
    bar.inspect(ProgressBar::finish_and_clear);
    Ok(Timed { solution: solution?, trace, time: start.elapsed() })
}

/// The bar is drawn on stderr, and only if that is a terminal.
fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {wide_msg}");
    ProgressBar::new(BAR_STEPS as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

pub(super) fn status(outcome: &Outcome) -> &'static str {
    match outcome {
        Outcome::Optimal => "optimal",
        Outcome::RoundLimit => "round_limit",
        Outcome::Infeasible(_) => "infeasible",
        Outcome::Diverged => "diverged",
    }
}

/// The name of what is compared with the tolerance.
pub(super) fn measure(progress: &Progress) -> &'static str {
    if progress.residual.is_some() { "residual" } else { "gap" }
}

pub(super) fn proven_gap(progress: &Progress) -> Option<f64> {
    progress.residual.is_none().then_some(progress.gap)
}
