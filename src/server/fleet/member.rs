//! This server as one of several on one Postgres. In every tick it renews the ownerships that it has,
//! reads the directory, and claims its share of the networks that have no owner.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{
    sync::{Notify, watch},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{holdings::Holdings, promises::Promises, signing::Signer};
use crate::{
    clock::Instant,
    model::Id,
    ownership::{Claim, Directory, MemberId, Owner, TICK},
    server::network::Ownership,
    store::{Contact, FleetStore, Listing, Process, Store, StoreError},
};

/// A tick that is brought forward still comes this long after the last.
const SHORTEST_TICK: Duration = Duration::from_millis(50);
/// How long a request waits for a new directory.
const REFRESH_TIMEOUT: Duration = Duration::from_secs(1);

/// How a server takes part in a fleet.
#[derive(Clone)]
pub(crate) struct Membership {
    pub process: Process,
    /// For how long its networks are reserved after a renewal.
    pub grace: Duration,
    /// The members that are silent when it starts are gone for good.
    pub take_over: bool,
}

pub(super) struct Member {
    id: MemberId,
    store: FleetStore,
    /// Cancelled when the server stops, which ends every ownership.
    stopping: CancellationToken,
    holdings: Arc<Holdings>,
    promises: Promises,
    /// Under `--take-over`, the last renewal of each member that was there at the start.
    predecessors: BTreeMap<MemberId, u64>,
    latest: watch::Sender<Latest>,
    wake: Notify,
}

/// The newest directory, and the start of the tick that read it.
struct Latest {
    asked: Instant,
    directory: Directory,
}

impl Member {
    pub async fn join(
        store: &Store,
        membership: Membership,
        stopping: CancellationToken,
    ) -> Result<Self, StoreError> {
        let Membership { process, grace, take_over } = membership;
        let signer = Signer::generate();
        let (id, public_key) = (signer.id(), signer.public_key().into());
        let contact = Contact { url: store.url().into(), public_key, process };
        let store = FleetStore::join(store, id, contact).await?;
        let mut predecessors = BTreeMap::new();
        if take_over {
            let members = store.directory().await?.directory.members;
            predecessors.extend(members.into_iter().map(|(id, member)| (id, member.renewal)));
        }
        let holdings = Arc::new(Holdings::new(id, grace));
        Ok(Self {
            id,
            store,
            stopping,
            promises: Promises::new(signer, holdings.clone()),
            holdings,
            predecessors,
            latest: watch::Sender::new(Latest {
                asked: Instant::now(),
                directory: Directory::default(),
            }),
            wake: Notify::new(),
        })
    }

    pub fn promises(&self) -> &Promises {
        &self.promises
    }

    /// Whether its networks would outlast the database if that went now.
    pub fn is_guaranteed(&self) -> bool {
        self.holdings.as_owner(|as_owner| as_owner.is_guaranteed(self.holdings.now()))
    }

    pub fn directory<T>(&self, read: impl FnOnce(&Directory) -> T) -> T {
        read(&self.latest.borrow().directory)
    }

    /// The URL of the network's owner, if that is another server.
    pub fn owner_of(&self, network: &Id) -> Option<String> {
        self.directory(|directory| {
            directory.owner_of(network).filter(|url| *url != self.store.url()).map(Into::into)
        })
    }

    /// Brings the next tick forward.
    pub fn wake(&self) {
        self.wake.notify_one();
    }

    /// Waits for a directory that was read after this call. Returns false if none comes in time.
    pub async fn refresh(&self) -> bool {
        let (now, mut latest) = (Instant::now(), self.latest.subscribe());
        self.wake();
        timeout(REFRESH_TIMEOUT, latest.wait_for(|latest| latest.asked >= now)).await.is_ok()
    }

    /// Takes ownerships that the database has granted in answer to a request at `asked`.
    pub fn start_renewing(&self, ownerships: &[Ownership], asked: Instant) {
        self.holdings.add(ownerships, asked);
        self.wake();
    }

