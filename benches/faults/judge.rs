//! What a fault must leave true, judged from the clients' records, the database and the processes.

use std::{fs, mem::take, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    clients::Clients,
    site::Site,
    workload::{RESIDENTS, source_id},
};

/// How far grants may pass a link's capacity or a group's cap, as a share of it. A server allows itself 1e-12 for
/// rounding, and the rest is for the rounding of the judge's own sum.
const ROUNDING: f64 = 1e-12 + 16.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum Breach {
    /// The rates that clients held on a link added up to more than its capacity.
    Overuse,
    /// A client's lease ran out.
    Expiry,
    /// A client's lease ended in an error.
    ClientError,
    /// The database lacks a change or a resident's registration, though it was acknowledged.
    LostChange,
    /// A server ended that the drill had not stopped.
    Exit,
    /// A server logged a panic.
    Panic,
    /// The fleet did not recover within a minute, or a step of the drill failed.
    Stuck,
}

#[derive(Deserialize, Serialize)]
pub struct Outcome {
    /// `None` if the fleet did not recover.
    pub recovery: Option<Duration>,
    /// The fullest that a link was, as a share of its capacity.
    pub highest_use: f64,
    pub breaches: Vec<Breach>,
    /// The clients' errors and the servers' logs, if there was a breach.
    pub evidence: String,
}

impl Outcome {
    /// For a fleet whose process has ended. That has printed why.
    pub fn stuck() -> Self {
        let breaches = vec![Breach::Stuck];
        Self { recovery: None, highest_use: 0.0, breaches, evidence: String::new() }
    }
}

/// Judges all that has happened since the last judgement. `spare` is the capacity last acknowledged.
pub fn judge(
    clients: &Clients,
    site: &mut Site,
    spare: usize,
    recovery: Option<Duration>,
) -> Outcome {
    // The database of a fleet that is stuck may be down.
    let is_change_lost = recovery.is_some() && !is_stored(site, spare);
    let (highest_use, expiries, errors) = {
        let mut records = clients.records();
        (take(&mut records.highest_use), take(&mut records.expiries), take(&mut records.errors))
    };
    let checks = [
        (Breach::Overuse, highest_use > 1.0 + ROUNDING),
        (Breach::Expiry, expiries > 0),
        (Breach::ClientError, !errors.is_empty()),
        (Breach::LostChange, is_change_lost),
        (Breach::Exit, site.has_lost_a_server()),
        (Breach::Panic, site.has_panicked()),
        (Breach::Stuck, recovery.is_none()),
    ];
    let breaches: Vec<_> =
        checks.into_iter().filter_map(|(breach, is_found)| is_found.then_some(breach)).collect();
    let mut evidence = String::new();
    if !breaches.is_empty() {
        // The load tells a starved machine from a fault of the servers.
        let (load, logs) = (fs::read_to_string("/proc/loadavg").unwrap_or_default(), site.logs());
        evidence = format!(
            "use {highest_use}, {expiries} leases ran out, errors {errors:?}, load {load}{logs}"
        );
    }
    Outcome { recovery, highest_use, breaches, evidence }
}

fn is_stored(site: &Site, spare: usize) -> bool {
    let stored = site.postgres.sql(&[
        "SELECT body::jsonb #>> '{link,capacity}' FROM links WHERE id = 'spare'",
        "SELECT body::jsonb ->> 'source' FROM holders",
    ]);
    let mut lines = stored.lines();
    let capacity = lines.next().and_then(|line| line.parse().ok());
    let holders: Vec<_> = lines.collect();
    capacity == Some(spare as f64) && (0..RESIDENTS).all(|nth| holders.contains(&&*source_id(nth)))
}
