//! The tasks of the networks that this server runs: loading them, starting them, and what happens
//! when one ends.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
    time::Duration,
};

use tokio::{sync::watch, task::JoinHandle, time::Instant};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::member::Member;
use crate::{
    control::{Allocator, Batch, Controller, Difference, Refusal, Stored},
    model::Id,
    protocol::Time,
    server::{
        blocking::off_the_workers,
        error::{Error, Result},
        metrics::Metrics,
        network::{ChangeRequest, LiveNetwork, NetworkHandle, NetworkTask, Ownership, Writer},
        quota::Quota,
    },
    store::{LogEntry, Store, StoreError, StoredNetwork, Write},
};

/// A network that cannot be loaded stays owned for this long, so that the fleet does not try it again
/// without a pause.
const QUARANTINE: Duration = Duration::from_secs(2);

/// What all the networks of a server share.
pub(crate) struct Options {
    /// The length of a source's lease.
    pub term: Duration,
    /// For how long after this server starts its predecessor may still be renewing leases.
    pub overlap: Duration,
    pub leases: Arc<Quota>,
    pub metrics: Arc<Metrics>,
}

pub(super) struct Supervisor {
    store: Store,
    options: Options,
    /// When no predecessor can renew a lease any more.
    overlap_ends: Instant,
    /// `None` for a server that runs alone.
    member: Option<Member>,
    handles: RwLock<BTreeMap<Id, NetworkHandle>>,
    tasks: TaskTracker,
    stopping: CancellationToken,
    /// Why a network's task cannot go on, in which case the server must not either.
    halt: watch::Sender<Option<String>>,
}

/// A network that is in memory, and has no task yet.
struct Loaded {
    controller: Controller,
    allocator: Allocator,
    /// The version of its configuration.
    version: u64,
}

/// Halts the server if a panic drops it. A network that failed to start would otherwise stay owned.
struct HaltOnPanic<'a>(&'a watch::Sender<Option<String>>);

impl Drop for HaltOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.send_replace(Some("a network failed to start".into()));
        }
    }
}

impl Supervisor {
    /// A server that runs alone starts every network before this returns. A member of a fleet starts
    /// each when it has claimed it.
    pub async fn start(
        store: Store,
        options: Options,
    ) -> std::result::Result<Arc<Self>, StoreError> {
        let stopping = CancellationToken::new();
        let member_store = store.is_member().then(|| store.with_own_connections()).transpose()?;
        let this = Arc::new(Self {
            store,
            overlap_ends: Instant::now() + options.overlap,
            options,
            member: member_store.map(|store| Member::new(store, stopping.clone())),
            handles: RwLock::default(),
            tasks: TaskTracker::new(),
            stopping,
            halt: watch::Sender::default(),
        });
        if this.member.is_some() {
            this.tasks.spawn(this.clone().take_part_in_fleet());
            return Ok(this);
        }
        // All are loaded before any clock starts, so that no lease runs out while others load.
        let mut networks = Vec::new();
        for fence in this.store.fences().await? {
            networks.push((this.load(&fence.network).await?, fence));
        }
        for (network, fence) in networks {
            this.launch(Ownership::unlimited(fence, this.stopping.child_token()), network);
        }
        Ok(this)
    }

    async fn take_part_in_fleet(self: Arc<Self>) {
        let Some(member) = &self.member else { return };
        let adopt = |ownership| _ = self.tasks.spawn(self.clone().adopt(ownership));
        self.stopping.run_until_cancelled(member.run(adopt)).await;
    }

    async fn load(&self, name: &Id) -> std::result::Result<Loaded, StoreError> {
        let StoredNetwork { state, version } = self.store.load(name).await?;
        let overlap = self.overlap_ends.duration_since(Instant::now());
        let (controller, allocator) =
            off_the_workers(true, || Controller::take_over(state, self.options.term, overlap));
        Ok(Loaded { controller, allocator, version })
    }

    /// Loads and starts a network that this server has just claimed from its fleet.
    async fn adopt(self: Arc<Self>, ownership: Ownership) {
        let _halt_on_panic = HaltOnPanic(&self.halt);
        let network = ownership.network().clone();
        let load = async {
            self.store.shut_out(&ownership.fence).await?;
            self.load(&network).await
        };
        match ownership.stop.run_until_cancelled(load).await {
            Some(Ok(loaded)) => {
                tracing::info!(?network, "took the network over");
                return self.launch(ownership, loaded);
            }
            Some(Err(cause)) => tracing::error!(?network, %cause, "cannot take the network over"),
            None => {}
        }
        ownership.stop.run_until_cancelled(tokio::time::sleep(QUARANTINE)).await;
        if let Some(member) = &self.member {
            member.release(&ownership).await;
        }
    }

