//! Clients that keep their own records of what they may send, by which a fleet is judged.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use shadowprice::client::Client;
use tokio::runtime::{Builder, Runtime};

use crate::{
    harness::eventually,
    workload::{self, RESIDENTS},
};

/// What the clients say that they may be sending.
#[derive(Default)]
pub struct Records {
    /// By client: its rate, and the revision of its grant.
    grants: BTreeMap<usize, (f64, u64)>,
    pub highest_use: f64,
    /// Shows that the group with a cap had members, and that they filled it.
    pub highest_urgent_use: f64,
    pub expiries: usize,
    pub errors: Vec<String>,
}

impl Records {
    /// A client writes a grant down before it acknowledges it, as it would obey it.
    fn note(&mut self, client: usize, rate: f64, revision: u64) {
        self.grants.insert(client, (rate, revision));
        let rates: Vec<_> =
            self.grants.iter().map(|(&client, &(rate, _))| (client, rate)).collect();
        self.highest_use = self.highest_use.max(workload::highest_use(&rates));
        self.highest_urgent_use = self.highest_urgent_use.max(workload::urgent_use(&rates));
    }
}

/// Residents that stay, and visitors that keep arriving and leaving.
pub struct Clients {
    records: Arc<Mutex<Records>>,
    runtime: Runtime,
}

impl Clients {
    pub fn new() -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { records: Arc::default(), runtime }
    }

    /// Returns once every resident has a rate. From then on a visitor arrives in each `period`.
    pub fn join(&self, addresses: [String; 2], period: Duration) {
        let records = self.records.clone();
        self.runtime.spawn(async move {
            // Each resident is told of one server only, and has to learn of the other.
            for nth in 0..RESIDENTS {
                let client = Client::connect(&addresses[nth % 2]).await.unwrap();
                hold(client, nth, records.clone(), Duration::MAX);
            }
            let client = Client::connect(&addresses.join(",")).await.unwrap();
            for nth in RESIDENTS.. {
                let stay = period.mul_f64(1.2 + 0.68 * (nth % 9) as f64);
                hold(client.clone(), nth, records.clone(), stay);
                tokio::time::sleep(period).await;
            }
        });
        self.await_grants_above(0);
    }

    pub fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock().unwrap()
    }

    pub fn newest_revision(&self) -> u64 {
        self.records().grants.values().map(|grant| grant.1).max().unwrap()
    }

    /// Waits until every resident has a rate, from a grant that is newer than `revision`.
    pub fn await_grants_above(&self, revision: u64) {
        eventually(|| {
            let records = self.records();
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
}

fn hold(client: Client, nth: usize, records: Arc<Mutex<Records>>, stay: Duration) {
    tokio::spawn(async move {
        // A newcomer may be refused while the database is away.
        let Ok(mut lease) = client.register(workload::source(nth)).await else { return };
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
