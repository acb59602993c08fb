//! Databases as each release wrote them, and as a later one might.

use std::{
    fs,
    path::{Path, PathBuf},
};

use jiff::Timestamp;
use rustix::process::Signal;
use serde_json::{Value, json};
use sqlx::Connection;
use tempfile::TempDir;

use crate::{
    harness::{Process, Server, shadowprice},
    postgres::Postgres,
};

fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures")).unwrap();
    let folders: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!folders.is_empty());
    folders
}

/// `tests/fixtures/make` says what is in it.
fn opens_whole(release: &Path, kind: &str, database: &str) {
    let server = Server::start(&format!("--auth --instance fixture {database}"));
    let read = |name: &str| fs::read_to_string(release.join(name)).unwrap().trim().to_owned();
    let token = read(&format!("{kind}.token"));
    let run_on = |network: &str, command: &str| {
        server.run(&format!("{command} --network {network} --token {token}"))
    };
    let run = |command: &str| run_on("wan", command);
    assert_eq!(
        [run("export").ok(), run("export --at 1").ok()],
        [read("wan.toml"), read("wan-at-1.toml")]
    );
    let status = run("status --json").json();
    assert_eq!([&status["version"], &status["sources"], &status["absent_leases"]], [3, 4, 2]);
    assert_eq!(run("explain team-1 --json").json()["source"]["private"], true);
    assert_eq!(run("changes --json").json()["changes"][0]["summary"], "link \"edge\" added");
    let tokens = server.run(&format!("token list --json {database}")).json();
    let token_named = |name: &str| {
        tokens["tokens"].as_array().unwrap().iter().find(|token| token["name"] == name).unwrap()
    };
    let team = token_named("team");
    assert_eq!(
        [&team["prefix"], &team["max_weight"], &team["max_floor"]],
        [&json!("team-"), &json!(4.0), &json!(1e9)]
    );
    let mut networks = vec![json!({ "network": "default" }), json!({ "network": "wan" })];
    if !release.ends_with("0.1.0") {
        networks.splice(1..1, ["office", "teams"].map(|name| json!({ "network": name })));
        assert_eq!(run_on("office", "export").ok(), read("office.toml"));
        let stored: Value = read(&format!("{kind}-override.json")).parse().unwrap();
        let is_running =
            stored["until"].as_str().unwrap().parse::<Timestamp>().unwrap() > Timestamp::now();
        let overrides = json!(Vec::from_iter(is_running.then_some(stored)));
        assert_eq!(run_on("office", "override list --json").json()["overrides"], overrides);
        assert_eq!(run_on("teams", "export").ok(), read("teams.toml"));
        let spider = &run_on("teams", "explain spider --json").json()["source"];
        assert_eq!(
            [&spider["group"], &spider["uses"]["uplink"]],
            [&json!("research/crawl"), &json!(2.0)]
        );
        let crawler = token_named("crawler");
        assert_eq!(
            [&crawler["group"], &crawler["max_leases"]],
            [&json!("research/crawl"), &json!(7)]
        );
    }
    assert_eq!(run("networks --json").json(), json!({ "networks": networks }));
    assert!(!server.process.log().contains("WARN"), "{}", server.process.log());
}

#[test]
fn the_sqlite_file_of_every_release_opens_whole() {
    for release in releases() {
        let copy = TempDir::new().unwrap();
        fs::copy(release.join("sqlite.db"), copy.path().join("db")).unwrap();
        opens_whole(
            &release,
            "sqlite",
            &format!("--database-url sqlite:{}/db", copy.path().display()),
        );
    }
}

#[test]
fn the_postgres_dump_of_every_release_opens_whole() {
    for release in releases() {
        let Some(postgres) = Postgres::start() else { return };
        postgres.sql(&[&fs::read_to_string(release.join("postgres.sql")).unwrap()]);
        opens_whole(&release, "postgres", &postgres.flag());
    }
}

const LATER: &str = "INSERT INTO _sqlx_migrations SELECT 9999, 'later', installed_on, success, checksum, 0 FROM _sqlx_migrations LIMIT 1";

fn is_refused(database: &str) {
    for command in ["serve --listen 127.0.0.1:0", "token create me --role admin"] {
        Process::start(&mut shadowprice(&format!("{command} {database}")))
            .finish()
            .fails(1, "a newer release");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_database_from_a_newer_release_is_refused_untouched() {
    let mut server = Server::start("");
    server.process.end_by(Signal::TERM).ok();
    let file = server.folder.path().join("shadowprice.db");
    let url = format!("sqlite:{}", file.display());
    let mut connection = sqlx::SqliteConnection::connect(&url).await.unwrap();
    sqlx::query(LATER).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
    let before = fs::read(&file).unwrap();
    is_refused(&format!("--database-url {url}"));
    assert!(fs::read(&file).unwrap() == before);

    let Some(postgres) = Postgres::start() else { return };
    Server::start(&postgres.flag()).process.end_by(Signal::TERM).ok();
    let state = || {
        postgres.sql(&["TABLE owner", "TABLE networks", "TABLE tokens", "TABLE _sqlx_migrations"])
    };
    postgres.sql(&[LATER]);
    let before = state();
    is_refused(&postgres.flag());
    assert_eq!(state(), before);
}
