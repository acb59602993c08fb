//! One of several servers on one Postgres: renewing what it owns, and taking its share of the rest.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep, timeout},
};

use super::{networks::Networks, tenure::Tenure};
use crate::{
    model::Id,
    store::{Directory, Place, Store, StoreError},
};

/// The time between renewals. A request for a network that is not here brings the next forward.
const TICK: Duration = Duration::from_millis(400);
const SHORTEST_TICK: Duration = Duration::from_millis(50);
/// After an outage of the database every lease has run out. Owners get this long to renew theirs.
const GRACE: Duration = Duration::from_millis(900);
/// A network that has been vacant this long is taken even by a server that has its share.
const ORPHANED: Duration = Duration::from_millis(700);
/// A server hands a network over when it has had more than its share for this long.
const CROWDED: Duration = Duration::from_secs(2);

pub(super) struct Fleet {
    /// On connections that no write can use up.
    store: Store,
    /// Including those of networks that are still loading, or writing their last.
    tenures: Mutex<BTreeMap<Id, Tenure>>,
    /// With the time at which it was asked for.
    directory: watch::Sender<(Instant, Directory)>,
    nudge: Notify,
}

/// What has been true since when.
#[derive(Default)]
struct Memory {
    in_touch: Option<Instant>,
    vacant: BTreeMap<Id, Instant>,
    crowded: Option<Instant>,
}

impl Fleet {
    pub fn new(store: Store) -> Self {
        let directory = watch::Sender::new((Instant::now(), Directory::default()));
        Self { store, tenures: Mutex::default(), directory, nudge: Notify::new() }
    }

    pub fn directory<T>(&self, read: impl FnOnce(&Directory) -> T) -> T {
        read(&self.directory.borrow().1)
    }

    /// The URL of another server that owns the network.
    pub fn owner_of(&self, network: &Id) -> Option<String> {
        self.directory(|directory| match directory.networks.get(network)? {
            Place::Owned(url) if url != self.store.url() => Some(url.clone()),
            _ => None,
        })
    }

    pub fn nudge(&self) {
        self.nudge.notify_one();
    }

    /// Waits for a directory from after this call. False if the database does not give one.
    pub async fn refresh(&self) -> bool {
        let (now, mut directory) = (Instant::now(), self.directory.subscribe());
        self.nudge();
        timeout(Duration::from_secs(1), directory.wait_for(|(asked, _)| *asked >= now))
            .await
            .is_ok()
    }

    pub fn hold(&self, tenure: &Tenure) {
        self.tenures().insert(tenure.deed.network.clone(), tenure.clone());
    }

    /// The network's task has ended, so the next server need not wait for the lease to run out.
    pub async fn let_go(&self, tenure: &Tenure) {
        self.forget(tenure);
        _ = self.store.release(&tenure.deed).await;
    }

    pub fn forget(&self, tenure: &Tenure) {
        self.tenures().retain(|_, held| held.deed != tenure.deed);
    }

    fn tenures(&self) -> MutexGuard<'_, BTreeMap<Id, Tenure>> {
        self.tenures.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn run(&self, networks: &Arc<Networks>) {
        let (mut memory, mut is_failing) = (Memory::default(), false);
        loop {
            match (self.tick(networks, &mut memory).await, std::mem::take(&mut is_failing)) {
                (Ok(()), true) => tracing::info!("the database is back"),
                (Ok(()), false) => {}
                (Err(cause), was_failing) => {
                    (memory, is_failing) = (Memory::default(), true);
                    if !was_failing {
                        tracing::warn!(%cause, "cannot renew ownership; grants stop when it runs out");
                    }
                }
            }
            sleep(SHORTEST_TICK).await;
            _ = timeout(TICK - SHORTEST_TICK, self.nudge.notified()).await;
        }
    }

    async fn tick(&self, networks: &Arc<Networks>, memory: &mut Memory) -> Result<(), StoreError> {
        let (asked, held) = (Instant::now(), self.tenures().clone());
        let kept = self
            .store
            .renew(&held.values().map(|tenure| tenure.deed.epoch).collect::<Vec<_>>())
            .await?;
        for (network, tenure) in &held {
            if kept.contains(&tenure.deed.epoch) {
                tenure.renewed(asked);
            } else if !tenure.stop.is_cancelled() {
                tracing::warn!(?network, "another server has taken the network over");
                tenure.stop.cancel();
            }
        }

        let directory = self.store.directory().await?;
        let share = directory.networks.len().div_ceil(directory.living_servers.max(1));
        let in_touch = memory.in_touch.get_or_insert_with(Instant::now).elapsed();
        let vacant = directory.networks.iter().filter(|(network, place)| match place {
            _ if held.contains_key(*network) => false,
            Place::Owned(_) => false,
            Place::Expired => in_touch >= GRACE,
            Place::Released => true,
        });
        let since = |network: &Id| memory.vacant.get(network).copied().unwrap_or(asked);
        memory.vacant = vacant.map(|(network, _)| (network.clone(), since(network))).collect();

        // Claims take time, which must not be taken from renewals.
        let claiming = Instant::now();
        for (network, since) in memory.vacant.iter().take_while(|_| claiming.elapsed() < TICK) {
            let claimed = Instant::now();
            if (self.tenures().len() < share || since.elapsed() >= ORPHANED)
                && let Some(deed) = self.store.acquire(network).await?
            {
                networks.adopt(Tenure::leased(deed, networks.stopping().child_token(), claimed));
            }
        }
        self.directory.send_replace((asked, directory));

        let running: Vec<_> = held.values().filter(|tenure| !tenure.stop.is_cancelled()).collect();
        memory.crowded = (running.len() > share).then(|| memory.crowded.unwrap_or(asked));
        if memory.crowded.is_some_and(|since| since.elapsed() >= CROWDED)
            && let Some(newest) = running.iter().max_by_key(|tenure| tenure.since)
        {
            tracing::info!(network = ?newest.deed.network, "handing over, to spread the networks");
            newest.stop.cancel();
        }
        Ok(())
    }
}
