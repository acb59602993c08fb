//! This server as one of several on one Postgres. It renews the ownerships that it has, and takes its
//! share of the networks that have no owner.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{
    model::Id,
    server::network::Ownership,
    store::{Directory, Placement, Store, StoreError},
};

/// The time between renewals. A request for a network that is not here brings the next one forward,
/// but to no less than [`SHORTEST_TICK`] after the last.
const TICK: Duration = Duration::from_millis(400);
const SHORTEST_TICK: Duration = Duration::from_millis(50);
/// How long a request waits for a new directory.
const REFRESH_TIMEOUT: Duration = Duration::from_secs(1);
/// After an outage of the database every ownership has run out. Owners get this long to renew theirs
/// before this server claims any.
const GRACE: Duration = Duration::from_millis(900);
/// A network that has had no owner for this long is taken even by a server that has its share.
const MAX_VACANCY: Duration = Duration::from_millis(700);
/// A server hands a network over when it has had more than its share for this long.
const MAX_EXCESS: Duration = Duration::from_secs(2);

pub(super) struct Member {
    /// It has connections of its own, so that long writes cannot hold up a renewal.
    store: Store,
    /// Cancelled when the server stops, which ends every ownership.
    stopping: CancellationToken,
    /// What is being renewed. This includes networks that are still loading or are shutting down.
    ownerships: Mutex<BTreeMap<Id, Ownership>>,
    listing: watch::Sender<Listing>,
    wake: Notify,
}

/// The newest directory, and the start of the tick that read it.
struct Listing {
    asked: Instant,
    directory: Directory,
}

/// Since when each condition has held without a break. A failed tick starts them all afresh.
#[derive(Default)]
struct Since {
    database_reachable: Option<Instant>,
    vacant: BTreeMap<Id, Instant>,
    over_share: Option<Instant>,
}

impl Member {
    pub fn new(store: Store, stopping: CancellationToken) -> Self {
        let listing = Listing { asked: Instant::now(), directory: Directory::default() };
        Self {
            store,
            stopping,
            ownerships: Mutex::default(),
            listing: watch::Sender::new(listing),
            wake: Notify::new(),
        }
    }

    pub fn directory<T>(&self, read: impl FnOnce(&Directory) -> T) -> T {
        read(&self.listing.borrow().directory)
    }

    /// The URL of the network's owner, if that is another server.
    pub fn owner_of(&self, network: &Id) -> Option<String> {
        self.directory(|directory| match directory.networks.get(network)? {
            Placement::Owned { url } if url != self.store.url() => Some(url.clone()),
            _ => None,
        })
    }

    /// Brings the next tick forward.
    pub fn wake(&self) {
        self.wake.notify_one();
    }

    /// Waits for a directory that was read after this call. Returns false if none comes in time.
    pub async fn refresh(&self) -> bool {
        let (now, mut listing) = (Instant::now(), self.listing.subscribe());
        self.wake();
        timeout(REFRESH_TIMEOUT, listing.wait_for(|listing| listing.asked >= now)).await.is_ok()
    }

    pub fn start_renewing(&self, ownership: &Ownership) {
        self.ownerships().insert(ownership.network().clone(), ownership.clone());
    }

    pub fn stop_renewing(&self, ownership: &Ownership) {
        self.ownerships().retain(|_, held| held.fence != ownership.fence);
    }

    /// Gives up a network whose task has ended, so that the next server need not wait for the
    /// ownership to run out.
    pub async fn release(&self, ownership: &Ownership) {
        self.stop_renewing(ownership);
        _ = self.store.release(&ownership.fence).await;
    }

    fn ownerships(&self) -> MutexGuard<'_, BTreeMap<Id, Ownership>> {
        self.ownerships.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ticks for ever, and calls `adopt` with each network that it claims.
    pub async fn run(&self, adopt: impl Fn(Ownership)) {
        let (mut since, mut was_failing) = (Since::default(), false);
        loop {
            let result = self.tick(&mut since, &adopt).await;
            match &result {
                Ok(()) if was_failing => tracing::info!("the database is back"),
                Err(cause) if !was_failing => {
                    tracing::warn!(%cause, "cannot renew ownership; grants stop when it runs out");
                }
                _ => {}
            }
            was_failing = result.is_err();
            if was_failing {
                since = Since::default();
            }
            sleep(SHORTEST_TICK).await;
            _ = timeout(TICK - SHORTEST_TICK, self.wake.notified()).await;
        }
    }

    async fn tick(&self, since: &mut Since, adopt: impl Fn(Ownership)) -> Result<(), StoreError> {
        let (asked, held) = (Instant::now(), self.ownerships().clone());
        self.renew(&held, asked).await?;

        let directory = self.store.directory().await?;
        let share = directory.networks.len().div_ceil(directory.living_servers.max(1));
        since.note_vacancies(&directory, &held, asked);
        self.claim(&since.vacant, share, adopt).await?;
        self.listing.send_replace(Listing { asked, directory });

        let running: Vec<_> = held.values().filter(|held| !held.stop.is_cancelled()).collect();
        since.over_share = (running.len() > share).then(|| since.over_share.unwrap_or(asked));
        if since.over_share.is_some_and(|since| since.elapsed() >= MAX_EXCESS)
            && let Some(newest) = running.iter().max_by_key(|ownership| ownership.since)
        {
            tracing::info!(network = ?newest.network(), "handing over, to spread the networks");
            newest.stop.cancel();
        }
        Ok(())
    }

    /// Extends the ownerships that the database still gives this server, and stops the others.
    async fn renew(
        &self,
        held: &BTreeMap<Id, Ownership>,
        asked: Instant,
    ) -> Result<(), StoreError> {
        let epochs: Vec<_> = held.values().map(|ownership| ownership.fence.epoch).collect();
        let kept = self.store.renew(&epochs).await?;
        for (network, ownership) in held {
            if kept.contains(&ownership.fence.epoch) {
                ownership.renewed(asked);
            } else if !ownership.stop.is_cancelled() {
                tracing::warn!(?network, "another server has taken the network over");
                ownership.stop.cancel();
            }
        }
        Ok(())
    }

    /// Claims vacant networks for one tick at most, so that the next renewal is not late.
    async fn claim(
        &self,
        vacant: &BTreeMap<Id, Instant>,
        share: usize,
        adopt: impl Fn(Ownership),
    ) -> Result<(), StoreError> {
        let began = Instant::now();
        for (network, since) in vacant.iter().take_while(|_| began.elapsed() < TICK) {
            let asked = Instant::now();
            if (self.ownerships().len() < share || since.elapsed() >= MAX_VACANCY)
                && let Some(fence) = self.store.acquire(network).await?
            {
                let ownership = Ownership::expiring(fence, self.stopping.child_token(), asked);
                self.start_renewing(&ownership);
                adopt(ownership);
            }
        }
        Ok(())
    }
}

impl Since {
    fn note_vacancies(
        &mut self,
        directory: &Directory,
        held: &BTreeMap<Id, Ownership>,
        now: Instant,
    ) {
        let reachable_for = self.database_reachable.get_or_insert_with(Instant::now).elapsed();
        let vacant = directory.networks.iter().filter(|(network, placement)| match placement {
            _ if held.contains_key(*network) => false,
            Placement::Owned { .. } => false,
            Placement::Expired => reachable_for >= GRACE,
            Placement::Released => true,
        });
        let since = |network: &Id| self.vacant.get(network).copied().unwrap_or(now);
        self.vacant = vacant.map(|(network, _)| (network.clone(), since(network))).collect();
    }
}