    pub fn stop_renewing(&self, ownership: &Ownership) {
        self.holdings.update_owner(|as_owner| as_owner.stop_renewing(ownership.fence.epoch));
    }

    /// Gives up a network whose task has ended, so that the next server need not wait for it.
    pub fn release(&self, ownership: &Ownership) {
        self.holdings.abandon(ownership);
        self.wake();
    }

    /// Ticks for ever, and calls `adopt` with the networks that it claims.
    pub async fn keep_renewing(&self, adopt: impl Fn(Vec<Ownership>)) {
        let mut was_failing = false;
        loop {
            let result = self.tick(&adopt).await;
            match &result {
                Ok(()) if was_failing => tracing::info!("the database is back"),
                Err(cause) if !was_failing && self.is_guaranteed() => {
                    tracing::warn!(%cause, "cannot renew ownership; grants go on while the other servers agree");
                }
                Err(cause) if !was_failing => {
                    tracing::warn!(%cause, "cannot renew ownership; grants stop when it runs out");
                }
                _ => {}
            }
            was_failing = result.is_err();
            if was_failing {
                self.holdings.as_candidate(|as_candidate, _| as_candidate.lose_database());
            }
            sleep(SHORTEST_TICK).await;
            if !self.holdings.as_owner(Owner::is_renewal_urgent) {
                _ = timeout(TICK - SHORTEST_TICK, self.wake.notified()).await;
            }
        }
    }

    async fn tick(&self, adopt: impl Fn(Vec<Ownership>)) -> Result<(), StoreError> {
        let asked = Instant::now();
        let renewal = self.holdings.update_owner(|it| it.begin_renewal(self.holdings.now()));
        self.holdings.renewed(&renewal, &self.store.renew(&renewal).await?);
        self.release_abandoned().await?;

        let Listing { mut directory, contacts } = self.store.directory().await?;
        for (id, member) in &mut directory.members {
            member.has_ended |= self.predecessors.get(id) == Some(&member.renewal);
        }
        self.promises.meet(contacts);
        let claims = self.holdings.review(&directory);
        if !claims.is_empty() {
            adopt(self.claim(&claims).await?);
        }
        self.latest.send_replace(Latest { asked, directory });
        Ok(())
    }

    async fn claim(&self, claims: &[Claim]) -> Result<Vec<Ownership>, StoreError> {
        let asked = Instant::now();
        let fences = self.store.acquire(claims).await?;
        let own = |fence| Ownership::expiring(fence, self.stopping.child_token());
        let ownerships: Vec<_> = fences.into_iter().map(own).collect();
        self.start_renewing(&ownerships, asked);
        Ok(ownerships)
    }

    /// Returns whether none is left.
    async fn release_abandoned(&self) -> Result<bool, StoreError> {
        let abandoned = self.holdings.as_owner(Owner::abandoned);
        if abandoned.is_empty() {
            return Ok(true);
        }
        let released = self.store.release(&abandoned).await?;
        self.holdings.update_owner(|as_owner| as_owner.forget(&released));
        Ok(released.len() == abandoned.len())
    }

    /// Stops claiming, and tells the members that may be relying on this one.
    pub async fn announce_departure(&self) {
        self.holdings.as_candidate(|as_candidate, _| as_candidate.stop_claiming());
        let others = self.directory(|directory| {
            let concerned = directory.members.iter().filter(|(id, member)| {
                **id != self.id && (member.is_living() || member.guarantors.contains(&self.id))
            });
            concerned.map(|(id, _)| *id).collect()
        });
        self.promises.announce_departure(others).await;
    }

    /// Releases every network that it still has. The ticks must have ended.
    pub async fn leave(&self) -> Result<(), StoreError> {
        self.holdings.abandon_all();
        // Its guarantors need its row to claim whatever could not be released.
        if self.release_abandoned().await? { self.store.leave().await } else { Ok(()) }
    }
}
