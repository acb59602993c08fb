//! Random faults on four fleets at once, for the table in `docs/operations.md`. It needs Postgres.
//!
//!     cargo bench --bench faults

#![allow(dead_code, reason = "the tests use the rest of their harness")]

#[path = "../tests/end_to_end/fleet.rs"]
mod fleet;
#[path = "../tests/end_to_end/harness.rs"]
mod harness;
#[path = "../tests/end_to_end/postgres.rs"]
mod postgres;

use std::{collections::BTreeMap, thread, time::Duration};

use fleet::{Drill, Fault};

const FAULTS: [Fault; 5] =
    [Fault::Kill, Fault::Freeze, Fault::Stall, Fault::Shutdown, Fault::PostgresRestart];
const FLEETS: u64 = 4;
const FAULTS_EACH: usize = 50;

fn main() {
    let drills = (0..FLEETS).map(|seed| {
        thread::spawn(move || {
            let (mut drill, mut rng) =
                (Drill::start().expect("Postgres is installed"), fastrand::Rng::with_seed(seed));
            let strike = |_| {
                // Clients renew what the last fault cost them, and the next comes at any point of a lease.
                thread::sleep(Duration::from_millis(rng.u64(500..2500)));
                let fault = FAULTS[rng.usize(..FAULTS.len())];
                (fault, drill.strike(fault))
            };
            ((0..FAULTS_EACH).map(strike).collect::<Vec<_>>(), drill.records)
        })
    });
    let (mut times, mut highest_use, mut expiries, mut errors) =
        (BTreeMap::<_, Vec<_>>::new(), 0.0_f64, 0, Vec::new());
    for drill in drills.collect::<Vec<_>>() {
        let (strikes, records) = drill.join().expect("nothing acknowledged was lost");
        strikes
            .into_iter()
            .for_each(|(fault, time)| times.entry(fault).or_default().push(time.as_secs_f64()));
        let records = records.lock().expect("no client panicked");
        (highest_use, expiries) =
            (highest_use.max(records.highest_use), expiries + records.expiries);
        errors.extend(records.errors.clone());
    }
    println!("| Fault | Times | Median | Longest |");
    for (fault, mut times) in times {
        times.sort_by(f64::total_cmp);
        println!(
            "| {fault:?} | {} | {:.1} s | {:.1} s |",
            times.len(),
            times[times.len() / 2],
            times[times.len() - 1]
        );
    }
    println!(
        "highest use of a link: {highest_use:.12}; leases that ran out: {expiries}; errors: {errors:?}"
    );
}
