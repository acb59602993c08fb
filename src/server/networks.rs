//! The networks of one server, by name: finding, starting, creating and deleting them.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard},
    time::Duration,
};

use tokio::{
    sync::{Mutex, MutexGuard, Semaphore, watch},
    time::Instant,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    Config, Limits,
    error::{Error, Result},
    fleet::Fleet,
    limits::{MAX_EXPORTS, MAX_NETWORKS, Quota},
    live::Live,
    metrics::Metrics,
    task::{Handle, Task, joined},
    tenure::Tenure,
    writer::{Proposal, Writer, amendment, off_the_workers},
};
use crate::{
    control::{Allocator, Batch, Change, Difference, Operator, Refusal, Stored},
    model::{DEFAULT_NETWORK, Id, Invalid, Network},
    protocol::Time,
    store::{Store, StoreError, Write},
};

/// How long a network that cannot be loaded is held, so that the fleet does not try without pause.
const QUARANTINE: Duration = Duration::from_secs(2);
/// How long one creation or deletion waits for another.
const RENAMING: Duration = Duration::from_secs(10);

pub(super) struct Networks {
    pub store: Store,
    pub metrics: Arc<Metrics>,
    pub limits: Limits,
    pub connections: Arc<Quota>,
    pub streams: Arc<Quota>,
    /// Each holds a copy of a configuration.
    pub exports: Arc<Quota>,
    leases: Arc<Quota>,
    /// What-ifs and explanations take turns, so that they cannot crowd out the allocators.
    trials: Arc<Semaphore>,
    term: Duration,
    /// How long after the start another server may yet go on renewing leases.
    others_stop: Instant,
    fleet: Option<Fleet>,
    handles: RwLock<BTreeMap<Id, Handle>>,
    /// Held while a network is created or deleted.
    renaming: Mutex<()>,
    tasks: TaskTracker,
    stopping: CancellationToken,
    /// Why a network's task cannot go on, in which case the server must not either.
    halt: watch::Sender<Option<String>>,
}

/// A network in memory, with the version of its configuration.
type Restored = (Operator, Allocator, u64);

/// Halts the server if a panic drops it. A network that failed to start would otherwise stay owned.
struct Alarm<'a>(&'a watch::Sender<Option<String>>);

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.send_replace(Some("a network failed to start".into()));
        }
    }
}

impl Networks {
    pub async fn open(
        store: Store,
        config: &Config,
        overlap: Duration,
    ) -> std::result::Result<Arc<Self>, StoreError> {
        let (limits, (metrics, handles, renaming, tasks, stopping, halt)) =
            (config.limits, Default::default());
        let networks = Arc::new(Self {
            fleet: config.ha.then(|| store.apart()).transpose()?.map(Fleet::new),
            store,
            metrics,
            limits,
            connections: Quota::new(limits.max_connections, "--max-connections"),
            streams: Quota::new(limits.max_streams, "--max-streams"),
            exports: Quota::new(MAX_EXPORTS, "limit on exports at once"),
            leases: Quota::new(limits.max_leases, "--max-leases"),
            trials: Semaphore::new(1).into(),
            term: config.lease,
            others_stop: Instant::now() + overlap,
            handles,
            renaming,
            tasks,
            stopping,
            halt,
        });
        if config.ha {
            let this = networks.clone();
            networks.tasks.spawn(async move {
                let run = async {
                    this.fleet.as_ref()?.run(&this).await;
                    Some(())
                };
                this.stopping.run_until_cancelled(run).await
            });
            return Ok(networks);
        }
        // All are restored before any clock starts, so that no lease runs out while others load.
        let mut restored = Vec::new();
        for deed in networks.store.deeds().await? {
            restored.push((networks.restore(&deed.network).await?, deed));
        }
        for (network, deed) in restored {
            networks.launch(Tenure::unlimited(deed, networks.stopping.child_token()), network);
        }
        Ok(networks)
    }

    async fn restore(&self, name: &Id) -> std::result::Result<Restored, StoreError> {
        let (stored, version) = self.store.load(name).await?;
        let overlap = self.others_stop.duration_since(Instant::now());
        let (operator, allocator) =
            off_the_workers(true, || Operator::take_over(stored, self.term, overlap));
        Ok((operator, allocator, version))
    }

