//! PgBouncer, and settings that must hold with it and without it.

use std::{env, fs, os::unix::net::UnixStream};

use rustix::process::Signal;
use tempfile::TempDir;

use super::{flag_as, list_tokens, spawn_server};
use crate::{
    harness::{Process, Server, address_of, eventually, skip},
    postgres::{Postgres, SOCKET, unprivileged, unprivileged_folder},
};

pub struct PgBouncer {
    _process: Process,
    folder: TempDir,
}

impl PgBouncer {
    /// Its backends are taken in turn, so that nothing works by getting the same one twice.
    pub fn start(postgres: &Postgres, mode: &str) -> Option<Self> {
        let path = env::var_os("PATH").unwrap_or_default();
        let folders = env::split_paths(&path).chain(["/usr/sbin".into()]);
        let Some(program) = folders.map(|it| it.join("pgbouncer")).find(|it| it.exists()) else {
            skip("PgBouncer is not installed");
            return None;
        };
        let folder = unprivileged_folder();
        let settings = format!(
            "[databases]\npostgres = host={}\n[pgbouncer]\nunix_socket_dir = {}\nlisten_port = 5432\n\
             auth_type = md5\nauth_file = users\npool_mode = {mode}\nserver_round_robin = 1\n\
             server_login_retry = 1\n",
            postgres.folder().display(),
            folder.path().display(),
        );
        fs::write(folder.path().join("settings.ini"), settings).unwrap();
        fs::write(folder.path().join("users"), "\"tester\" \"right\"\n").unwrap();
        let process = Process::start(unprivileged(&program, folder.path()).arg("settings.ini"));
        eventually(|| UnixStream::connect(folder.path().join(SOCKET)).map_err(|_| process.log()));
        Some(Self { _process: process, folder })
    }

    pub fn flag(&self) -> String {
        flag_as("tester:right", "postgres", self.folder.path())
    }
}

/// Notes the settings of every statement that writes.
const SPY: &str = "
    CREATE TABLE seen (place text, settings text);
    CREATE FUNCTION spy() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO seen VALUES (TG_TABLE_NAME, concat_ws(', ',
            current_setting('transaction_isolation'),
            current_setting('synchronous_commit'),
            current_setting('statement_timeout') NOT IN ('0', '1h')));
        RETURN NULL;
    END $$";

fn settings_hold(postgres: &Postgres, flag: &str) {
    postgres.sql(&[
        "ALTER DATABASE postgres SET default_transaction_isolation = 'repeatable read'",
        "ALTER DATABASE postgres SET synchronous_commit = off",
        "ALTER DATABASE postgres SET statement_timeout = '1h'",
        SPY,
    ]);
    at_once(4, || _ = list_tokens(flag).ok());
    for table in ["checkpoints", "holders", "networks", "owner", "servers"] {
        postgres.sql(&[&format!(
            "CREATE TRIGGER spy AFTER INSERT OR UPDATE ON {table} EXECUTE FUNCTION spy()"
        )]);
    }

    let mut server = Server::start(&format!("--ha {flag}"));
    let _clients = server.three_clients();
    server.token(&format!("me --role admin {flag}"));
    server.process.end_by(Signal::TERM).ok();
    let seen = postgres.sql(&["SELECT settings, count(DISTINCT place) FROM seen GROUP BY 1"]);
    assert_eq!(seen.trim(), "read committed, on, t|5");
    eventually(|| {
        let locks = postgres.sql(&["SELECT * FROM pg_locks WHERE locktype = 'advisory'"]);
        if locks.is_empty() { Ok(()) } else { Err(locks) }
    });
    assert!(list_tokens(flag).ok().contains("admin"));
}

/// Runs `work` on so many threads at once.
fn at_once(count: usize, work: impl Fn() + Sync) {
    std::thread::scope(|scope| (0..count).for_each(|_| _ = scope.spawn(&work)));
}

#[test]
fn settings_hold_without_a_pooler() {
    let Some(postgres) = Postgres::start() else { return };
    settings_hold(&postgres, &postgres.flag());
}

#[test]
fn settings_hold_in_session_mode() {
    let Some(postgres) = Postgres::start() else { return };
    let Some(pooler) = PgBouncer::start(&postgres, "session") else { return };
    settings_hold(&postgres, &pooler.flag());
}

#[test]
fn settings_hold_in_transaction_mode() {
    let Some(postgres) = Postgres::start() else { return };
    let Some(pooler) = PgBouncer::start(&postgres, "transaction") else { return };
    settings_hold(&postgres, &pooler.flag());
}

#[test]
fn a_wrong_password_fails_and_a_missing_postgres_is_waited_for() {
    let Some(postgres) = Postgres::start() else { return };
    let Some(pooler) = PgBouncer::start(&postgres, "transaction") else { return };
    spawn_server(&pooler.flag().replace("right", "wrong")).finish().fails(1, "pooler refuses");
    list_tokens(&pooler.flag()).ok();

    postgres.crash();
    let server = spawn_server(&pooler.flag());
    eventually(|| server.log().contains("waiting for").then_some(()).ok_or(server.log()));
    postgres.resume();
    address_of(&server);
}
