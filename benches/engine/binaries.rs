//! Two builds of the command, timed in turn on the same files.

use std::{io::Write, process::Command};

use serde_json::Value;

use crate::{
    TABLE, geometric_mean,
    workload::{KINDS, Workload},
};

const RUNS: usize = 9;

/// The time that the command says it spent solving, without reading and writing.
fn solve_seconds(binary: &str, file: &tempfile::NamedTempFile) -> f64 {
    let output = Command::new(binary).args(["solve", "--json"]).arg(file.path()).output();
    let report: Value = serde_json::from_slice(&output.expect(binary).stdout).expect(binary);
    assert_eq!(report["status"], "optimal");
    report["solve_seconds"].as_f64().expect(binary)
}

/// Prints this build's time over that of `other`: the median ratio of runs that alternate.
pub fn compare(other: &str) {
    println!("| Time against the other build | {} |", KINDS.join(" | "));
    let mut all = Vec::new();
    for (name, count) in TABLE {
        let ratios = KINDS.map(|kind| {
            let mut file = tempfile::NamedTempFile::new().expect("a temporary file");
            let text = Workload::new(name, count, 4, kind).json();
            file.write_all(text.as_bytes()).expect("a temporary file");
            let mut ratios = [(); RUNS].map(|()| {
                solve_seconds(env!("CARGO_BIN_EXE_shadowprice"), &file)
                    / solve_seconds(other, &file)
            });
            ratios.sort_by(f64::total_cmp);
            format!("{:.2}", all.push_mut(ratios[RUNS / 2]))
        });
        println!("| {name} | {} |", ratios.join(" | "));
    }
    println!("geometric mean {:.2}", geometric_mean(&all));
}
