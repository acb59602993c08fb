//! Two servers on one Postgres, faults to put them through, and clients that keep their own records.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    thread::sleep,
    time::{Duration, Instant},
};

use rustix::process::Signal;
use shadowprice::client::{Client, Source};

use crate::{
    harness::{Server, eventually},
    postgres::Postgres,
};

const CAPACITY: f64 = 100.0;
const PATHS: [&[&str]; 3] = [&["a"], &["b"], &["a", "b"]];

pub struct Fleet {
    pub servers: [Server; 2],
    pub postgres: Postgres,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
        (found.trim() == wanted).then_some(()).ok_or(found)
    });
}

/// Waits until `size` servers are renewing, each has the others for its guarantors, and every network
/// is reserved.
#[track_caller]
pub fn await_guarantors(postgres: &Postgres, size: usize) {
    let query = format!(
        "WITH living AS (SELECT * FROM fleet_members WHERE renewed > extract(epoch FROM now()) * 1000 - 3000) \
         SELECT count(*) FROM living WHERE {size} - 1 = \
             (SELECT count(*) FROM living AS other WHERE living.body::jsonb -> 'guarantors' @> to_jsonb(other.id)) \
         AND NOT EXISTS (SELECT FROM ownerships WHERE expires < renewed + 60000)"
    );
    await_sql(postgres, &query, &size.to_string());
}

/// What the clients say that they may be sending.
#[derive(Default)]
pub struct Records {
    /// By client: its rate, and the revision of its grant.
    grants: BTreeMap<usize, (f64, u64)>,
    pub highest_use: f64,
    pub expiries: usize,
    pub errors: Vec<String>,
}

impl Records {
    /// A client writes a grant down before it acknowledges it, as it would obey it.
    fn note(&mut self, client: usize, rate: f64, revision: u64) {
        self.grants.insert(client, (rate, revision));
        for link in ["a", "b"] {
            let users = self.grants.iter().filter(|(client, _)| PATHS[*client % 3].contains(&link));
            self.highest_use =
                self.highest_use.max(users.map(|(_, grant)| grant.0).sum::<f64>() / CAPACITY);
        }
    }
}

/// A fleet under clients, some of which keep arriving and leaving.
pub struct Drill {
    pub fleet: Fleet,
    pub records: Arc<Mutex<Records>>,
    /// The capacity of a spare link, as last acknowledged.
    spare: usize,
    runtime: tokio::runtime::Runtime,
}

const RESIDENTS: usize = 6;

impl Drill {
    pub fn start() -> Option<Self> {
        let (fleet, runtime) = (Fleet::start()?, tokio::runtime::Runtime::new().unwrap());
        let records = Arc::<Mutex<Records>>::default();
        // Each client is told of one server only, and has to learn of the other.
        let addresses = fleet.servers.each_ref().map(|server| server.address.clone());
        let mut drill = Self { fleet, records: records.clone(), spare: 0, runtime };
        drill.change_the_spare();
        drill.runtime.spawn(async move {
            for nth in 0..RESIDENTS {
                hold(
                    Client::connect(&addresses[nth % 2]).await.unwrap(),
                    nth,
                    records.clone(),
                    Duration::MAX,
                );
            }
            let client = Client::connect(&addresses.join(",")).await.unwrap();
            for nth in RESIDENTS.. {
                hold(
                    client.clone(),
                    nth,
                    records.clone(),
                    Duration::from_millis(300 + 170 * (nth as u64 % 9)),
                );
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
        });
        drill.await_grants_above(0);
        Some(drill)
    }

    fn change_the_spare(&mut self) {
        self.spare += 1;
        let file = format!(
            "links = [{{ id = 'a', capacity = {CAPACITY} }}, {{ id = 'b', capacity = {CAPACITY} }}, {{ id = 'spare', capacity = {} }}]",
            self.spare
        );
        eventually(|| {
            Some(self.fleet.servers[0].apply(&file, ""))
                .filter(|applied| applied.code == Some(0))
                .ok_or("refused".into())
        });
    }

    fn await_grants_above(&self, revision: u64) {
        eventually(|| {
            let records = self.records.lock().unwrap();
            let is_newer = |nth| {
                records
                    .grants
                    .get(&nth)
                    .is_some_and(|&(rate, newest)| rate > 0.0 && newest > revision)
            };
            (0..RESIDENTS)
                .all(is_newer)
                .then_some(())
                .ok_or(format!("{:?} {:?}", records.grants, records.errors))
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
        let newest =
            self.records.lock().unwrap().grants.values().map(|grant| grant.1).max().unwrap();
        self.await_grants_above(if moves { successors } else { newest });
        let time = began.elapsed();
        match fault {
            Fault::Kill | Fault::Shutdown => self.fleet.servers[owner].restart(),
            Fault::Freeze => self.fleet.servers[owner].process.signal(Signal::CONT),
            _ => {}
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

fn hold(client: Client, nth: usize, records: Arc<Mutex<Records>>, stay: Duration) {
    tokio::spawn(async move {
        let source = Source::new(format!("s{nth}"))
            .path(PATHS[nth % 3].iter().copied())
            .weight(1.0 + (nth % 4) as f64);
        // A newcomer may be refused while the database is away.
        let Ok(mut lease) = client.register(source).await else { return };
        let obey = async {
            loop {
                let grant = lease.next().await?;
                let mut records = records.lock().unwrap();
                records.note(nth, grant.rate, grant.revision);
                records.expiries += usize::from(grant.expired);
            }
        };
        let ended: Result<Result<(), shadowprice::client::Error>, _> =
            tokio::time::timeout(stay, obey).await;
        let mut records = records.lock().unwrap();
        records.grants.remove(&nth);
        records
            .errors
            .extend(ended.ok().and_then(Result::err).map(|error| format!("s{nth}: {error}")));
    });
}
