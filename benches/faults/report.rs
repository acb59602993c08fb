//! The outcomes of all fleets: progress and evidence on stderr as they come, and a table at the end.

use std::{collections::BTreeMap, sync::Mutex, time::Duration};

use crate::{
    fault::{Control, Fault},
    judge::{Breach, Outcome},
};

#[derive(Default)]
pub struct Report(Mutex<Totals>);

#[derive(Default)]
struct Totals {
    rows: BTreeMap<Fault, Row>,
    strikes: usize,
    highest_use: f64,
    /// Whether the judge found what it should after each control.
    controls: BTreeMap<Fault, bool>,
}

#[derive(Default)]
struct Row {
    strikes: usize,
    recoveries: Vec<Duration>,
    breaches: BTreeMap<Breach, usize>,
}

impl Report {
    pub fn add(&self, fault: Fault, outcome: &Outcome) {
        let Outcome { recovery, highest_use, breaches, evidence } = outcome;
        let mut totals = self.0.lock().unwrap();
        totals.strikes += 1;
        totals.highest_use = totals.highest_use.max(*highest_use);
        let seconds = recovery.map_or(f64::INFINITY, |recovery| recovery.as_secs_f64());
        eprint!("{}: {fault:?}, {seconds:.1} s, breaches {breaches:?}\n{evidence}", totals.strikes);
        let row = totals.rows.entry(fault).or_default();
        row.strikes += 1;
        row.recoveries.extend(recovery);
        breaches.iter().for_each(|breach| *row.breaches.entry(*breach).or_default() += 1);
    }

    pub fn add_control(&self, Control { fault, breach }: Control, outcome: &Outcome) {
        eprintln!("control: {fault:?} should cause {breach:?}, and caused {:?}", outcome.breaches);
        self.0.lock().unwrap().controls.insert(fault, outcome.breaches.contains(&breach));
    }

    pub fn has_passed(&self) -> bool {
        let totals = self.0.lock().unwrap();
        totals.rows.values().all(|row| row.breaches.is_empty())
            && totals.controls.values().all(|&is_caught| is_caught)
    }

    pub fn print(&self, elapsed: Duration) {
        let mut totals = self.0.lock().unwrap();
        println!("| Fault | Times | Median | Longest | Breaches |\n|---|---|---|---|---|");
        for (fault, Row { strikes, recoveries, breaches }) in &mut totals.rows {
            recoveries.sort();
            let [median, longest] =
                [recoveries.get(recoveries.len() / 2), recoveries.last()].map(|time| {
                    time.map_or("none".into(), |time| format!("{:.1} s", time.as_secs_f64()))
                });
            println!("| {fault:?} | {strikes} | {median} | {longest} | {breaches:?} |");
        }
        println!("\n{} faults in {} s", totals.strikes, elapsed.as_secs());
        println!("highest use of a link or a cap: {:.15}", totals.highest_use);
        for (fault, &is_caught) in &totals.controls {
            println!("control {fault:?}: {}", if is_caught { "caught" } else { "MISSED" });
        }
    }
}