    /// A network with nothing in it.
    pub fn blank(&self) -> (Controller, Allocator) {
        Controller::take_over(Stored::default(), self.options.term, Time::ZERO)
    }

    /// Stores and starts a new network, to which `request` is the first change.
    pub async fn create(self: &Arc<Self>, name: Id, request: ChangeRequest) -> Result<Difference> {
        let (mut controller, mut allocator) = self.blank();
        let (mut batch, version) = (Batch::default(), 1);
        let (difference, write) = off_the_workers(true, || {
            let difference = controller.plan(&mut batch, &request.change)?;
            let log = vec![LogEntry::new(version, request.author, &difference)];
            let write = Write::new(&batch, 0, Some(version), log);
            drop(request.change);
            Ok::<_, Refusal>((difference, write))
        })?;
        let (asked, stop) = (Instant::now(), self.stopping.child_token());
        let fence = self.store.create(&name, &write).await.map_err(|error| Error::from(&error))?;
        let ownership = match &self.member {
            Some(member) => {
                let ownership = Ownership::expiring(fence, stop, asked);
                member.start_renewing(&ownership);
                ownership
            }
            None => Ownership::unlimited(fence, stop),
        };
        let _halt_on_panic = HaltOnPanic(&self.halt);
        off_the_workers(true, || {
            drop(write);
            controller.commit(batch, Time::ZERO);
            let first = allocator.step(controller.errand());
            controller.allocated(first, Time::ZERO);
        });
        self.launch(ownership, Loaded { controller, allocator, version });
        Ok(difference)
    }

    /// If the store fails, the network takes no more changes, and deleting it can be tried again.
    pub async fn delete(&self, network: &NetworkHandle) -> Result<()> {
        network.call(LiveNetwork::prepare_deletion).await?;
        if let Some(member) = &self.member {
            // The deletion locks this ownership's row. A renewal that included it would have to wait,
            // and with it the renewal of every other network.
            member.stop_renewing(&network.ownership);
        }
        let deleted = self.store.delete(&network.ownership.fence).await;
        if deleted.is_ok() || self.member.is_some() {
            self.handles_mut().remove(network.name());
            network.ownership.stop.cancel();
        }
        deleted.map_err(|error| Error::from(&error))
    }

    fn launch(self: &Arc<Self>, ownership: Ownership, network: Loaded) {
        let Loaded { controller, allocator, version } = network;
        let (leases, metrics) = (self.options.leases.empty_permit(), self.options.metrics.clone());
        let writer =
            Writer::new(self.store.clone(), ownership.fence.clone(), version, leases, metrics);
        let live = LiveNetwork::new(ownership.clone(), controller, writer);
        let (task, handle) = NetworkTask::new(live, allocator, self.store.clone());
        self.handles_mut().insert(ownership.network().clone(), handle);
        self.tasks.spawn(self.clone().supervise(task, ownership));
    }

    /// Runs a network's task to its end. A panic halts the server, and so does a takeover of a server
    /// that runs alone. A member of a fleet otherwise just gives the network up.
    async fn supervise(self: Arc<Self>, task: NetworkTask, ownership: Ownership) {
        let cause = match tokio::spawn(task.run()).await {
            Ok(Err(error)) if self.member.is_none() => Some(error.to_string()),
            Err(error) => Some(format!("network {:?} failed: {error}", ownership.network())),
            Ok(_) => None,
        };
        if cause.is_some() {
            self.halt.send_replace(cause);
        }
        ownership.stop.cancel();
        if let Some(member) = &self.member {
            self.handles_mut().retain(|_, handle| handle.ownership.fence != ownership.fence);
            member.release(&ownership).await;
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn member(&self) -> Option<&Member> {
        self.member.as_ref()
    }

    pub fn handles(&self) -> RwLockReadGuard<'_, BTreeMap<Id, NetworkHandle>> {
        self.handles.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn handles_mut(&self) -> RwLockWriteGuard<'_, BTreeMap<Id, NetworkHandle>> {
        self.handles.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Spawns a task that [`Self::stop`] waits for.
    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tasks.spawn(task)
    }

    pub fn stopping(&self) -> &CancellationToken {
        &self.stopping
    }

    pub async fn halted(&self) -> String {
        let mut halt = self.halt.subscribe();
        let cause = halt.wait_for(Option::is_some).await;
        cause.ok().and_then(|cause| cause.clone()).unwrap_or_default()
    }

    pub async fn stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
