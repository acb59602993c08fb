//! Turning what the store has of a network into a task that is ready to run.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::sync::Semaphore;

use crate::{
    clock::Instant,
    control::{Allocator, Controller, Stored},
    protocol::Time,
    server::{
        blocking::off_the_workers,
        metrics::Metrics,
        network::{LiveNetwork, Meter, NetworkHandle, NetworkTask, Ownership, Recorder, Writer},
        quota::Quota,
    },
    store::{Store, StoredNetwork},
};

/// The most checkpoints and roll-ups that are written at once. The store's other connections stay free for changes
/// and takeovers, even when a thousand networks start together.
const MAX_CHECKPOINTS: usize = 3;

/// What all the networks of a server share.
#[derive(Clone)]
pub(crate) struct Options {
    /// The length of a source's lease.
    pub term: Duration,
    /// For how long after this server starts its predecessor may still be renewing leases.
    pub overlap: Duration,
    pub leases: Arc<Quota>,
    pub metrics: Arc<Metrics>,
}

pub(super) struct Launcher {
    store: Store,
    options: Options,
    /// When no predecessor can renew a lease any more.
    overlap_ends: Instant,
    checkpoint_turns: Arc<Semaphore>,
}

/// A network that is in memory, and has no task yet.
pub(super) struct Loaded {
    pub controller: Controller,
    pub allocator: Allocator,
    /// The version of its configuration.
    pub version: u64,
}

impl Launcher {
    pub fn new(store: Store, options: Options) -> Self {
        let overlap_ends = Instant::now() + options.overlap;
        let checkpoint_turns = Semaphore::new(MAX_CHECKPOINTS).into();
        Self { store, options, overlap_ends, checkpoint_turns }
    }

    pub fn metrics(&self) -> &Metrics {
        &self.options.metrics
    }

    /// A network with nothing in it.
    pub fn blank(&self) -> (Controller, Allocator) {
        Controller::take_over(Stored::default(), self.options.term, Time::ZERO, Timestamp::now())
    }

    pub fn load(&self, StoredNetwork { state, version }: StoredNetwork) -> Loaded {
        let overlap = self.overlap_ends - Instant::now();
        let (controller, allocator) = off_the_workers(true, || {
            Controller::take_over(state, self.options.term, overlap, Timestamp::now())
        });
        Loaded { controller, allocator, version }
    }

    /// The network's clock starts now.
    pub fn task(&self, ownership: &Ownership, network: Loaded) -> (NetworkTask, NetworkHandle) {
        let Loaded { controller, allocator, version } = network;
        let (leases, metrics) = (self.options.leases.empty_permit(), self.options.metrics.clone());
        let writer =
            Writer::new(self.store.clone(), ownership.fence.clone(), version, leases, metrics);
        let recorder =
            Recorder::new(self.store.clone(), ownership.clone(), self.checkpoint_turns.clone());
        let meter =
            Meter::new(self.store.clone(), ownership.clone(), self.checkpoint_turns.clone());
        NetworkTask::new(
            LiveNetwork::new(ownership.clone(), controller, writer),
            allocator,
            recorder,
            meter,
        )
    }
}
