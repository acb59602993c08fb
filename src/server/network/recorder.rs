//! Writes checkpoints and the links' history in the background. They have transactions of their own,
//! so that no change waits for them.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::{
    sync::{Semaphore, watch},
    time::{Instant, sleep},
};

use super::ownership::Ownership;
use crate::{
    control::{Allocation, LinkSample},
    model::Id,
    server::blocking::off_the_workers,
    store::{Recording, Store},
};

/// Writes are this far apart, or further if they would take more than a tenth of the time.
const INTERVAL: Duration = Duration::from_secs(1);
/// How often old samples are deleted.
const SWEEP_INTERVAL: Duration = Duration::from_hours(1);
/// A link gets a new sample when its price, load or capacity has moved by this share.
const NOTICEABLE: f64 = 0.01;

/// The newest allocation, and the network's revision when it arrived.
#[derive(Clone)]
pub(super) struct Latest {
    pub revision: u64,
    pub allocation: Arc<Allocation>,
}

pub(crate) struct Recorder {
    store: Store,
    ownership: Ownership,
    /// Shared by all networks. Each write takes one.
    turns: Arc<Semaphore>,
}

impl Recorder {
    pub fn new(store: Store, ownership: Ownership, turns: Arc<Semaphore>) -> Self {
        Self { store, ownership, turns }
    }

    /// Returns once the sender of `latest` is gone, and one attempt has been made to store its last value.
    pub(super) async fn run(self, mut latest: watch::Receiver<Latest>) {
        let Self { store, ownership, turns } = self;
        let mut sampled = HashMap::<Id, LinkSample>::new();
        let mut next_sweep = Instant::now() + INTERVAL * 60;
        while latest.changed().await.is_ok() {
            let turn = turns.acquire().await;
            let began = Instant::now();
            let Latest { revision, allocation } = latest.borrow_and_update().clone();
            let moved = allocation
                .link_samples()
                .filter(|(link, now)| sampled.get(*link).is_none_or(|then| has_moved(then, now)));
            let samples: Vec<_> = moved.map(|(link, sample)| (link.clone(), sample)).collect();
            let checkpoint = off_the_workers(true, || allocation.checkpoint());
            let sweep = began >= next_sweep;
            drop(allocation);
            let recording = Recording {
                revision,
                checkpoint,
                taken: SystemTime::now(),
                samples: samples.clone(),
                sweep,
            };
            if sweep {
                next_sweep = began + SWEEP_INTERVAL;
                sampled.clear();
            }
            let mut pause = INTERVAL;
            match store.record(&ownership.fence, recording).await {
                Ok(()) => {
                    sampled.extend(samples);
                    pause = (9 * began.elapsed()).max(INTERVAL.saturating_sub(began.elapsed()));
                }
                Err(_) if ownership.stop.is_cancelled() => return,
                Err(cause) => {
                    tracing::debug!(network = ?ownership.network(), %cause, "cannot checkpoint");
                    latest.mark_changed();
                }
            }
            drop(turn);
            ownership.stop.run_until_cancelled(sleep(pause)).await;
        }
    }
}

fn has_moved(then: &LinkSample, now: &LinkSample) -> bool {
    let pairs = [(then.price, now.price), (then.load, now.load), (then.capacity, now.capacity)];
    pairs.into_iter().any(|(a, b)| (a - b).abs() > NOTICEABLE * a.max(b))
}
