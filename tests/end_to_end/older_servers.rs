//! A fleet that still has a server of release 0.1.0, which the test stands in for with that release's statements.

use rustix::process::Signal;

use crate::{fleet::await_sql, harness::Server, postgres::Postgres};

const PLAIN: &str = "links = [{ id = 'a', capacity = 1 }]";
const GROUPED: &str =
    "links = [{ id = 'a', capacity = 1 }]\ngroups = [{ id = 'team', paths = [['a']] }]";

/// Whether the statement by which that release claims a network is allowed.
fn older_server_claims(postgres: &Postgres, network: &str) -> bool {
    let claim = format!(
        "BEGIN; UPDATE ownerships SET epoch = epoch + 1, server = 'old' WHERE network = '{network}'; ROLLBACK"
    );
    postgres.psql(&[&claim]).output().unwrap().status.success()
}

#[test]
fn groups_wait_for_the_older_server_to_go_and_then_keep_it_out() {
    let Some(postgres) = Postgres::start() else { return };
    let mut server = Server::start(&format!("--ha {}", postgres.flag()));
    server.apply(PLAIN, "--network plain").ok();
    server.apply(PLAIN, "--network later").ok();
    postgres.sql(&["INSERT INTO servers VALUES ('http://127.0.0.1:1', 9e15)"]);
    for network in ["--network later", "--network new"] {
        server.apply(GROUPED, network).fails(2, "http://127.0.0.1:1 is of release 0.1.0");
    }
    assert_eq!(postgres.sql(&["SELECT count(*) FROM listed_groups"]), "0\n");

    postgres.sql(&["UPDATE servers SET expires = 0 WHERE expires = 9e15"]);
    for network in ["later", "new"] {
        server.apply(GROUPED, &format!("--network {network}")).ok();
    }
    server.process.end_by(Signal::TERM).ok();
    let next = Server::start(&format!("--ha {}", postgres.flag()));
    let owner = "SELECT server FROM ownerships WHERE network = 'later'";
    await_sql(&postgres, owner, &format!("http://{}", next.address));
    assert!(next.run("export --network later").ok().contains("team"));
    let claims = ["plain", "later", "new"].map(|network| older_server_claims(&postgres, network));
    assert_eq!(claims, [true, false, false]);
}

#[test]
fn an_older_server_cannot_find_a_token_whose_limits_it_would_ignore() {
    let Some(postgres) = Postgres::start() else { return };
    let server = Server::start(&format!("--auth {}", postgres.flag()));
    for terms in ["plain --role source", "team --role source --group team"] {
        let secret = server.run(&format!("token create {terms} {}", postgres.flag())).ok();
        server.run(&format!("status --token {}", secret.trim())).ok();
    }
    assert_eq!(postgres.sql(&["SELECT name FROM tokens WHERE hash ~ '^[0-9a-f]{64}$'"]), "plain\n");
}
