//! Random faults on many fleets at once, for the table in `docs/operations.md`. It needs Linux, root,
//! Postgres, iproute2 and util-linux.
//!
//!     cargo bench --bench faults -- --help
//!
//! The network and its sources are in `tests/end_to_end/workload.rs`.

#![allow(dead_code, reason = "the tests use the rest of their harness")]

#[path = "../../tests/end_to_end/clients.rs"]
mod clients;
#[path = "../../tests/end_to_end/fleet.rs"]
mod fleet;
#[path = "../../tests/end_to_end/harness.rs"]
mod harness;
#[path = "../../tests/end_to_end/postgres.rs"]
mod postgres;
#[path = "../../tests/end_to_end/workload.rs"]
mod workload;

mod drill;
mod fault;
mod judge;
mod network;
mod release;
mod report;
mod site;
mod worker;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

use clap::Parser;
use fault::{CONTROLS, Fault};
use report::Report;
use worker::Worker;

/// Fleets start this far apart, since making a database is the costliest step.
const STAGGER: Duration = Duration::from_secs(2);

#[derive(Parser)]
struct Args {
    /// How many random faults to strike
    #[arg(long, default_value_t = 2000)]
    faults: usize,
    /// How many fleets take them at a time
    #[arg(long, default_value_t = 8)]
    fleets: u32,
    /// Chooses the faults, but cannot repeat their timing
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Begin no random fault after this long
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = humantime::parse_duration)]
    time_limit: Duration,
    /// Strike only faults of these kinds, with no controls and no five-minute outage
    #[arg(long, value_name = "FAULT", value_delimiter = ',')]
    only: Vec<Fault>,
    /// The binary of release 0.1.0 [default: built from git history]
    #[arg(long, value_name = "FILE")]
    released: Option<PathBuf>,
    /// Run one fleet, and take its faults from stdin
    #[arg(long, hide = true)]
    worker: bool,
    /// Cargo passes this to every benchmark
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    let released = &args.released.clone().unwrap_or_else(release::build);
    if args.worker {
        worker::serve(released);
        return ExitCode::SUCCESS;
    }
    assert!(rustix::process::geteuid().is_root(), "making network namespaces needs root");
    let (began, mut rng) = (Instant::now(), fastrand::Rng::with_seed(args.seed));
    let faults = (0..args.faults)
        .map(|_| rng.choice(&args.only).copied().unwrap_or_else(|| Fault::random(&mut rng)))
        .take_while(|_| began.elapsed() < args.time_limit);
    let (faults, report) = (Mutex::new(faults), &Report::default());
    thread::scope(|scope| {
        if args.only.is_empty() {
            scope.spawn(|| run_fleets([Fault::FiveMinuteOutage].into_iter(), released, report));
            scope.spawn(|| {
                for control in CONTROLS {
                    let mut worker = Worker::start(released);
                    report.add(Fault::Upgrade, &worker.strike(Fault::Upgrade));
                    report.add_control(control, &worker.strike(control.fault));
                }
            });
        }
        for _ in 0..args.fleets {
            let share = std::iter::from_fn(|| faults.lock().unwrap().next());
            scope.spawn(|| run_fleets(share, released, report));
            thread::sleep(STAGGER);
        }
    });
    report.print(began.elapsed());
    if report.has_passed() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Strikes one fleet with the faults, and replaces it after any breach.
fn run_fleets(faults: impl Iterator<Item = Fault>, released: &Path, report: &Report) {
    let mut faults = faults.peekable();
    while faults.peek().is_some() {
        let mut worker = Worker::start(released);
        for fault in [Fault::Upgrade].into_iter().chain(&mut faults) {
            let outcome = worker.strike(fault);
            report.add(fault, &outcome);
            // A fleet that cannot even start would fail in the same way for ever.
            if fault == Fault::Upgrade && !outcome.breaches.is_empty() {
                return;
            }
            if !outcome.breaches.is_empty() {
                break;
            }
        }
    }
}
