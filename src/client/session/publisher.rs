//! The way from the session task to the [`Lease`](crate::client::Lease) that the user holds.

use std::sync::{Arc, OnceLock};

use tokio::sync::watch;

use crate::{
    client::{Error, Grant, OnExpiry, deadline::Deadline, timing::Timing},
    clock::Instant,
    model::{Invalid, unit},
    protocol::{self, Time},
};

/// The session task's end. Dropping it tells the user that the lease has been released.
#[derive(Debug)]
pub(in crate::client) struct Publisher {
    updates: watch::Sender<Result<Grant, Error>>,
    unit: Arc<OnceLock<String>>,
    deadline: Arc<Deadline>,
    pub(super) timing: Arc<Timing>,
    on_expiry: OnExpiry,
}

/// The user's end.
#[derive(Debug)]
pub(in crate::client) struct Subscription {
    /// The newest grant, or why the lease has ended for good.
    pub updates: watch::Receiver<Result<Grant, Error>>,
    /// The network's unit, which is known once the first registration has been answered.
    pub unit: Arc<OnceLock<String>>,
    pub deadline: Arc<Deadline>,
    pub timing: Arc<Timing>,
}

impl Publisher {
    pub fn new(on_expiry: OnExpiry) -> (Self, Subscription) {
        let (sender, updates) = watch::channel(Ok(Grant::default()));
        let (unit, deadline) = (Arc::new(OnceLock::new()), Arc::new(Deadline::never()));
        let timing = Arc::<Timing>::default();
        let subscription = Subscription {
            updates,
            unit: unit.clone(),
            deadline: deadline.clone(),
            timing: timing.clone(),
        };
        (Self { updates: sender, unit, deadline, timing, on_expiry }, subscription)
    }

    /// Fails if the unit is not the one that the user has already been given.
    pub(super) fn set_unit(&self, unit: &str) -> Result<(), Invalid> {
        unit::check_unchanged(self.unit.get_or_init(|| unit.into()), unit)
    }

    pub(super) fn set_expiry(&self, origin: Instant, expires: Time) {
        if self.on_expiry != OnExpiry::Hold {
            self.deadline.set(origin + expires);
        }
    }

    pub(super) fn fail(&self, error: Error) {
        _ = self.updates.send_replace(Err(error));
    }

    /// Tells the user of a new grant, or that the lease has run out or come back.
    /// `usable` is the grant that may be used now, if there is one.
    pub(super) fn publish(&self, usable: Option<&protocol::Grant>) {
        self.updates.send_if_modified(|update| {
            let Ok(last) = update else { return false };
            match usable {
                Some(grant) if grant.revision != last.revision || last.expired => {
                    *last = Grant::of(grant)
                }
                None if last.revision > 0 && !last.expired => self.expire(last),
                _ => return false,
            }
            true
        });
    }

    fn expire(&self, grant: &mut Grant) {
        (grant.expired, grant.raise_pending) = (true, false);
        match self.on_expiry {
            OnExpiry::Stop => grant.fall_to(0.0),
            OnExpiry::Floor => grant.fall_to(grant.floor),
            OnExpiry::Hold => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::clock::simulate_suspension;

    #[test]
    fn a_lease_runs_out_while_the_machine_is_suspended() {
        let hour = Duration::from_secs(3600);
        let (publisher, Subscription { deadline, .. }) = Publisher::new(OnExpiry::Stop);
        publisher.set_expiry(Instant::now(), hour);
        assert!(!deadline.has_passed(Instant::now()));
        simulate_suspension(hour);
        assert!(deadline.has_passed(Instant::now()));
    }
}
