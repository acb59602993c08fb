//! A Postgres that takes statements and does not finish them must not fill up with backends.

use rustix::process::Signal;

use super::pooler::PgBouncer;
use crate::{
    harness::{Process, Server, TWO_LINKS, eventually},
    postgres::Postgres,
};

fn backends(postgres: &Postgres, condition: &str) -> usize {
    let query = format!("SELECT count(*) FROM pg_stat_activity WHERE {condition}");
    postgres.sql(&[&query]).trim().parse().unwrap()
}

fn comes_to(postgres: &Postgres, condition: &str, count: usize) {
    eventually(|| match backends(postgres, condition) {
        found if found == count => Ok(()),
        found => Err(format!("{found} with {condition}")),
    });
}

#[test]
fn no_commit_joins_those_that_wait_for_a_standby() {
    let Some(postgres) = Postgres::start() else { return };
    let Some(pooler) = PgBouncer::start(&postgres, "transaction") else { return };
    let mut server = Server::start(&pooler.flag());
    let apply = |file: &str, network: &str| server.apply(file, &format!("--network {network}"));
    for network in ["first", "second", "third"] {
        apply(TWO_LINKS, network).ok();
    }
    postgres
        .sql(&["ALTER SYSTEM SET synchronous_standby_names = absent", "SELECT pg_reload_conf()"]);
    // The setting takes a moment to reach every backend.
    let mut capacities = (2..).map(|capacity| TWO_LINKS.replace('1', &capacity.to_string()));
    eventually(|| {
        let applied = apply(&capacities.next().unwrap(), "first");
        if applied.errors.contains("cannot be stored") { Ok(()) } else { Err(applied.out) }
    });

    let wider = capacities.next().unwrap();
    apply(&wider, "second").fails(1, "cannot be stored");
    let waiting = backends(&postgres, "wait_event = 'SyncRep'");
    apply(&wider, "third").fails(1, "cannot be stored");
    assert!(waiting > 0);
    assert_eq!(backends(&postgres, "wait_event = 'SyncRep'"), waiting);
    server.run("history a --network third").ok();

    postgres.sql(&["ALTER SYSTEM RESET synchronous_standby_names", "SELECT pg_reload_conf()"]);
    eventually(|| {
        let applied = apply(&wider, "third");
        if applied.code == Some(0) { Ok(()) } else { Err(applied.errors) }
    });
    server.process.end_by(Signal::TERM).ok();
}

#[test]
fn no_backend_stays_behind_a_lock_after_its_server_has_died() {
    let Some(postgres) = Postgres::start() else { return };
    let mut server = Server::start(&postgres.flag());
    let hold = ["BEGIN", "LOCK networks", "SELECT pg_sleep(600)"];
    let _holder = Process::start(&mut postgres.psql(&hold));
    comes_to(&postgres, "wait_event = 'PgSleep'", 1);

    server.apply(TWO_LINKS, "").fails(1, "cannot be stored");
    let ours = "application_name = 'shadowprice'";
    eventually(|| match backends(&postgres, &format!("{ours} AND wait_event_type = 'Lock'")) {
        0 => Err("no retry".into()),
        _ => Ok(()),
    });
    server.process.end_by(Signal::KILL);
    comes_to(&postgres, ours, 0);
}
