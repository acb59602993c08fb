use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use tokio::{
    sync::{mpsc, watch},
    time::timeout,
};

use super::{
    Error, ErrorKind, Grant, Source,
    deadline::Deadline,
    seat::{News, Seat},
    session::Command,
};
use crate::model::number;

/// Longer than a server waits for its database, so that the server's own error gets through.
const REGISTRATION: Duration = Duration::from_secs(15);
const RELEASE: Duration = Duration::from_secs(2);

/// The right to send at a granted rate. It is renewed in the background, and released on drop.
///
/// Stop sending before you drop it.
#[derive(Debug)]
pub struct Lease {
    commands: mpsc::UnboundedSender<Command>,
    key: u64,
    news: watch::Receiver<News>,
    unit: Arc<OnceLock<String>>,
    pub(super) deadline: Arc<Deadline>,
    /// The revision that was last returned, until the next call confirms it.
    handed_out: Option<u64>,
}

impl Lease {
    pub(super) async fn open(
        commands: mpsc::UnboundedSender<Command>,
        key: u64,
        network: String,
        source: Source,
    ) -> Result<Self, Error> {
        let (sender, news) = watch::channel(Ok(Grant::default()));
        let seat = Seat::new(network, &source, sender).map_err(Error::invalid_source)?;
        let mut lease = Self {
            commands,
            key,
            news,
            unit: seat.unit.clone(),
            deadline: seat.deadline.clone(),
            handed_out: None,
        };
        lease.tell(Command::Open(key, Box::new(seat)));
        let late =
            |_| Error::new(ErrorKind::Unavailable, "the server did not answer the registration");
        timeout(REGISTRATION, lease.changed()).await.map_err(late)??;
        lease.news.mark_changed();
        Ok(lease)
    }

    /// Waits for a grant that this call has not yet returned, and returns the newest.
    ///
    /// Calling it confirms that traffic obeys the grant that it returned before. Others wait for
    /// that, so call it again at once: a lease that sits on a cut is not renewed. After an error,
    /// stop sending and drop the lease. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Grant, Error> {
        if let Some(revision) = self.handed_out.take() {
            self.tell(Command::Obeyed(self.key, revision));
        }
        self.news.borrow().as_ref().map_err(Error::clone)?;
        let grant = self.changed().await?;
        self.handed_out = Some(grant.revision);
        Ok(grant)
    }

    /// What the network counts rates in, such as `bit/s`.
    pub fn unit(&self) -> &str {
        self.unit.get().map_or("", String::as_str)
    }

    /// Says what rate has really been in use over the last second or less. A source that uses under 70%
    /// of its grant lends the rest, until it reports 90% of what it is left with. Its floor stays
    /// reserved, and is never lent. The server also needs this to tell background traffic. A value that
    /// is not a rate withdraws the last one.
    pub fn report_use(&self, rate: f64) {
        self.tell(Command::Used(self.key, number::measurement(rate).ok().map(|()| rate)));
    }

    /// Releases the lease, and waits up to two seconds for the server to hear of it.
    /// If it does not, the lease runs out by itself.
    pub async fn release(self) {
        let mut news = self.news.clone();
        drop(self);
        _ = timeout(RELEASE, async { while news.changed().await.is_ok() {} }).await;
    }

    async fn changed(&mut self) -> News {
        let gone = |_| Error::new(ErrorKind::Unavailable, "the runtime of this client has stopped");
        self.news.changed().await.map_err(gone)?;
        self.news.borrow_and_update().clone()
    }

    fn tell(&self, command: Command) {
        _ = self.commands.send(command);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.tell(Command::Release(self.key));
    }
}