    /// Loads and starts a network that the fleet has just claimed.
    pub fn adopt(self: &Arc<Self>, tenure: Tenure) {
        self.fleet.iter().for_each(|fleet| fleet.hold(&tenure));
        let this = self.clone();
        self.tasks.spawn(async move {
            let _alarm = Alarm(&this.halt);
            let network = tenure.deed.network.clone();
            let load = async {
                this.store.shut_out(&tenure.deed).await?;
                this.restore(&network).await
            };
            match tenure.stop.run_until_cancelled(load).await {
                Some(Ok(restored)) => {
                    tracing::info!(?network, "took the network over");
                    return this.launch(tenure, restored);
                }
                Some(Err(cause)) => {
                    tracing::error!(?network, %cause, "cannot take the network over")
                }
                None => {}
            }
            tenure.stop.run_until_cancelled(tokio::time::sleep(QUARANTINE)).await;
            this.let_go(&tenure).await;
        });
    }

    fn launch(self: &Arc<Self>, tenure: Tenure, (operator, allocator, version): Restored) {
        let writer =
            Writer::new(self.store.clone(), version, self.leases.none(), self.metrics.clone());
        let (task, handle) =
            Task::new(Live::new(tenure.clone(), operator, writer), allocator, self.store.clone());
        let (this, name) = (self.clone(), tenure.deed.network.clone());
        self.handles_mut().insert(name.clone(), handle);
        self.tasks.spawn(async move {
            match tokio::spawn(task.run()).await {
                Ok(Err(error)) if this.fleet.is_none() => {
                    _ = this.halt.send_replace(Some(error.to_string()))
                }
                Err(error) => {
                    _ = this.halt.send_replace(Some(format!("network {name:?} failed: {error}")))
                }
                Ok(_) => {}
            }
            tenure.stop.cancel();
            if this.fleet.is_some() {
                this.handles_mut().retain(|_, handle| handle.tenure.deed != tenure.deed);
            }
            this.let_go(&tenure).await;
        });
    }

    async fn let_go(&self, tenure: &Tenure) {
        if let Some(fleet) = &self.fleet {
            fleet.let_go(tenure).await;
        }
    }

    fn handles(&self) -> RwLockReadGuard<'_, BTreeMap<Id, Handle>> {
        self.handles.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn handles_mut(&self) -> RwLockWriteGuard<'_, BTreeMap<Id, Handle>> {
        self.handles.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// A network that this server runs now.
    pub fn running(&self, name: &str) -> Option<Handle> {
        self.handles().get(name).filter(|handle| handle.tenure.holds()).cloned()
    }

    /// The network if this server runs it, and otherwise an error that says who does.
    pub async fn find(&self, name: &Id) -> Result<Handle> {
        if let Some(handle) = self.running(name) {
            return Ok(handle);
        }
        if let Some(fleet) = &self.fleet {
            fleet.nudge();
            let is_fresh = fleet.owner_of(name).is_some() || Box::pin(fleet.refresh()).await;
            if !is_fresh || fleet.directory(|directory| directory.networks.contains_key(name)) {
                return self.running(name).ok_or_else(|| Error::NotOwner(fleet.owner_of(name)));
            }
        }
        Err(Refusal::NotFound { kind: "network", id: name.clone(), hint: String::new() }.into())
    }

    /// Of all networks, wherever they run, in order.
    pub fn names(&self) -> Vec<Id> {
        let mut names: Vec<_> = self.handles().keys().cloned().collect();
        self.fleet.iter().for_each(|fleet| {
            fleet.directory(|directory| names.extend(directory.networks.keys().cloned()))
        });
        names.sort();
        names.dedup();
        names
    }

    /// The URLs of the fleet, if there is one.
    pub fn servers(&self) -> Vec<String> {
        self.fleet
            .as_ref()
            .map(|fleet| fleet.directory(|directory| directory.servers.clone()))
            .unwrap_or_default()
    }

