//! The background task of a pacer.

use std::{sync::Arc, time::Duration};

use tokio::{sync::watch, time::timeout};

use super::{drift::Drift, permit::Permits, shared::Shared, usage::UseMeter};
use crate::client::{Error, ErrorKind, Lease};

/// How long a release waits for a write that is under way.
const LAST_WRITE: Duration = Duration::from_secs(1);

/// Follows the lease's grants, and reports its use and its need. Asking for the next grant acknowledges the last,
/// so that waits until every byte that an earlier grant allowed has been sent or given back.
pub(super) async fn drive(
    shared: Arc<Shared>,
    mut lease: Lease,
    mut is_closing: watch::Receiver<bool>,
) {
    let (mut meter, mut drift) = (UseMeter::start(), Drift::default());
    let mut earlier = Permits::default();
    lease.report_spent(0.0);
    let ending = loop {
        if let Some(statement) = shared.review(&earlier) {
            lease.state(statement);
        }
        tokio::select! {
            () = shared.review_due() => {}
            grant = async { earlier.all_dropped().await; lease.next().await } => match grant {
                Ok(grant) => earlier = shared.obey(Ok(grant)),
                Err(error) => break error,
            },
            (rate, tally) = meter.next(&shared) => {
                lease.report_spent(tally.spent);
                lease.report_paced_use(rate);
                if let Some(uses) = drift.review(&tally) {
                    shared.state().buckets.expect(&uses);
                    lease.restate(uses);
                }
            }
            _ = is_closing.changed() => break Error::new(ErrorKind::Released, "the lease was released"),
        }
    };
    let latest = shared.obey(Err(ending));
    _ = timeout(LAST_WRITE, async { tokio::join!(earlier.all_dropped(), latest.all_dropped()) })
        .await;
    lease.report_spent(shared.tally().spent);
    lease.release().await;
}
