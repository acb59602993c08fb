//! What the commands print, and how they exit.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Finished, Process, Server, TWO_LINKS, is_near, shadowprice};

fn run(arguments: &str) -> Finished {
    Process::start(shadowprice(arguments).current_dir(env!("CARGO_MANIFEST_DIR"))).finish()
}

#[test]
fn solve_prints_the_documented_keys_and_a_trace() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace.csv");
    let result =
        run(&format!("solve examples/two-links.toml --json --trace {}", trace.display())).json();
    assert_eq!((&result["status"], &result["algorithm"]), (&json!("optimal"), &json!("scaled")));
    assert!(
        ["rounds", "gap", "utility", "solve_seconds"].iter().all(|key| result[key].is_number())
    );
    let (long, link) = (&result["sources"][0], &result["links"][0]);
    assert!(
        [&long["rate"], &long["iterate"], &long["path_rates"][0]]
            .iter()
            .all(|rate| is_near(rate, 1.0 / 3.0))
    );
    assert!(
        is_near(&long["price"], 3.0) && is_near(&link["price"], 1.5) && is_near(&link["load"], 1.0)
    );

    let trace = fs::read_to_string(trace).unwrap();
    assert!(trace.starts_with("round,seconds,gap,utility,residual\n"));
    assert!(trace.lines().last().unwrap().starts_with(&format!("{},", result["rounds"])));
}

#[test]
fn solve_prints_each_of_many_sources_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("network.json");
    for count in [0, 512, 17_000] {
        let source = |nth: usize| json!({ "id": format!("\"{nth}"), "paths": [["a"]], "utility": { "weight": nth + 1 } });
        let links = [json!({ "id": "a", "capacity": count * (count + 1) / 2 })];
        let network = json!({ "links": links, "sources": Vec::from_iter((0..count).map(source)) });
        fs::write(&file, network.to_string()).unwrap();
        let result = run(&format!("solve {} --json", file.display())).json();
        let rows = result["sources"].as_array().unwrap();
        assert_eq!(rows.len(), count);
        for (nth, row) in rows.iter().enumerate() {
            assert!(
                row["id"] == format!("\"{nth}") && is_near(&row["rate"], (nth + 1) as f64),
                "{row}"
            );
        }
    }
}

#[test]
fn exit_codes_tell_bad_input_from_failure_and_from_not_converging() {
    let unfinished = run("solve examples/multipath.toml --json --max-rounds 2");
    assert_eq!(serde_json::from_str::<Value>(&unfinished.out).unwrap()["status"], "round_limit");
    unfinished.fails(3, "not converged");
    run("solve examples/multipath.toml --algorithm scald").fails(2, "did you mean \"scaled\"");
    run("solve examples/multipath.toml --set step=1").fails(2, "scaled has no parameters");
    run("solve examples/multipath.toml --tolerance nan").fails(2, "tolerance");
    run("solve missing.toml").fails(2, "missing.toml");
    run("serve --listen 192.0.2.1:0").fails(2, "--auth");
    run("serve --listen 127.0.0.1:0 --token secret").fails(2, "to require tokens, use --auth");
    run("serve --listen 127.0.0.1:0 --database-url mysql://db").fails(2, "postgres://");

    let mut server = Server::start("");
    run(&format!("serve --listen {}", server.address)).fails(1, "cannot listen");
    server.process.end_by(rustix::process::Signal::TERM).ok();
    server.run("status").fails(1, &server.address);
}

#[test]
fn a_refused_connection_says_how_to_start_or_name_a_server() {
    let mut server = Server::start("");
    let wrong_scheme = run(&format!("status --server https://{}", server.address));
    assert!(
        wrong_scheme.code == Some(1) && !wrong_scheme.errors.contains("shadowprice serve"),
        "{wrong_scheme:?}"
    );

    server.process.end_by(rustix::process::Signal::TERM).ok();
    let commands =
        ["status", "networks", "watch", "pipe --path a", "link-agent --id a --capacity 1"];
    for mut command in commands.map(|command| server.spawn(command)) {
        command.finish().fails(1, "`shadowprice serve`, or name another, as with --server");
    }
}

#[test]
fn an_export_applies_with_no_change_and_a_dry_run_makes_none() {
    let server = Server::start("");
    let abilene = include_str!("../../examples/abilene.toml");
    let planned = server.apply(abilene, "--network wan --dry-run").ok();
    assert_eq!(
        planned.lines().last(),
        Some("dry run, new network \"wan\": 28 links added, 3 sources added")
    );
    server.run("status --network wan").fails(2, "there is no network \"wan\"");

    server.apply(abilene, "--network wan").ok();
    for format in ["", "--json"] {
        let exported = server.run(&format!("export --network wan {format}")).ok();
        assert_eq!(server.apply(&exported, "--network wan").ok(), "network \"wan\": no changes");
    }
    let emptied = server.apply("links = []", "--network wan").ok();
    assert_eq!(emptied, "network \"wan\": 28 links removed, 3 sources removed, settings changed");
}