    /// Runs slow work that only reads, on a thread of its own, when its turn comes.
    pub async fn in_turn<W, T>(&self, prepare: impl Future<Output = Result<W>>) -> Result<T>
    where
        W: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let turn = self.trials.clone().acquire_owned().await;
        let work = prepare.await?;
        Ok(joined(&mut tokio::task::spawn_blocking(move || (work(), turn).0)).await)
    }

    /// An operator with nothing in it.
    pub fn blank(&self) -> (Operator, Allocator) {
        Operator::take_over(Stored::default(), self.term, Time::ZERO)
    }

    /// Says also whether the network was created.
    pub async fn apply(
        self: &Arc<Self>,
        name: Id,
        network: Network,
        author: String,
    ) -> Result<(Difference, bool)> {
        let (this, proposal) = (self.clone(), Proposal { change: Change::Apply(network), author });
        if let Some(running) = self.running(&name) {
            return running.change(proposal, |_, difference| Ok((difference, false))).await;
        }
        // In a task of its own, so that a caller who hangs up cannot leave it half done.
        let mut task = self.tasks.spawn(async move {
            let renaming = this.lock_names().await?;
            match this.find(&name).await {
                Err(Error::Refused(Refusal::NotFound { .. })) => {
                    Ok((this.create(name, proposal).await?, true))
                }
                found => {
                    drop(renaming);
                    found?.change(proposal, |_, difference| Ok((difference, false))).await
                }
            }
        });
        joined(&mut task).await
    }

    async fn lock_names(&self) -> Result<MutexGuard<'_, ()>> {
        let locked = tokio::time::timeout(RENAMING, self.renaming.lock()).await;
        locked.map_err(|_| Error::Unavailable("another network is being created or deleted".into()))
    }

    async fn create(self: &Arc<Self>, name: Id, proposal: Proposal) -> Result<Difference> {
        if self.names().len() >= MAX_NETWORKS {
            return Err(Error::Limit(format!(
                "a database may have at most {MAX_NETWORKS} networks"
            )));
        }
        let ((mut operator, mut allocator), mut batch) = (self.blank(), Batch::default());
        let (difference, write) = off_the_workers(true, || {
            let difference = operator.plan(&mut batch, &proposal.change)?;
            let write =
                Write::new(&batch, 0, Some(1), vec![amendment(1, proposal.author, &difference)]);
            drop(proposal.change);
            Ok::<_, Refusal>((difference, write))
        })?;
        let (asked, stop) = (Instant::now(), self.stopping.child_token());
        let deed = self.store.create(&name, &write).await.map_err(|error| Error::from(&error))?;
        let tenure = if self.fleet.is_some() {
            Tenure::leased(deed, stop, asked)
        } else {
            Tenure::unlimited(deed, stop)
        };
        self.fleet.iter().for_each(|fleet| fleet.hold(&tenure));
        let _alarm = Alarm(&self.halt);
        off_the_workers(true, || {
            drop(write);
            operator.commit(batch, Time::ZERO);
            let first = allocator.step(operator.errand());
            operator.allocated(first, Time::ZERO);
        });
        self.launch(tenure, (operator, allocator, 1));
        Ok(difference)
    }

    /// If the store fails, the network takes no more changes, and deleting it can be tried again.
    pub async fn delete(self: &Arc<Self>, name: Id) -> Result<()> {
        if &*name == DEFAULT_NETWORK {
            let reason = "the default network cannot be deleted; apply an empty one instead";
            return Err(Invalid::at("network", reason).into());
        }
        let this = self.clone();
        let mut task = self.tasks.spawn(async move {
            let _renaming = this.lock_names().await?;
            let handle = this.find(&name).await?;
            handle
                .call(|live| live.operator.check_deletion().map(|()| live.writer.retire())?)
                .await?;
            // The deletion locks the lease's row, on which the renewal of all the others would wait.
            this.fleet.iter().for_each(|fleet| fleet.forget(&handle.tenure));
            let deleted = this.store.delete(&handle.tenure.deed).await;
            if deleted.is_ok() || this.fleet.is_some() {
                this.handles_mut().remove(&name);
                handle.tenure.stop.cancel();
            }
            deleted.map_err(|error| Error::from(&error))
        });
        joined(&mut task).await
    }

    pub fn stopping(&self) -> &CancellationToken {
        &self.stopping
    }

    pub async fn halted(&self) -> String {
        let mut halt = self.halt.subscribe();
        let cause = halt.wait_for(Option::is_some).await;
        cause.ok().and_then(|cause| cause.clone()).unwrap_or_default()
    }

    /// Ends every stream, and waits for the last checkpoints and handovers.
    pub async fn stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
