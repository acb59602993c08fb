//! A lone server whose Postgres hangs, or is demoted.

use std::{
    io::{Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    thread,
};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::{
    harness::{Server, TWO_LINKS},
    postgres::{Postgres, SOCKET, flag_for},
};

/// Passes bytes while `era` is even, and only on connections that were made in the same era.
pub fn relay(postgres: &Postgres, era: Arc<AtomicUsize>) -> TempDir {
    let (folder, target) = (TempDir::new().unwrap(), postgres.socket());
    let listener = UnixListener::bind(folder.path().join(SOCKET)).unwrap();
    thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let (far, born) = (UnixStream::connect(&target).unwrap(), era.load(SeqCst));
            for (mut from, mut to) in
                [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)]
            {
                let (era, mut bytes) = (era.clone(), [0; 8192]);
                thread::spawn(move || {
                    while let Ok(length @ 1..) = from.read(&mut bytes) {
                        if born % 2 == 0 && era.load(SeqCst) == born {
                            _ = to.write_all(&bytes[..length]);
                        }
                    }
                });
            }
        }
    });
    folder
}

fn allocation_goes_on_and_the_server_recovers(flag: &str, fail: impl Fn(), mend: impl Fn()) {
    let mut server = Server::start(&format!("--lease 1m {flag}"));
    let [long, _left, mut right] = server.three_clients();
    fail();
    server.apply(&TWO_LINKS.replace('1', "2"), "").fails(1, "cannot be stored");
    right.end_by(Signal::TERM).ok();
    long.settles_at(0.5);
    server.run("source --id late --path b").fails(1, "cannot be stored");

    mend();
    server.comes_to("status", |status| status["store_failing"] == false);
    server.process.end_by(Signal::KILL);
    server.restart();
    let status = server.run("status --json").json();
    assert_eq!(
        [&status["leases"], &status["version"]],
        [2, 1],
        "the release is stored, and the refused change is not"
    );
}

#[test]
fn an_outage_shows_before_any_change_has_failed() {
    let Some(postgres) = Postgres::start() else { return };
    let era = Arc::new(AtomicUsize::new(0));
    let folder = relay(&postgres, era.clone());
    let server = Server::start(&flag_for(folder.path()));
    server.apply(TWO_LINKS, "").ok();
    for is_failing in [true, false] {
        era.fetch_add(1, SeqCst);
        server.comes_to("status", |status| status["store_failing"] == is_failing);
    }
    assert!(server.process.log().contains("the database does not answer"));
}

#[test]
fn connections_that_hang_for_good_are_given_up() {
    let Some(postgres) = Postgres::start() else { return };
    let era = Arc::new(AtomicUsize::new(0));
    let (folder, next_era) = (relay(&postgres, era.clone()), || _ = era.fetch_add(1, SeqCst));
    allocation_goes_on_and_the_server_recovers(&flag_for(folder.path()), next_era, next_era);
}

/// Connections that were made while it was read-only stay so, like those to a demoted primary.
#[test]
fn no_connection_is_left_on_a_read_only_database() {
    let Some(postgres) = Postgres::start() else { return };
    let disconnect = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'postgres' AND pid <> pg_backend_pid()";
    allocation_goes_on_and_the_server_recovers(
        &postgres.flag(),
        || {
            _ = postgres
                .sql(&["ALTER ROLE tester SET default_transaction_read_only = on", disconnect])
        },
        || {
            _ = postgres
                .sql(&["SET default_transaction_read_only = off", "ALTER ROLE tester RESET ALL"])
        },
    );
}
