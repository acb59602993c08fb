//! The networks by name, wherever they run: finding, creating and deleting them.

use std::{sync::Arc, time::Duration};

use tokio::sync::{Mutex, MutexGuard};
use tokio_util::sync::CancellationToken;

use super::{
    launcher::Options,
    member::{Member, Membership},
    promises::Promises,
    supervisor::Supervisor,
};
use crate::{
    control::{Change, Controller, Difference, Refusal, Resource},
    model::{DEFAULT_NETWORK, Id, Invalid, Network},
    server::{
        blocking::joined,
        error::{Error, Result},
        network::{ChangeRequest, NetworkHandle},
    },
    store::{Store, StoreError},
};

const MAX_NETWORKS: usize = 1000;
/// How long one creation or deletion waits for another.
const LOCK_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Networks {
    supervisor: Arc<Supervisor>,
    /// Held while a network is created or deleted.
    names_lock: Mutex<()>,
}

/// What applying a file has done.
pub(crate) struct Applied {
    pub difference: Difference,
    pub created: bool,
}

impl Networks {
    pub async fn open(
        store: Store,
        options: Options,
        membership: Option<Membership>,
    ) -> std::result::Result<Arc<Self>, StoreError> {
        let supervisor = Supervisor::start(store, options, membership).await?;
        Ok(Arc::new(Self { supervisor, names_lock: Mutex::default() }))
    }

    pub fn store(&self) -> &Store {
        self.supervisor.store()
    }

    /// The network, if this server runs it now.
    pub fn running(&self, name: &str) -> Option<NetworkHandle> {
        let is_running = |handle: &&NetworkHandle| {
            handle.ownership.holds() && !handle.ownership.stop.is_cancelled()
        };
        self.supervisor.handles().get(name).filter(is_running).cloned()
    }

    /// The URL of the other server that runs the network, by the last directory that was read.
    pub fn owner_elsewhere(&self, name: &Id) -> Option<String> {
        self.supervisor.member()?.owner_of(name).filter(|_| self.running(name).is_none())
    }

    /// The network if this server runs it, and otherwise an error that says who does.
    pub async fn find(&self, name: &Id) -> Result<NetworkHandle> {
        if let Some(handle) = self.running(name) {
            return Ok(handle);
        }
        if let Some(member) = self.supervisor.member() {
            member.wake();
            // Another server may have just created the network. Only a new directory can rule that out.
            let is_fresh = member.owner_of(name).is_some() || Box::pin(member.refresh()).await;
            if !is_fresh || member.directory(|directory| directory.networks.contains_key(name)) {
                let elsewhere = || Error::NotOwner { owner: member.owner_of(name) };
                return self.running(name).ok_or_else(elsewhere);
            }
        }
        // It is being reloaded, or stored again.
        if self.supervisor.handles().contains_key(name) {
            return self.running(name).ok_or_else(Error::stopping);
        }
        let (kind, id) = (Resource::Network, name.clone());
        Err(Refusal::NotFound { kind, id, hint: String::new() }.into())
    }

    /// The names of all networks, wherever they run, in order.
    pub fn names(&self) -> Vec<Id> {
        let mut names: Vec<_> = self.supervisor.handles().keys().cloned().collect();
        if let Some(member) = self.supervisor.member() {
            member.directory(|directory| names.extend(directory.networks.keys().cloned()));
        }
        names.sort();
        names.dedup();
        names
    }

    /// The URLs of the fleet's servers. There are none if this server runs alone.
    pub fn servers(&self) -> Vec<String> {
        let member = self.supervisor.member();
        member
            .map_or_else(Vec::new, |member| member.directory(|directory| directory.servers.clone()))
    }

    /// `None` if this server runs alone.
    pub fn promises(&self) -> Option<&Promises> {
        self.supervisor.member().map(Member::promises)
    }

    /// Whether this server's networks would outlast the database if that went now.
    pub fn is_outage_ready(&self) -> bool {
        self.supervisor.member().is_none_or(Member::is_guaranteed)
    }

    /// A controller with nothing in it, on which to try the file of a network that does not exist yet.
    pub fn blank(&self) -> Controller {
        self.supervisor.blank()
    }

    /// Makes a network match a file, and creates it if need be.
    pub async fn apply(
        self: &Arc<Self>,
        name: Id,
        network: Network,
        author: String,
    ) -> Result<Applied> {
        let request = ChangeRequest { change: Change::Apply(network), author };
        let update = async |network: NetworkHandle, request| {
            network
                .change(request, |_, difference| Ok(Applied { difference, created: false }))
                .await
        };
        if let Some(running) = self.running(&name) {
            return update(running, request).await;
        }
        // This has a task of its own, so that a caller who hangs up cannot leave it half done.
        let this = self.clone();
        let mut task = self.supervisor.spawn(async move {
            let lock = this.lock_names().await?;
            match this.find(&name).await {
                Err(Error::Refused(Refusal::NotFound { .. })) => this.create(name, request).await,
                found => {
                    drop(lock);
                    update(found?, request).await
                }
            }
        });
        joined(&mut task).await
    }

    async fn create(&self, name: Id, request: ChangeRequest) -> Result<Applied> {
        if self.names().len() >= MAX_NETWORKS {
            let reason = format!("a database may have at most {MAX_NETWORKS} networks");
            return Err(Error::Limit(reason));
        }
        Ok(Applied { difference: self.supervisor.create(name, request).await?, created: true })
    }

    pub async fn delete(self: &Arc<Self>, name: Id) -> Result<()> {
        if &*name == DEFAULT_NETWORK {
            let reason = "the default network cannot be deleted; apply an empty one instead";
            return Err(Invalid::at("network", reason).into());
        }
        let this = self.clone();
        let mut task = self.supervisor.spawn(async move {
            let _lock = this.lock_names().await?;
            this.supervisor.delete(&this.find(&name).await?).await
        });
        joined(&mut task).await
    }

    async fn lock_names(&self) -> Result<MutexGuard<'_, ()>> {
        let locked = tokio::time::timeout(LOCK_TIMEOUT, self.names_lock.lock()).await;
        locked.map_err(|_| Error::Unavailable("another network is being created or deleted".into()))
    }

    /// Cancelled when the server begins to stop.
    pub fn stopping(&self) -> &CancellationToken {
        self.supervisor.stopping()
    }

    /// Waits until something has happened that the server cannot outlive, and returns what.
    pub async fn halted(&self) -> String {
        self.supervisor.halted().await
    }

    /// Ends every stream, and waits for the last checkpoints and handovers.
    pub async fn stop(&self) -> std::result::Result<(), StoreError> {
        self.supervisor.stop().await
    }
}
