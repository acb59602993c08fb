//! Runs the stories of `docs/groups.md` as they are written.
//!
//! In a block marked `console`, a line that begins with `$` is a command, and the lines below it are what it
//! must come to print. Numbers may differ by 1%, and `...` stands for the rest of the output.

use crate::harness::{Process, Server, eventually, shadowprice};

const PAGE: &str = include_str!("../../docs/groups.md");

fn is_same_word(shown: &str, written: &str) -> bool {
    let number = |word: &str| word.trim_end_matches(['%', ',', '.']).parse::<f64>().ok();
    let near = number(shown).zip(number(written)).filter(|(a, b)| (a - b).abs() <= 0.01 * b.abs());
    shown == written || near.is_some()
}

fn is_as_written(shown: &str, written: &str) -> bool {
    let mut words = shown.split_whitespace();
    let mut expected = written.split_whitespace().take_while(|word| *word != "...");
    expected.all(|word| words.next().is_some_and(|shown| is_same_word(shown, word)))
        && (written.contains("...") || words.next().is_none())
}

/// Runs every command under a heading, against a new server.
fn run_section(heading: &str) {
    let section = PAGE.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    let blocks = section.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap());
    let steps: Vec<_> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(!steps.is_empty());

    let (server, mut jobs) = (Server::start(""), Vec::<Process>::new());
    let start = |line: &str| {
        let mut command = shadowprice(line.strip_prefix("shadowprice ").unwrap());
        command.env("SHADOWPRICE_SERVER", &server.address).current_dir(env!("CARGO_MANIFEST_DIR"));
        Process::start(&mut command)
    };
    for step in steps {
        let (line, written) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(line) = line.strip_suffix(">/dev/null &") {
            jobs.push(start(line));
        } else if line == "kill $(jobs -p)" {
            jobs.drain(..).for_each(|mut job| _ = job.end_by(rustix::process::Signal::TERM).ok());
        } else {
            eventually(|| {
                let run = start(line).finish();
                let is_right = run.code == Some(0) && is_as_written(&run.out, written);
                is_right.then_some(()).ok_or(format!("`{line}` print\n{}{}", run.out, run.errors))
            });
        }
    }
}

#[test]
fn teams_share_an_uplink() {
    run_section("Teams behind an uplink");
}

#[test]
fn teams_share_a_quota_of_calls_and_tokens() {
    run_section("Teams behind an API's quota");
}

#[test]
fn a_group_splits_its_budget_between_two_links() {
    run_section("What you can rely on");
}
