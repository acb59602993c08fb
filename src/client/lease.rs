//! The user's handle on one lease.

use std::{sync::Arc, time::Duration};

use tokio::{sync::mpsc, time::timeout};

use super::{
    Error, ErrorKind, Grant, Source,
    deadline::Deadline,
    pacer::Statement,
    session::{Command, Key, LeaseState, Publisher, Subscription},
    timing::Timing,
};
use crate::{
    model::{Uses, number},
    protocol::Need,
};

/// How long a registration may take. It is longer than a server waits for its database, so that the
/// user gets the server's own error if that is the trouble.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(15);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

/// The right to send at a granted rate. It is renewed in the background, and released on drop.
///
/// Stop sending before you drop it.
#[derive(Debug)]
pub struct Lease {
    commands: mpsc::UnboundedSender<Command>,
    key: Key,
    subscription: Subscription,
    /// The revision of the grant that `next` last returned, until it is called again.
    handed_out: Option<u64>,
}

impl Lease {
    pub(super) async fn open(
        commands: mpsc::UnboundedSender<Command>,
        key: Key,
        network: String,
        source: Source,
    ) -> Result<Self, Error> {
        let (publisher, subscription) = Publisher::new(source.on_expiry);
        let state = LeaseState::new(network, &source, publisher).map_err(Error::invalid_source)?;
        let mut lease = Self { commands, key, subscription, handed_out: None };
        lease.tell(Command::Open { key, lease: Box::new(state) });
        let late =
            |_| Error::new(ErrorKind::Unavailable, "the server did not answer the registration");
        if let Err(error) = timeout(REGISTRATION_TIMEOUT, lease.changed()).await.map_err(late)? {
            // With no reason, it is the client that has refused a lease which the server has given.
            if error.kind() == ErrorKind::Refused && error.reason().is_none() {
                lease.release().await;
            }
            return Err(error);
        }
        lease.subscription.updates.mark_changed();
        Ok(lease)
    }

    /// Waits for a grant that this call has not yet returned, and returns the newest.
    ///
    /// Calling it confirms that traffic obeys the grant that it returned before. Other sources wait
    /// for that, so call it again at once. A lease whose cut stays unconfirmed is not renewed. After an
    /// error, stop sending and drop the lease. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Grant, Error> {
        if let Some(revision) = self.handed_out.take() {
            self.tell(Command::Obeyed { key: self.key, revision });
        }
        self.subscription.updates.borrow().as_ref().map_err(Error::clone)?;
        let grant = self.changed().await?;
        self.handed_out = Some(grant.revision);
        Ok(grant)
    }

    /// What the network counts rates in, such as `bit/s`.
    pub fn unit(&self) -> &str {
        self.subscription.unit.get().map_or("", String::as_str)
    }

    /// Says what rate has really been in use over the last second or less. A source that uses under 70%
    /// of its grant lends the rest, until it reports 90% of what it is left with. A use that stays the same
    /// is left only 2% of headroom, and the first report that differs restores the usual quarter. The floor
    /// stays reserved, and is never lent. The server also needs this to tell the source's traffic from
    /// background traffic. A value that is not a rate, such as NaN, withdraws the last one.
    pub fn report_use(&self, rate: f64) {
        let rate = number::measurement(rate).ok().map(|()| rate);
        self.tell(Command::Used { key: self.key, rate });
    }

    /// Releases the lease, and waits up to two seconds for the server to hear of it.
    /// If it does not, the lease runs out by itself.
    pub async fn release(self) {
        let mut updates = self.subscription.updates.clone();
        drop(self);
        _ = timeout(RELEASE_TIMEOUT, async { while updates.changed().await.is_ok() {} }).await;
    }

    /// Asks for these uses in place of those that the source has for the same links. Only a grant says
    /// whether they have come into force.
    pub(super) fn restate(&self, uses: Uses) {
        self.tell(Command::Restate { key: self.key, uses });
    }

    /// Reports a use from which no need is to be worked out, since the pacer states its own.
    pub(super) fn report_paced_use(&self, rate: f64) {
        let rate = number::measurement(rate).ok().map(|()| rate);
        self.tell(Command::PacedUse { key: self.key, rate });
    }

    /// Adds to the volume that the server is told of.
    pub(super) fn report_spent(&self, volume: f64) {
        self.tell(Command::Spent { key: self.key, volume });
    }

    /// Reports a use together with a need that the caller has worked out.
    pub(crate) fn report_need(&self, used: f64, need: Need) {
        self.state(Statement { need: Some(need), kept: None });
        self.report_paced_use(used);
    }

    pub(super) fn state(&self, statement: Statement) {
        self.tell(Command::State { key: self.key, statement });
    }

    pub(super) fn timing(&self) -> Arc<Timing> {
        self.subscription.timing.clone()
    }

    pub(super) fn deadline(&self) -> Arc<Deadline> {
        self.subscription.deadline.clone()
    }

    async fn changed(&mut self) -> Result<Grant, Error> {
        let gone = |_| Error::new(ErrorKind::Unavailable, "the runtime of this client has stopped");
        self.subscription.updates.changed().await.map_err(gone)?;
        self.subscription.updates.borrow_and_update().clone()
    }

    fn tell(&self, command: Command) {
        _ = self.commands.send(command);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.tell(Command::Release { key: self.key });
    }
}
