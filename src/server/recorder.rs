//! Checkpoints and the links' history. They are written apart from changes, and hold up none.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{tenure::Tenure, writer::off_the_workers};
use crate::{
    control::{Allocation, LinkSample},
    model::Id,
    store::{Record, Store},
};

/// Writes are this far apart, or as far as keeps them to a tenth of the time.
const INTERVAL: Duration = Duration::from_secs(1);
const SWEEPS_APART: Duration = Duration::from_hours(1);
/// A link is sampled when a value has moved by this share.
const NOTICEABLE: f64 = 0.01;

/// Returns once the sender is gone and its last allocation has had one try.
pub(super) async fn record(
    store: Store,
    tenure: Tenure,
    mut latest: watch::Receiver<(u64, Arc<Allocation>)>,
) {
    let (mut sampled, mut next_sweep) =
        (HashMap::<Id, LinkSample>::new(), Instant::now() + INTERVAL * 60);
    while latest.changed().await.is_ok() {
        let (began, (revision, allocation)) = (Instant::now(), latest.borrow_and_update().clone());
        let moved = allocation
            .link_samples()
            .filter(|(link, now)| sampled.get(*link).is_none_or(|then| has_moved(then, now)));
        let samples: Vec<_> = moved.map(|(link, sample)| (link.clone(), sample)).collect();
        let (checkpoint, sweep) =
            (off_the_workers(true, || allocation.checkpoint()), began >= next_sweep);
        drop(allocation);
        let record = Record {
            revision,
            checkpoint,
            taken: SystemTime::now(),
            samples: samples.clone(),
            sweep,
        };
        if sweep {
            next_sweep = began + SWEEPS_APART;
            sampled.clear();
        }
        let mut pause = INTERVAL;
        match store.record(&tenure.deed, record).await {
            Ok(()) => {
                sampled.extend(samples);
                pause = (9 * began.elapsed()).max(INTERVAL.saturating_sub(began.elapsed()));
            }
            Err(_) if tenure.stop.is_cancelled() => return,
            Err(cause) => {
                tracing::debug!(network = ?tenure.deed.network, %cause, "cannot checkpoint");
                latest.mark_changed();
            }
        }
        tenure.stop.run_until_cancelled(sleep(pause)).await;
    }
}

fn has_moved(then: &LinkSample, now: &LinkSample) -> bool {
    let pairs = [(then.price, now.price), (then.load, now.load), (then.capacity, now.capacity)];
    pairs.into_iter().any(|(a, b)| (a - b).abs() > NOTICEABLE * a.max(b))
}
