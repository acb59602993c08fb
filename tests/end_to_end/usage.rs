//! `usage`, `bottlenecks`, and prices in words.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    calendar::TEAMS,
    harness::{Process, Server, is_near},
    postgres::Postgres,
};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_default()
}

/// Sends 3 MB in two bursts, each of which takes a second of the link.
fn usage_outlasts_restarts(mut server: Server) {
    server.apply(TEAMS, "").ok();
    for sent in [3e6, 6e6] {
        let script = "for _ in 1 2; do head -c 1500000 /dev/zero; sleep 1; done | \"$0\" pipe -q --group web --server \"$1\" >/dev/null";
        let arguments = ["-c", script, env!("CARGO_BIN_EXE_shadowprice"), &server.address];
        Process::start(Command::new("sh").args(arguments)).finish().ok();
        let at_once = server.run("usage --json").json()["groups"].clone();
        server.process.end_by(Signal::TERM).ok();
        server.restart();
        for since in ["1h", "7d", "2020-01-01"] {
            let groups = &server.run(&format!("usage --json --since {since}")).json()["groups"];
            assert!(
                is_near(&groups[0]["granted"], number(&at_once[0]["granted"])),
                "{groups} {at_once}"
            );
        }
        let links = server.run("usage --json --by link").json();
        for (entry, time) in
            [(&at_once[0], "held_back_seconds"), (&links["links"][0], "full_seconds")]
        {
            let [granted, used, seconds] = ["granted", "used", time].map(|key| number(&entry[key]));
            assert!(granted >= used && is_near(&used.into(), 8.0 * sent), "{entry}");
            assert!(seconds > 0.5 * 8.0 * sent / 12e6 && entry["unit"] == "bit", "{entry}");
        }
        assert_eq!(at_once.as_array().unwrap().len(), 1);
    }
}

#[test]
fn usage_outlasts_restarts_on_sqlite() {
    usage_outlasts_restarts(Server::start(""));
}

#[test]
fn usage_outlasts_restarts_on_postgres_and_old_periods_are_dropped() {
    let Some(postgres) = Postgres::start() else { return };
    let server = Server::start(&postgres.flag());
    postgres.sql(&[
        "INSERT INTO rollups VALUES ('default', 86400000, 0, 'group', 'old', 'bit/s', 0, 1, 1, 1)",
    ]);
    usage_outlasts_restarts(server);
    assert_eq!(postgres.sql(&["SELECT count(*) FROM rollups WHERE id = 'old'"]), "0\n");
}

#[test]
fn names_in_the_csv_stay_text() {
    let server = Server::start("");
    let names = ["=1+1", "-2", "007", "a,\"b\"", "x;=cmd"];
    let network = json!({
        "unit": "requests/min",
        "links": [{ "id": "a", "capacity": 600 }],
        "groups": names.map(|id| json!({ "id": id, "paths": [["a"]] })),
        "sources": names.map(|id| json!({ "id": id, "group": id })),
    });
    server.apply(&network.to_string(), "").ok();
    server.comes_to("usage", |usage| usage["groups"].as_array().unwrap().len() == names.len());
    let table = server.run("usage --csv").ok();
    let starts: Vec<_> =
        table.lines().map(|line| line.split(",requests,").next().unwrap()).collect();
    let header = "group,unit,granted,used,held_back_seconds";
    assert_eq!(starts, [header, "'-2", "'007", "'=1+1", "\"a,\"\"b\"\"\"", "x;'=cmd"]);
}

#[test]
fn bottlenecks_are_ranked_by_price_with_who_would_gain() {
    let server = Server::start("");
    let network = "links = [{ id = 'thin', capacity = '100M' }, { id = 'wide', capacity = '1G' }, { id = 'idle', capacity = 1 }]
        groups = [{ id = 'a', weight = 3, paths = [['wide']] }, { id = 'b', paths = [['wide']] }]
        sources = [{ id = 'x', paths = [['thin']] }, { id = 'y', group = 'a' }, { id = 'z', group = 'b' }]";
    server.apply(network, "").ok();
    let list =
        server.comes_to("bottlenecks", |it| number(&it["bottlenecks"][1]["full_seconds"]) > 0.0);
    let [thin, wide] = [0, 1].map(|nth| &list["bottlenecks"][nth]);
    assert_eq!(
        [&list["count"], &thin["id"], &wide["gainer_count"]],
        [&json!(2), &json!("thin"), &json!(2)]
    );
    assert!(
        is_near(&thin["price"], 1e-8) && is_near(&thin["gainers"][0]["rate_after"], 110e6),
        "{thin}"
    );
    assert!(is_near(&wide["groups"][0]["rate_after"], 825e6), "{wide}");
    let links = server.run("links").ok();
    assert!(links.contains("250 Mbit/s  4.000e-9") && links.contains("free"), "{links}");

    server.apply(&network.replace("id = 'x',", "id = 'x', max_rate = 1,"), "").ok();
    let list = server.run("bottlenecks --json").json();
    assert_eq!(
        [&list["bottlenecks"][1]["id"], &list["bottlenecks"][1]["scarce"]],
        [&json!("thin"), &json!(false)]
    );
}

#[test]
fn explain_treats_equal_bottlenecks_alike() {
    let server = Server::start("");
    let links = "links = [{ id = 'west', capacity = 100 }, { id = 'east', capacity = 100 }]";
    server
        .apply(&format!("{links}\nsources = [{{ id = 'long', paths = [['west', 'east']] }}]"), "")
        .ok();
    let told = server.run("explain long").ok();
    let is_alike = told.contains("on west or east, about 100 bit/s")
        || told.contains("on east or west, about 100 bit/s");
    assert!(is_alike && told.contains("on both, about 110 bit/s"), "{told}");
    assert!(server.run("bottlenecks").ok().contains("nobody, unless another limit is raised too"));
}