#[test]
fn a_refused_apply_names_the_cause_and_changes_nothing() {
    let server = Server::start("");
    let _clients = server.three_clients();
    let before = server.run("export").ok();
    let floors = "sources = [{ id = 'x', paths = [['b']], min_rate = 2 }]";
    for (file, cause) in [
        ("links = [{ id = 'a', capacity = 7 }, { id = 'b', capacity = nan }]", "links[1].capacity"),
        (
            "links = [{ id = 'a', capacity = 7 }]",
            "link \"b\" cannot be removed while source \"long\"",
        ),
        (&format!("{TWO_LINKS}\n{floors}"), "does not fit on link \"b\""),
    ] {
        server.apply(file, "").fails(2, cause);
        assert_eq!(server.run("export").ok(), before);
    }
    server.apply(&format!("{TWO_LINKS}\n{floors}"), "--network new").fails(2, "does not fit");
    server.run("status --network new").fails(2, "no network");
}

#[test]
fn a_network_larger_than_one_message_applies_lists_and_exports() {
    let server = Server::start("");
    let (link, count) = ("l".repeat(200), 12_000);
    let sources: Vec<_> =
        (0..count).map(|n| json!({ "id": format!("{n:0200}"), "paths": [[link]] })).collect();
    let file =
        json!({ "links": [{ "id": link, "capacity": count }], "sources": sources }).to_string();
    assert!(file.len() > 4 << 20);
    server.apply(&file, "").ok();

    server.comes_to("status", |status| status["status"] == "optimal");
    let listing = server.run("sources --json").json();
    let listed = listing["sources"].as_array().unwrap();
    assert!(
        listed.iter().map(|source| &source["id"]).eq(sources.iter().map(|source| &source["id"]))
    );
    assert!(listed.iter().all(|source| is_near(&source["rate"], 1.0)));
    assert_eq!(server.run("export --json").json()["sources"], json!(sources));
}

#[test]
fn the_demo_settles_after_each_arrival_and_departure() {
    let output = run("demo --listen 127.0.0.1:0 --events 14 --json").ok();
    let events: Vec<Value> =
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(events.len(), 14);
    assert!(events.iter().any(|event| event["rate"].is_null()), "someone left");
    let urgent = events.iter().find(|event| event["group"] == "recovery").unwrap();
    assert!(is_near(&urgent["rate"], 4e9), "the first of the higher priority has its whole cap");
    for event in &events {
        assert!(
            event["gap"].as_f64().unwrap() <= 1e-4
                && event["rate"].as_f64().is_none_or(|rate| rate > 1e8)
        );
        let links = event["links"].as_array().unwrap();
        assert!(links.iter().all(|link| link["load"].as_f64().unwrap() <= 1e10 * (1.0 + 1e-9)));
        assert!(links.iter().any(|link| link["price"].as_f64().unwrap() > 0.0));
    }
}

#[test]
fn compare_runs_every_method_that_can_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    let (file, svg) = (folder.path().join("<b>&.toml"), folder.path().join("curves.svg"));
    let corners = "{ id = 's', paths = [['a']], utility = { kind = 'piecewise_linear', points = [[0, 0], [2, 1]] } }";
    fs::write(
        &file,
        format!("{TWO_LINKS}\nsources = [{corners}, {{ id = 't', paths = [['a', 'b']] }}]"),
    )
    .unwrap();
    let result = run(&format!(
        "compare {} --json --max-rounds 2000 --set dnfc.alpha=0.001 --svg {}",
        file.display(),
        svg.display()
    ))
    .json();

    let (methods, svg) = (result["methods"].as_array().unwrap(), fs::read_to_string(svg).unwrap());
    assert_eq!(methods.iter().filter(|method| method["status"] == "unsupported").count(), 3);
    assert!(svg.starts_with("<svg") && svg.contains("&lt;b&gt;&amp;.toml"));
    for method in methods {
        let name = method["algorithm"].as_str().unwrap();
        assert_eq!(svg.contains(&format!("\n{name}\n")), method["gap"].is_number(), "{name}");
        assert_eq!(
            method["warnings"] != json!([]),
            name == "dnfc" || method["gap"].is_null(),
            "{name}"
        );
    }
    run("compare examples/multipath.toml --set alpha=1").fails(2, "METHOD.KEY");
}
