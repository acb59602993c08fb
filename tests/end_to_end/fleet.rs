//! Two servers on one Postgres, and faults to put them through.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use rustix::process::Signal;

use crate::{
    clients::Clients,
    harness::{Server, eventually},
    postgres::Postgres,
    workload::{CAPACITY, groups, network_file},
};

pub struct Fleet {
    pub servers: [Server; 2],
    pub postgres: Postgres,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Kill,
    /// For longer than the ownership lease.
    Freeze,
    /// For less.
    Stall,
    Shutdown,
    PostgresRestart,
    /// For longer than an ownership and a client's lease together.
    PostgresOutage,
}

impl Fleet {
    pub fn start() -> Option<Self> {
        Self::with_flags("")
    }

    pub fn with_flags(flags: &str) -> Option<Self> {
        let postgres = Postgres::start()?;
        let fleet = Self {
            servers: [(); 2].map(|()| Server::start(&format!("--ha {} {flags}", postgres.flag()))),
            postgres,
        };
        for (server, other) in fleet.servers.iter().zip(fleet.servers.iter().rev()) {
            let located = || {
                server.http(
                    "POST",
                    "/shadowprice.v1.OperatorService/LocateNetwork",
                    &[("content-type", "application/grpc-web")],
                )
            };
            eventually(|| {
                located()
                    .body()
                    .contains(&other.address)
                    .then_some(())
                    .ok_or_else(|| server.process.log())
            });
        }
        await_guarantors(&fleet.postgres, 2);
        Some(fleet)
    }

    pub fn owner_of(&self, network: &str) -> usize {
        eventually(|| {
            let status = self.servers[0].run(&format!("status --json --network {network}"));
            let is_owner =
                |server: &Server| status.out.contains(&format!("\"http://{}\"", server.address));
            self.servers.iter().position(is_owner).ok_or(status.errors)
        })
    }
}

#[track_caller]
pub fn await_sql(postgres: &Postgres, query: &str, wanted: &str) {
    eventually(|| {
        let found = postgres.sql(&[query]);
        if found.trim() == wanted {
            return Ok(());
        }
        // Each attempt starts two processes.
        sleep(Duration::from_millis(200));
        Err(found)
    });
}

/// Waits until `size` servers are renewing, each has just the others for its guarantors, and every
/// network is reserved.
#[track_caller]
pub fn await_guarantors(postgres: &Postgres, size: usize) {
    let query = format!(
        "WITH living AS (SELECT * FROM fleet_members WHERE renewed > extract(epoch FROM now()) * 1000 - 3000) \
         SELECT count(*) FROM living WHERE {size} - 1 = \
             (SELECT count(*) FROM living AS other WHERE living.body::jsonb -> 'guarantors' @> to_jsonb(other.id)) \
         AND {size} - 1 = jsonb_array_length(living.body::jsonb -> 'guarantors') \
         AND NOT EXISTS (SELECT FROM ownerships WHERE expires < renewed + 60000)"
    );
    await_sql(postgres, &query, &size.to_string());
}

/// A fleet under clients, some of which keep arriving and leaving.
pub struct Drill {
    pub fleet: Fleet,
    pub clients: Clients,
    /// The capacity of a spare link, as last acknowledged.
    spare: usize,
}

impl Drill {
    pub fn start() -> Option<Self> {
        let mut drill = Self { clients: Clients::new(), fleet: Fleet::start()?, spare: 0 };
        drill.change_the_spare();
        let addresses = drill.fleet.servers.each_ref().map(|server| server.address.clone());
        drill.clients.join(addresses, Duration::from_millis(250));
        Some(drill)
    }

    fn change_the_spare(&mut self) {
        self.spare += 1;
        let file = network_file(CAPACITY, self.spare) + &groups();
        eventually(|| {
            Some(self.fleet.servers[0].apply(&file, ""))
                .filter(|applied| applied.code == Some(0))
                .ok_or("refused".into())
        });
    }

    /// Strikes the owner just after a change, checks that the change is kept, and mends the fault.
    /// Returns the time until every resident had a new grant: from another owner, if one was due.
    pub fn strike(&mut self, fault: Fault) -> Duration {
        await_guarantors(&self.fleet.postgres, 2);
        let owner = self.fleet.owner_of("default");
        let revision =
            self.fleet.servers[owner].run("status --json").json()["revision"].as_u64().unwrap();
        // A new owner's revisions are ten billion higher.
        let successors = revision + 1_000_000_000;
        self.change_the_spare();
        let (began, server) = (Instant::now(), &mut self.fleet.servers[owner]);
        match fault {
            Fault::Kill => _ = server.process.end_by(Signal::KILL),
            Fault::Shutdown => _ = server.process.end_by(Signal::TERM).ok(),
            Fault::Freeze => server.process.signal(Signal::STOP),
            Fault::Stall => {
                server.process.signal(Signal::STOP);
                sleep(Duration::from_secs(1));
                server.process.signal(Signal::CONT);
            }
            Fault::PostgresRestart | Fault::PostgresOutage => {
                self.fleet.postgres.crash();
                sleep(Duration::from_secs(if fault == Fault::PostgresOutage { 14 } else { 3 }));
                self.fleet.postgres.resume();
            }
        }
        let moves = matches!(fault, Fault::Kill | Fault::Shutdown | Fault::Freeze);
        let newest = self.clients.newest_revision();
        self.clients.await_grants_above(if moves { successors } else { newest });
        let time = began.elapsed();
        match fault {
            Fault::Kill | Fault::Shutdown => self.fleet.servers[owner].restart(),
            Fault::Freeze => self.fleet.servers[owner].process.signal(Signal::CONT),
            _ => {}
        }
        for Server { process, .. } in &mut self.fleet.servers {
            assert_eq!(process.exit_status(), None, "{fault:?}: {}", process.log());
        }
        assert_eq!(self.fleet.owner_of("default") != owner, moves, "{fault:?}");
        assert_eq!(
            self.fleet.servers[owner].run("links --json").json()["links"][2]["capacity"],
            self.spare as f64,
            "{fault:?}"
        );
        time
    }
}
