//! `serve --ha`, with real servers, Postgres and clients.

use rustix::process::Signal;

use crate::{
    fleet::{Drill, Fault, Fleet},
    harness::{Server, TWO_LINKS, eventually, shadowprice},
    postgres::Postgres,
};

/// A client stops two thirds of a lease after its server goes, at the earliest.
fn no_client_stops_and_grants_fit_through(faults: &[Fault]) {
    let Some(mut drill) = Drill::start() else { return };
    for &fault in faults {
        drill.strike(fault);
    }
    let records = drill.clients.records();
    assert!(
        (0.99..1.0 + 1e-9).contains(&records.highest_use),
        "the links were used to {}",
        records.highest_use
    );
    assert!(records.highest_urgent_use > 0.99, "{} of the cap", records.highest_urgent_use);
    assert_eq!((records.expiries, &records.errors[..]), (0, &[][..]));
}

#[test]
fn clients_ride_out_a_kill_and_a_clean_handover() {
    no_client_stops_and_grants_fit_through(&[Fault::Kill, Fault::Shutdown]);
}

#[test]
fn clients_ride_out_a_frozen_owner_and_a_short_stall_moves_nothing() {
    no_client_stops_and_grants_fit_through(&[Fault::Freeze, Fault::Stall]);
}

#[test]
fn clients_ride_out_a_restart_and_a_long_outage_of_postgres() {
    no_client_stops_and_grants_fit_through(&[Fault::PostgresRestart, Fault::PostgresOutage]);
}

#[test]
fn networks_spread_over_the_servers_and_commands_and_agents_follow_them() {
    let Some(mut fleet) = Fleet::start() else { return };
    let names = ["default", "x", "y", "z"];
    names
        .iter()
        .for_each(|name| _ = fleet.servers[0].apply(TWO_LINKS, &format!("--network {name}")).ok());
    eventually(|| {
        Some(names.map(|name| fleet.owner_of(name)))
            .filter(|owners| owners.iter().sum::<usize>() == 2)
            .ok_or("uneven".into())
    });
    assert_eq!(fleet.servers[1].run("networks").ok(), names.join("\n"));

    let owner = fleet.owner_of("default");
    let [agent, watcher] = ["link-agent --id c --capacity 4", "watch"]
        .map(|command| fleet.servers[owner].spawn(&format!("{command} --json")));
    agent.comes_to(|link| link["id"] == "c");
    watcher.comes_to(|update| update["links"] == 3);
    fleet.servers[owner].process.end_by(Signal::TERM).ok();

    let _user = fleet.servers[1 - owner].spawn("source --id user --path c");
    agent.comes_to(|link| crate::harness::is_near(&link["price"], 0.25));
    watcher.comes_to(|update| update["sources"] == 1);
    fleet.servers[1 - owner].run("delete-network z").ok();
    fleet.servers[1 - owner].apply(TWO_LINKS, "--network z").ok();
}

#[test]
fn an_owner_with_neither_the_database_nor_a_promise_stops_granting() {
    let Some(fleet) = Fleet::start() else { return };
    let nth = fleet.owner_of("default");
    let (owner, other) = (&fleet.servers[nth], &fleet.servers[1 - nth]);
    let links = || {
        owner.http(
            "POST",
            "/shadowprice.v1.OperatorService/ListLinks",
            &[("content-type", "application/grpc-web")],
        )
    };
    assert!(!links().headers().contains_key("grpc-status"));
    let watcher = owner.spawn("watch --json");
    watcher.comes_to(|update| update["links"] == 0);
    fleet.postgres.crash();
    other.process.signal(Signal::STOP);
    eventually(|| {
        links()
            .headers()
            .get("grpc-status")
            .filter(|code| *code == "14")
            .map(drop)
            .ok_or("it answers".into())
    });
    eventually(|| {
        watcher.log().contains("reconnecting").then_some(()).ok_or("a silent stream".into())
    });
    other.process.signal(Signal::CONT);
    fleet.postgres.resume();
    fleet.owner_of("default");
}

#[test]
fn many_networks_are_taken_over_whole_and_one_that_cannot_be_read_holds_up_no_other() {
    let Some(postgres) = Postgres::start() else { return };
    let mut first = Server::start(&postgres.flag());
    first.apply(&format!("{TWO_LINKS}\nsources = [{{ id = 's', paths = [['a']] }}]"), "").ok();
    let many: Vec<_> = (0..600).map(|nth| format!("{{ id = 'l{nth}', capacity = 1 }}")).collect();
    first.apply(&format!("links = [{}]", many.join(",")), "--network large").ok();
    let [small, large] =
        ["default", "large"].map(|name| first.run(&format!("export --network {name}")).ok());
    first.process.end_by(Signal::TERM).ok();
    let copies = "FROM generate_series(1, 200) AS nth";
    postgres.sql(&[
        &format!("INSERT INTO networks SELECT 'n' || nth, epoch, revision, version, body {copies}, networks WHERE name = 'default'"),
        &format!("INSERT INTO ownerships SELECT 'n' || nth, 0, '', 0 {copies}"),
        &format!("INSERT INTO links SELECT 'n' || nth, id, body {copies}, links WHERE network = 'default'"),
        &format!("INSERT INTO sources SELECT 'n' || nth, id, body {copies}, sources"),
        "UPDATE links SET body = 'torn' WHERE network = 'n7'",
    ]);

    let server = Server::start(&format!("--ha {}", postgres.flag()));
    eventually(|| {
        let (metrics, log) =
            (server.http("GET", "/metrics", &[]).into_body(), server.process.log());
        let is_done = metrics.contains("networks_owned 201") && log.contains("cannot be read");
        is_done.then_some(()).ok_or(log)
    });
    for (name, file) in [("n1", &small), ("n200", &small), ("large", &large)] {
        assert_eq!(&server.run(&format!("export --network {name}")).ok(), file);
    }
}

#[test]
fn a_fleet_and_a_lone_server_keep_each_other_out() {
    let Some(mut fleet) = Fleet::start() else { return };
    let serve = |flags: &str| {
        crate::harness::Process::start(&mut shadowprice(&format!(
            "serve --listen 127.0.0.1:0 {flags}"
        )))
        .finish()
    };
    serve(&fleet.postgres.flag()).fails(1, "servers that run with --ha");
    serve("--ha --database-url sqlite::memory:").fails(2, "--ha needs Postgres");
    let _lone = Server::start(&format!("--take-over {}", fleet.postgres.flag()));
    fleet
        .servers
        .iter_mut()
        .for_each(|server| server.process.finish().fails(1, "another server has taken over"));
    serve(&format!("--ha {}", fleet.postgres.flag())).fails(1, "belongs to the server");
}
