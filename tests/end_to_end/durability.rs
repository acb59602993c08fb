//! Crashes, restarts and rival servers, on both databases.

use rustix::process::Signal;
use serde_json::Value;

use crate::{
    harness::{Server, TWO_LINKS, address_of, eventually, is_near, shadowprice},
    postgres::Postgres,
};

fn on_postgres(test: fn(&str)) {
    if let Some(postgres) = Postgres::start() {
        test(&postgres.flag());
    }
}

fn a_crash_is_uneventful(database: &str) {
    let mut server = Server::start(&format!("--lease 1m {database}"));
    let [long, left, mut right] = server.three_clients();
    let odd = "links = [{ id = \"'); DROP TABLE links; -- é\", capacity = 0.1 }]";
    server.apply(odd, "--network odd").ok();
    server.apply(include_str!("../../examples/abilene.toml"), "--network wan").ok();
    let exports = |server: &Server| {
        ["odd", "wan"].map(|name| server.run(&format!("export --network {name}")).ok())
    };
    let (exported, before) = (exports(&server), server.run("status --json").json());
    let seen = long.events().len();

    server.process.end_by(Signal::KILL);
    server.restart();
    assert_eq!(exports(&server), exported);
    let after = server.comes_to("status", |status| status["absent_leases"] == 0);
    assert_eq!(after["leases"], 3);
    let is_newer = |grant: &Value| grant["revision"].as_u64() > before["revision"].as_u64();
    long.comes_to(is_newer);
    assert!(
        long.events()[seen..].iter().all(|grant| is_near(&grant["rate"], 1.0 / 3.0)),
        "{:?}",
        long.events()
    );

    right.end_by(Signal::TERM).ok();
    long.settles_at(0.5);
    left.settles_at(0.5);
}

#[test]
fn a_crash_is_uneventful_on_sqlite() {
    a_crash_is_uneventful("");
}

#[test]
fn a_crash_is_uneventful_on_postgres() {
    on_postgres(a_crash_is_uneventful);
}

/// A restart from the stored prices is shown by its first gap, which from cold is about 1.
fn prices_resume(database: &str) {
    let mut server = Server::start(database);
    let first_gap = |server: &Server| {
        tokio::runtime::Runtime::new().unwrap().block_on(crate::api::first_gap(server))
    };
    server.apply(include_str!("../../examples/multipath.toml"), "").ok();
    server.comes_to("status", |status| status["status"] == "optimal");
    assert!(first_gap(&server) > 0.1);
    server.process.end_by(Signal::TERM).ok();
    server.restart();
    assert!(first_gap(&server) < 1e-4, "a clean exit checkpoints");

    // After a crash, the checkpoint is one taken in the background. Each try leaves more time for it.
    let mut capacity = 0;
    eventually(|| {
        capacity += 1;
        let file = include_str!("../../examples/two-links.toml")
            .replace("= 1 ", &format!("= 1e{capacity} "));
        server.apply(&file, "").ok();
        std::thread::sleep(std::time::Duration::from_secs(2 * capacity));
        server.process.end_by(Signal::KILL);
        server.restart();
        Some(first_gap(&server)).filter(|&gap| gap < 1e-4).ok_or("a cold start".into())
    });
}

#[test]
fn prices_resume_on_sqlite() {
    prices_resume("");
}

#[test]
fn prices_resume_on_postgres() {
    on_postgres(prices_resume);
}

fn only_one_server_owns_a_database(database: &str) {
    let mut server = Server::start(database);
    server.apply(TWO_LINKS, "").ok();
    server.rival("").finish().fails(1, &server.address);
    server.apply(&TWO_LINKS.replace('1', "2"), "").ok();

    let mut usurper = server.rival("--take-over");
    server.process.finish().fails(1, "another server has taken over");
    let links =
        shadowprice(&format!("links --json --server {}", address_of(&usurper))).output().unwrap();
    assert_eq!(
        serde_json::from_slice::<Value>(&links.stdout).unwrap()["links"][0]["capacity"],
        2.0
    );

    usurper.end_by(Signal::TERM).ok();
    server.restart();
    server.process.end_by(Signal::KILL);
    server.rival("").finish().fails(1, "--take-over");
}

#[test]
fn only_one_server_owns_an_sqlite_file() {
    only_one_server_owns_a_database("");
}

#[test]
fn only_one_server_owns_a_postgres_database() {
    on_postgres(only_one_server_owns_a_database);
}

#[test]
fn while_postgres_is_down_rates_move_and_changes_are_refused() {
    let Some(postgres) = Postgres::start() else { return };
    let mut server = Server::start(&format!("--lease 1m {}", postgres.flag()));
    let [long, _left, mut right] = server.three_clients();

    postgres.crash();
    right.end_by(Signal::TERM).ok();
    long.settles_at(0.5);
    server.run("source --id late --path b").fails(1, "cannot be stored");
    assert_eq!(server.run("status --json").json()["store_failing"], true);

    postgres.resume();
    server.rival("").finish().fails(1, "belongs to the server");
    server.comes_to("status", |status| status["store_failing"] == false);
    server.process.end_by(Signal::KILL);
    server.restart();
    assert_eq!(server.run("status --json").json()["leases"], 2, "the release was stored late");
}

#[test]
fn sigterm_ends_open_streams_and_watchers_follow_the_next_server() {
    let mut server = Server::start("--lease 2s");
    assert!(server.process.log().contains("shadowprice.db"), "the file's place is logged");
    let [long, ..] = server.three_clients();
    let (watcher, agent) =
        (server.spawn("watch --json"), server.spawn("link-agent --json --id c --capacity 4"));
    watcher.comes_to(|update| update["links"] == 3);

    server.process.end_by(Signal::TERM).ok();
    long.comes_to(|grant| grant["expired"] == true && grant["rate"] == 0.0);
    server.restart();
    long.settles_at(1.0);
    let _user = server.spawn("source --id user --path c");
    agent.comes_to(|link| is_near(&link["price"], 0.25));
    watcher.comes_to(|update| update["sources"] == 2);
}
