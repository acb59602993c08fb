//! A server that starts before its database.

use rustix::process::Signal;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use super::{flag_as, list_tokens, spawn_server};
use crate::{
    harness::{Process, address_of, eventually, shadowprice, web},
    postgres::Postgres,
};

fn waiting_address(server: &Process) -> String {
    eventually(|| {
        let log = server.log();
        let rest = log.split_once("alive at ").filter(|_| log.contains("waiting for Postgres"));
        let address = rest.and_then(|(_, rest)| Some(rest.split_once(',')?.0.to_owned()));
        address.ok_or(log)
    })
}

fn probes(address: &str) -> [u16; 2] {
    let get = |path| web().get(format!("http://{address}/{path}")).call().unwrap();
    ["healthz", "readyz"].map(|path| get(path).status().as_u16())
}

#[tokio::test(flavor = "multi_thread")]
async fn it_is_alive_and_not_ready_until_the_database_comes() {
    let Some(postgres) = Postgres::start() else { return };
    postgres.crash();
    let server = spawn_server(&postgres.flag());
    let address = waiting_address(&server);
    assert_eq!(probes(&address), [200, 503]);
    let channel = tonic::transport::Endpoint::new(format!("http://{address}")).unwrap();
    let mut health = HealthClient::new(channel.connect().await.unwrap());
    let answer = health.check(HealthCheckRequest::default()).await.unwrap();
    assert_eq!(answer.into_inner().status(), ServingStatus::NotServing);
    let status =
        || Process::start(&mut shadowprice(&format!("status --server {address}"))).finish();
    status().fails(1, "waiting for its database");

    postgres.resume();
    assert_eq!(address_of(&server), address);
    assert_eq!(probes(&address), [200, 200]);
    status().ok();

    postgres.crash();
    assert_eq!(probes(&address), [200, 200], "it goes on renewing leases");
}

#[test]
fn a_read_only_database_is_waited_for_until_a_signal() {
    let Some(postgres) = Postgres::start() else { return };
    postgres.sql(&["ALTER ROLE tester SET default_transaction_read_only = on"]);
    let mut server = spawn_server(&postgres.flag());
    waiting_address(&server);
    assert!(server.log().contains("read-only"));
    server.end_by(Signal::TERM).ok();
}

#[test]
fn probes_are_answered_while_a_start_hangs() {
    let Some(postgres) = Postgres::start() else { return };
    list_tokens(&postgres.flag()).ok();
    postgres.sql(&["ALTER SYSTEM SET synchronous_standby_names = absent"]);
    postgres.crash();
    postgres.resume();
    let server = spawn_server(&postgres.flag());
    assert_eq!(probes(&waiting_address(&server)), [200, 503]);
    postgres.sql(&["ALTER SYSTEM RESET synchronous_standby_names", "SELECT pg_reload_conf()"]);
    assert_eq!(probes(&address_of(&server)), [200, 200]);
}

#[test]
fn what_waiting_cannot_mend_fails() {
    let Some(postgres) = Postgres::start() else { return };
    postgres.sql(&["CREATE ROLE app LOGIN PASSWORD 'right'"]);
    postgres.write("pg_hba.conf", "local all app scram-sha-256\nlocal all tester trust\n");
    postgres.crash();
    postgres.resume();
    let serve =
        |login, database| spawn_server(&flag_as(login, database, postgres.folder())).finish();
    serve("app:wrong", "postgres").fails(1, "password authentication failed");
    serve("app:right", "absent").fails(1, "\"absent\" does not exist");
    serve("stranger", "postgres").fails(1, "pg_hba.conf");
    spawn_server(&format!("{}&port=x", postgres.flag())).finish().fails(2, "port in the URL");
}
