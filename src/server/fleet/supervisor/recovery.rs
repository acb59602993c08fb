//! The life of one network on this server: being taken over, running, and coming back after a failure.
//! Whatever goes wrong with one network, the others go on.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use super::Supervisor;
use crate::{
    server::{
        blocking::{Panic, contained, off_the_workers},
        fleet::launcher::Loaded,
        network::{LiveNetwork, NetworkHandle, NetworkTask, Ownership},
    },
    store::{Fence, StoreError, StoredNetwork, Write},
};

/// A network that fails is loaded again no sooner than this after the last time.
const QUARANTINE: Duration = Duration::from_secs(2);
/// The pause before another attempt to store a network that the database has lost.
const RETRY: Duration = Duration::from_millis(500);
/// How many networks are taken over in one transaction.
const BATCH: usize = 128;

impl Supervisor {
    /// Starts networks that this server has just claimed from its fleet.
    pub(super) fn adopt_all(self: &Arc<Self>, ownerships: &[Ownership]) {
        for batch in ownerships.chunks(BATCH) {
            self.tasks.spawn(self.clone().adopt_batch(batch.to_vec()));
        }
    }

    async fn adopt_batch(self: Arc<Self>, ownerships: Vec<Ownership>) {
        let fences: Vec<_> = ownerships.iter().map(|ownership| ownership.fence.clone()).collect();
        let together = contained(self.store.take_over_small(&fences)).await;
        // Whatever has gone wrong is reported when each network is tried on its own.
        let mut small = together.ok().and_then(Result::ok).unwrap_or_default();
        for ownership in ownerships {
            match small.remove(&**ownership.network()) {
                Some(stored) => self.start_stored(ownership, stored).await,
                None => _ = self.tasks.spawn(self.clone().adopt(ownership)),
            }
        }
    }

    async fn adopt(self: Arc<Self>, ownership: Ownership) {
        let read = contained(self.store.take_over(&ownership.fence));
        match ownership.stop.run_until_cancelled(read).await {
            Some(Ok(Ok(stored))) => self.start_stored(ownership, stored).await,
            Some(Ok(Err(cause))) => {
                tracing::error!(network = ?ownership.network(), %cause, "cannot take the network over");
                self.start_again(ownership);
            }
            Some(Err(panic)) => self.contain(ownership, &panic),
            None => self.give_up(&ownership),
        }
    }

    async fn start_stored(self: &Arc<Self>, ownership: Ownership, stored: StoredNetwork) {
        let loaded = contained(async { self.launcher.load(stored) }).await;
        if loaded.is_ok() {
            tracing::info!(network = ?ownership.network(), "took the network over");
        }
        self.launch(ownership, loaded);
    }

    pub(super) fn launch(self: &Arc<Self>, ownership: Ownership, loaded: Result<Loaded, Panic>) {
        let name = ownership.network().clone();
        match loaded {
            Ok(network) => {
                let (task, handle) = self.launcher.task(&ownership, network);
                self.handles_mut().insert(name, handle);
                self.tasks.spawn(self.clone().supervise(task, ownership));
            }
            Err(panic) => {
                self.handles_mut().insert(name, NetworkHandle::stopped(ownership.clone()));
                self.contain(ownership, &panic);
            }
        }
    }

    async fn supervise(self: Arc<Self>, task: NetworkTask, ownership: Ownership) {
        let run = async {
            let live = task.run().await;
            if !ownership.is_disowned() || live.is_being_deleted() {
                self.give_up(&ownership);
            } else if ownership.holds() {
                // No other server can have taken it yet, so the database must have lost it.
                self.restore(live, &ownership).await;
            } else {
                tracing::warn!(network = ?ownership.network(), "another server has taken the network over");
                self.give_up(&ownership);
            }
        };
        if let Err(panic) = contained(run).await {
            self.contain(ownership, &panic);
        }
    }

    /// Stores the network as memory has it, and then starts it from the store.
    async fn restore(self: &Arc<Self>, live: LiveNetwork, ownership: &Ownership) {
        let (network, revision) = (ownership.network(), live.controller.revision());
        let whole = off_the_workers(true, || {
            Write::new(&live.controller.all_rows(), revision, Some(live.version()), Vec::new())
        });
        drop(live);
        let restored = loop {
            match self.store.restore(&ownership.fence, &whole).await {
                Err(cause) if cause.is_transient() && !self.stopping.is_cancelled() => {
                    sleep(RETRY).await
                }
                result => break result,
            }
        };
        match restored {
            Ok(()) => {
                tracing::error!(
                    ?network,
                    "the database had lost the network; it is stored again from memory"
                );
                self.launcher.metrics().observe_restart();
                return self.start_again(ownership.clone());
            }
            Err(StoreError::Deposed) => _ = self.halt.set(StoreError::Deposed.to_string()),
            Err(StoreError::Exists) => {
                tracing::warn!(
                    ?network,
                    "the database no longer has this server as the network's owner"
                );
            }
            Err(cause) => tracing::error!(?network, %cause, "the database has lost the network"),
        }
        self.give_up(ownership);
    }

    /// What memory has of a network that has panicked cannot be trusted, so it starts from the store.
    fn contain(self: &Arc<Self>, ownership: Ownership, panic: &Panic) {
        tracing::error!(network = ?ownership.network(), %panic, "the network has failed; reloading it");
        self.launcher.metrics().observe_restart();
        self.start_again(ownership);
    }

    /// Has the network taken over anew: by any member of the fleet, or else by this server.
    fn start_again(self: &Arc<Self>, former: Ownership) {
        former.stop.cancel();
        let this = self.clone();
        self.tasks.spawn(async move {
            this.stopping.run_until_cancelled(sleep(QUARANTINE.saturating_sub(former.age()))).await;
            match this.member {
                Some(_) => this.give_up(&former),
                None => _ = this.stopping.run_until_cancelled(this.take_again(former)).await,
            }
        });
    }

    /// For a server that runs alone. The new epoch shuts out any write of the task that has ended.
    async fn take_again(self: &Arc<Self>, former: Ownership) {
        let network = former.network().clone();
        loop {
            let take = async {
                let epoch = self.store.draw_epochs(1).await?;
                let fence = Fence { network: network.clone(), epoch };
                Ok((self.store.take_over(&fence).await?, fence))
            };
            match contained(take).await {
                Ok(Ok((stored, fence))) => {
                    let ownership = Ownership::unlimited(fence, self.stopping.child_token());
                    return self.start_stored(ownership, stored).await;
                }
                Ok(Err(StoreError::Deposed)) => {
                    tracing::error!(
                        ?network,
                        "the database no longer has the network for this server"
                    );
                    return self.give_up(&former);
                }
                Ok(Err(cause)) => tracing::error!(?network, %cause, "cannot reload the network"),
                Err(panic) => tracing::error!(?network, %panic, "cannot reload the network"),
            }
            sleep(QUARANTINE).await;
        }
    }

    fn give_up(&self, ownership: &Ownership) {
        ownership.stop.cancel();
        if let Some(member) = &self.member {
            member.release(ownership);
        } else if self.stopping.is_cancelled() || self.halt.initialized() {
            // The network still exists, and late callers must not be told otherwise.
            return;
        }
        let mut handles = self.handles_mut();
        if handles.get(ownership.network()).is_some_and(|it| it.ownership.fence == ownership.fence)
        {
            handles.remove(ownership.network());
        }
    }
}
