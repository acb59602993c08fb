//! Rows are stored whole, and one that the database will not take, or that cannot be read, holds up no other.

use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::json;
use shadowprice::client::{Client, ErrorKind, Source};

use super::{flag_as, list_tokens, spawn_server};
use crate::{
    harness::{Server, TWO_LINKS, eventually},
    postgres::Postgres,
};

const LATIN1: &str = "CREATE DATABASE narrow ENCODING 'LATIN1' TEMPLATE template0";

#[test]
fn a_new_database_must_be_able_to_hold_every_id() {
    let Some(postgres) = Postgres::start() else { return };
    postgres.sql(&[LATIN1, "CREATE DATABASE bytes ENCODING 'SQL_ASCII' TEMPLATE template0"]);
    let flag = |database| flag_as("tester", database, postgres.folder());
    spawn_server(&flag("narrow")).finish().fails(1, "its encoding is LATIN1");

    let mut server = Server::start(&flag("bytes"));
    server.apply(&TWO_LINKS.replace("'a'", "'Łódź'"), "").ok();
    server.process.end_by(Signal::KILL);
    server.restart();
    assert!(server.run("links").ok().contains("Łódź"));
}

#[tokio::test(flavor = "multi_thread")]
async fn in_a_narrow_database_of_an_earlier_release_only_wide_ids_are_refused() {
    let Some(postgres) = Postgres::start() else { return };
    let dump = include_str!("../../fixtures/0.1.0/postgres.sql");
    let dump: String = dump.chars().filter(char::is_ascii).collect();
    postgres.sql(&[LATIN1, r"\connect narrow", &dump]);
    let flag = flag_as("tester", "narrow", postgres.folder());
    let server = Server::start(&format!("--take-over {flag}"));
    assert!(server.process.log().contains("encoding is LATIN1"));
    server.apply(TWO_LINKS, "--network new").ok();
    server.apply(&TWO_LINKS.replace("'a'", "'Łódź'"), "--network new").fails(2, "LATIN1");
    server.apply(TWO_LINKS, "--network Łódź").fails(2, "LATIN1");

    let client = Client::connect(&server.address).await.unwrap().network("new");
    let is_wide = |n: usize| n % 10 == 3;
    let id = |n| format!("{}-{n}", if is_wide(n) { "Łódź" } else { "Köln" });
    let leases = join_all((0..40).map(|n| client.register(Source::new(id(n)).path(["a"])))).await;
    for (n, lease) in leases.iter().enumerate() {
        let refusal = lease.as_ref().err().map(|error| error.kind());
        assert_eq!(refusal, is_wide(n).then_some(ErrorKind::Invalid), "{}", id(n));
    }
    let stored = "SELECT count(*) FROM sources WHERE network = 'new'";
    assert_eq!(postgres.sql(&[r"\connect narrow", stored]).trim(), "36");
}

#[test]
fn a_row_that_cannot_be_deleted_holds_up_no_other() {
    let Some(postgres) = Postgres::start() else { return };
    let server = Server::start(&postgres.flag());
    let [_long, mut left, mut right] = server.three_clients();
    postgres.sql(&[
        "CREATE TABLE pin (network text, id text, FOREIGN KEY (network, id) REFERENCES sources)",
        "INSERT INTO pin VALUES ('default', 'left')",
    ]);
    left.end_by(Signal::TERM).ok();
    right.end_by(Signal::TERM).ok();
    eventually(|| {
        let stored = postgres.sql(&["SELECT id FROM sources ORDER BY id"]);
        if stored == "left\nlong\n" { Ok(()) } else { Err(stored) }
    });
    server.apply(&TWO_LINKS.replace('1', "2"), "").ok();
    assert!(server.process.log().contains("the database refuses a row"));
}

#[test]
fn a_token_that_cannot_be_read_shuts_out_no_other() {
    let Some(postgres) = Postgres::start() else { return };
    let server = Server::start(&postgres.flag());
    server.token(&format!("sound --role viewer {}", postgres.flag()));
    postgres.sql(&["INSERT INTO tokens VALUES ('damaged', '', '{')"]);
    let listed = list_tokens(&postgres.flag());
    assert!(listed.errors.contains("damaged"), "{listed:?}");
    assert!(listed.ok().contains("sound"));
}

/// Rows go to the database in batches, and by another statement if their table is empty.
fn many_rows_are_stored_whole(mut server: Server) {
    let marks = ["NULL", "a,b", "{\"}", "it's", r"\n", "$1", " ź "];
    for (count, cap) in [(1200, 2.0), (1900, 3.0), (700, 4.0)] {
        let id = |n: usize| format!("{n:04}{}", marks[n % marks.len()]);
        let source = |n| json!({ "id": id(n), "paths": [["NULL"]], "max_rate": cap });
        let sources = Vec::from_iter((0..count).map(source));
        let file = json!({ "links": [{ "id": "NULL", "capacity": 1 }], "sources": sources });
        server.apply(&file.to_string(), "").ok();
        server.process.end_by(Signal::TERM).ok();
        server.restart();
        assert_eq!(server.run("export --json").json()["sources"], file["sources"]);
    }
}

#[test]
fn many_rows_are_stored_whole_in_sqlite() {
    many_rows_are_stored_whole(Server::start(""));
}

#[test]
fn many_rows_are_stored_whole_in_postgres() {
    let Some(postgres) = Postgres::start() else { return };
    many_rows_are_stored_whole(Server::start(&postgres.flag()));
}
