//! What `--help` shows, and that the flags which it hides still work.

use crate::harness::{Finished, Process, Server, TWO_LINKS, shadowprice};

fn run(arguments: &str) -> Finished {
    Process::start(&mut shadowprice(arguments)).finish()
}

#[test]
fn every_command_is_listed_once_under_its_heading() {
    let help = run("--help").ok();
    let sections =
        help.split("\n\n").skip(2).take_while(|section| !section.starts_with("Options:"));
    let first_words = sections.map(|section| {
        let (heading, rows) = section.split_once('\n').unwrap();
        let names: Vec<_> = rows.lines().filter_map(|row| row.split_whitespace().next()).collect();
        format!("{heading} {}", names.join(" "))
    });
    assert_eq!(
        first_words.collect::<Vec<_>>(),
        [
            "Run a server: demo serve token load",
            "Keep traffic to its share: run proxy shape gateway pipe source link-agent",
            "Configure a network: apply what-if override export changes set-method delete-network",
            "Look at a network: networks status links groups sources explain bottlenecks usage history watch",
            "Work on files: solve import compare",
            "Reproduce the papers: split peer example experiments",
            "Other: completions help",
        ]
    );
}

#[test]
fn a_command_shows_only_the_global_flags_that_it_uses() {
    for (command, expected) in [
        ("serve", "--log-format"),
        ("solve", "--json"),
        ("completions", ""),
        ("pipe", "--server --network --ca --log-format"),
        ("status", "--server --network --ca --json"),
        ("networks", "--server --ca --json"),
        ("delete-network", "--server --ca --json"),
        ("token create", "--network --json"),
        ("token list", "--json"),
        ("load calls", "--server --network --ca --json --log-format"),
    ] {
        let help = run(&format!("{command} --help")).ok();
        let is_shown =
            |flag: &&str| help.lines().any(|line| line.split_whitespace().next() == Some(flag));
        let flags = ["--server", "--network", "--ca", "--json", "--log-format"];
        let shown: Vec<_> = flags.into_iter().filter(is_shown).collect();
        assert_eq!(shown.join(" "), expected, "{command}");
    }
}

#[test]
fn global_flags_work_before_and_after_a_command_even_where_they_are_hidden() {
    let server = Server::start("--json");
    server.apply(TWO_LINKS, "--network wan").ok();
    let flags = "--json --network wan --log-format json";
    for command in
        ["status", "networks", "pipe --path a", "token create t --role viewer", "token list"]
    {
        server.run(&format!("{flags} {command}")).ok();
        server.run(&format!("{} {flags}", command.replace(" t ", " u "))).ok();
    }
    assert_eq!(server.run(&format!("{flags} status")).json()["network"], "wan");
    assert_eq!(server.run("token --json list").json()["tokens"][0]["network"], "wan");
    run("--json completions bash").ok();
    run("--network wan solve -").fails(2, "--network is for clients of a server");
}
