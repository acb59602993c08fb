//! A database that has forgotten something under running servers, as a replica that was behind has.

use rustix::process::Signal;

use crate::{
    fleet::await_sql,
    harness::{Server, TWO_LINKS, eventually},
    postgres::Postgres,
};

fn the_network_comes_back_with_its_clients(flags: &str, forget: &[&str]) {
    let Some(postgres) = Postgres::start() else { return };
    let mut server = Server::start(&format!("--lease 1m {flags} {}", postgres.flag()));
    server.apply(TWO_LINKS, "--network wan").ok();
    let early = server.spawn("source --json --id early --path a --network wan");
    early.settles_at(1.0);
    let file = server.run("export --network wan").ok();

    postgres.sql(forget);
    // A server that runs alone notices when it next writes.
    let _writer = server.spawn("source --id writer --path b --network wan");
    eventually(|| {
        let log = server.process.log();
        log.contains("the database had lost the network").then_some(()).ok_or(log)
    });
    await_sql(&postgres, "SELECT count(*) FROM holders WHERE body LIKE '%early%'", "1");
    eventually(|| {
        Some(server.run("export --network wan")).filter(|it| it.out == file).ok_or("not yet".into())
    });
    let late = server.spawn("source --json --id late --path a --network wan");
    late.settles_at(0.5);
    early.settles_at(0.5);
    server.apply(TWO_LINKS, "").ok();
    server.apply(TWO_LINKS, "--network new").ok();

    server.process.end_by(Signal::TERM).ok();
    server.restart();
    assert_eq!(server.run("export --network wan").ok(), file);
}

#[test]
fn a_lone_server_stores_a_missing_network_again() {
    the_network_comes_back_with_its_clients("", &["DELETE FROM networks WHERE name = 'wan'"]);
}

#[test]
fn a_lone_server_outlives_the_loss_of_its_own_claim() {
    the_network_comes_back_with_its_clients(
        "",
        &["UPDATE owner SET instance = NULL, epoch = 0, last_epoch = 0; \
           UPDATE networks SET epoch = 0 WHERE name = 'wan'; DELETE FROM links WHERE id = 'b'"],
    );
}

#[test]
fn a_member_of_a_fleet_stores_a_missing_network_again() {
    the_network_comes_back_with_its_clients("--ha", &["DELETE FROM networks WHERE name = 'wan'"]);
}
