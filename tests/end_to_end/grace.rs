//! A fleet whose servers lose the database, all together or some of them.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    thread::sleep,
    time::Duration,
};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::{
    fleet::{await_guarantors, await_sql},
    harness::{Process, Server, TWO_LINKS, eventually, shadowprice},
    outage::relay,
    postgres::{Postgres, flag_for},
    tls::issue,
};

/// Longer than an ownership lasts without promises, and a client's lease after that.
const BEYOND_EVERY_LEASE: Duration = Duration::from_secs(14);
const RESERVED: &str = "expires > extract(epoch FROM now() + '5 minutes') * 1000";

/// A way to the database that can be cut.
struct Cable {
    era: Arc<AtomicUsize>,
    folder: TempDir,
}

impl Cable {
    fn to(postgres: &Postgres) -> Self {
        let era = Arc::new(AtomicUsize::new(0));
        Self { folder: relay(postgres, era.clone()), era }
    }

    fn server(&self) -> Server {
        Server::start(&format!("--ha {}", flag_for(self.folder.path())))
    }

    fn cut(&self) {
        self.era.fetch_add(1, SeqCst);
    }
}

fn member(postgres: &Postgres, flags: &str) -> Server {
    Server::start(&format!("--ha {} {flags}", postgres.flag()))
}

/// Gives the server the default network, and a client with the whole of link `a`.
fn occupy(server: &Server, flags: &str) -> Process {
    server.apply(TWO_LINKS, flags).ok();
    let client = server.spawn(&format!("source --json --id first --path a {flags}"));
    client.settles_at(1.0);
    client
}

#[track_caller]
fn assert_never_stopped(client: &Process) {
    let events = client.events();
    let mut since_granted = events.iter().skip_while(|grant| grant["rate"] == 0.0);
    assert!(since_granted.all(|grant| grant["rate"] != 0.0), "{events:?}\n{}", client.log());
}

fn await_owner(postgres: &Postgres, server: &Server) {
    await_sql(postgres, "SELECT server FROM ownerships", &format!("http://{}", server.address));
}

#[test]
fn servers_that_demand_tokens_and_certificates_ride_out_an_outage_and_a_departure_in_it() {
    let Some(postgres) = Postgres::start() else { return };
    let folder = TempDir::new().unwrap();
    let at = folder.path().display();
    // Neither server's certificate is one that the other would take from a client, or could verify.
    let names = ["one", "two", "three"];
    names.iter().chain(&["client"]).for_each(|name| issue(folder.path(), name));
    let start = |name| {
        let tls = format!("--tls-cert {at}/{name}.pem --tls-key {at}/{name}.key");
        member(&postgres, &format!("--auth {tls} --tls-client-ca {at}/client-ca.pem"))
    };
    let owner = start(names[0]);
    let token = owner.token(&format!("admin --role admin {}", postgres.flag()));
    let identity = format!("--cert {at}/client.pem --key {at}/client.key");
    let client = occupy(&owner, &format!("--token {token} --ca {at}/one-ca.pem {identity}"));
    let (_staying, mut leaving) = (start(names[1]), start(names[2]));
    await_guarantors(&postgres, 3);

    postgres.crash();
    leaving.process.end_by(Signal::TERM).ok();
    sleep(BEYOND_EVERY_LEASE);
    assert_never_stopped(&client);
}

#[test]
fn newcomers_leave_reserved_networks_alone_unless_told_that_their_owner_is_gone() {
    let Some(postgres) = Postgres::start() else { return };
    let cable = Cable::to(&postgres);
    let owner = cable.server();
    let client = occupy(&owner, "");
    let _guarantor = cable.server();
    await_guarantors(&postgres, 2);
    cable.cut();

    await_sql(
        &postgres,
        "SELECT count(*) FROM servers WHERE expires > extract(epoch FROM now()) * 1000",
        "0",
    );
    let mut lone = shadowprice(&format!("serve --listen 127.0.0.1:0 {}", postgres.flag()));
    Process::start(&mut lone).finish().fails(1, "servers that run with --ha");
    let mut newcomer = member(&postgres, "");
    sleep(BEYOND_EVERY_LEASE - Duration::from_secs(3));
    await_owner(&postgres, &owner);
    assert_never_stopped(&client);

    newcomer.process.end_by(Signal::TERM).ok();
    owner.process.signal(Signal::STOP);
    await_owner(&postgres, &member(&postgres, "--take-over"));
}

#[test]
fn an_owner_that_alone_has_lost_the_database_hands_its_clients_on() {
    let Some(postgres) = Postgres::start() else { return };
    let cable = Cable::to(&postgres);
    let owner = cable.server();
    let other = eventually(|| {
        owner
            .run("status")
            .code
            .filter(|code| *code == 0)
            .map(|_| member(&postgres, ""))
            .ok_or("no owner".into())
    });
    await_guarantors(&postgres, 2);
    let client = occupy(&owner, "");
    cable.cut();

    await_owner(&postgres, &other);
    let late = other.spawn("source --json --id late --path a");
    late.settles_at(0.5);
    client.settles_at(0.5);
}

#[test]
fn a_fleet_that_was_killed_whole_is_replaced_on_its_machine_without_waiting() {
    let Some(postgres) = Postgres::start() else { return };
    let mut only = member(&postgres, "");
    await_guarantors(&postgres, 1);
    only.process.end_by(Signal::KILL);
    await_owner(&postgres, &member(&postgres, ""));
}

/// Such a server has a row in `servers` alone, and claims whatever has expired.
#[test]
fn nothing_is_reserved_while_a_server_of_the_first_release_is_in_the_fleet() {
    let Some(postgres) = Postgres::start() else { return };
    let server = member(&postgres, "");
    let comes_to = |reserved: &str, ready: &str| {
        await_sql(&postgres, &format!("SELECT {RESERVED} FROM ownerships"), reserved);
        eventually(|| {
            let metrics = server.http("GET", "/metrics", &[]).into_body();
            let series = format!("shadowprice_outage_ready {ready}");
            metrics.contains(&series).then_some(()).ok_or(metrics)
        });
    };
    comes_to("t", "1");
    postgres.sql(&["INSERT INTO servers VALUES ('http://127.0.0.1:1', 9e15)"]);
    comes_to("f", "0");
    postgres.sql(&["DELETE FROM servers WHERE expires = 9e15"]);
    comes_to("t", "1");
}
