//! A database that others use too, and a role with few rights.

use rustix::process::Signal;

use super::{flag_as, list_tokens, spawn_server};
use crate::{harness::Server, postgres::Postgres};

const MIGRATIONS: &str = "CREATE TABLE _sqlx_migrations (version bigint PRIMARY KEY, description text, \
    installed_on timestamptz, success boolean, checksum bytea, execution_time bigint)";

fn foreign_migration(version: u64) -> String {
    format!("INSERT INTO _sqlx_migrations VALUES ({version}, 'orders', now(), true, 'x', 0)")
}

#[test]
fn another_application_is_named_and_a_schema_keeps_the_two_apart() {
    let Some(postgres) = Postgres::start() else { return };
    let tables = || postgres.sql(&["SELECT tablename FROM pg_tables WHERE schemaname = 'public'"]);
    postgres.sql(&["CREATE TABLE tokens ()"]);
    spawn_server(&postgres.flag()).finish().fails(1, "another application");
    assert_eq!(tables(), "tokens\n");

    postgres.sql(&["DROP TABLE tokens", MIGRATIONS]);
    for version in [1, 2, 20240101120000] {
        postgres.sql(&["TRUNCATE _sqlx_migrations", &foreign_migration(version)]);
        spawn_server(&postgres.flag()).finish().fails(1, "another application");
    }
    postgres.sql(&["CREATE SCHEMA prices"]);
    let flag = format!("{}&options=-csearch_path%3Dprices,public", postgres.flag());
    Server::start(&flag).three_clients();
    assert_eq!(tables(), "_sqlx_migrations\n");
}

#[test]
fn an_application_that_came_later_is_not_a_newer_release() {
    let Some(postgres) = Postgres::start() else { return };
    list_tokens(&postgres.flag()).ok();
    postgres.sql(&[&foreign_migration(20240101120000)]);
    list_tokens(&postgres.flag()).ok();
}

#[test]
fn rights_on_the_tables_are_enough_and_missing_ones_are_named() {
    let Some(postgres) = Postgres::start() else { return };
    postgres.sql(&["CREATE ROLE app LOGIN", "REVOKE CREATE ON SCHEMA public FROM PUBLIC"]);
    let flag = flag_as("app", "postgres", postgres.folder());
    spawn_server(&flag).finish().fails(1, "CREATE on the schema");
    list_tokens(&postgres.flag()).ok();
    spawn_server(&flag).finish().fails(1, "SELECT, INSERT, UPDATE and DELETE");

    postgres.sql(&["GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO app"]);
    let mut server = Server::start(&format!("--ha {flag}"));
    server.three_clients();
    server.process.end_by(Signal::TERM).ok();

    postgres.sql(&["REVOKE INSERT, DELETE ON holders FROM app"]);
    spawn_server(&flag).finish().fails(1, "the role lacks INSERT, DELETE on holders.");
}
