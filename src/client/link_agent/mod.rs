//! An agent, which speaks for a link's capacity and load.

mod reporter;

use std::time::Duration;

use reporter::{Readings, Reporter, Update};
use tokio::{
    sync::{oneshot, watch},
    time::timeout,
};

use super::{Client, Error, ErrorKind, LinkState};
use crate::{
    model::{Within, number},
    wire::pb,
};

/// It is longer than a server waits for its database, so that the user gets the server's own error.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(15);

/// A link, as its agent states it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Link(pb::Link);

impl Link {
    /// The capacity is in the link's own unit, or else the network's. 0 means that the link is down.
    pub fn new(id: impl Into<String>, capacity: f64) -> Self {
        Self(pb::Link { id: id.into(), capacity, ..Default::default() })
    }

    /// What a new link is counted in, such as `tokens/s`. A link that exists must already have this unit.
    pub fn unit(self, unit: impl Into<String>) -> Self {
        Self(pb::Link { unit: Some(unit.into()), ..self.0 })
    }

    /// The nodes that it leaves and enters, for routing.
    pub fn ends(self, from: impl Into<String>, to: impl Into<String>) -> Self {
        Self(pb::Link { from_node: Some(from.into()), to_node: Some(to.into()), ..self.0 })
    }
}

/// Keeps a link fresh in the background, and follows its network from server to server. The link is released on drop.
#[derive(Debug)]
pub struct LinkAgent {
    readings: watch::Sender<Readings>,
    updates: watch::Receiver<Update>,
    /// The background task releases the link once this is dropped.
    _alive: oneshot::Sender<()>,
}

impl Client {
    /// Creates a link or takes charge of it. Any other agent of the link is displaced.
    pub async fn link_agent(&self, link: Link) -> Result<LinkAgent, Error> {
        let mut agent = LinkAgent::start(self.clone(), link);
        let late =
            |_| Error::new(ErrorKind::Unavailable, "the server did not take the registration");
        timeout(REGISTRATION_TIMEOUT, agent.next()).await.map_err(late)??;
        agent.updates.mark_changed();
        Ok(agent)
    }
}

impl LinkAgent {
    /// Does not wait for the registration. If that fails, so does the first call of [`Self::next`].
    pub(crate) fn start(client: Client, Link(link): Link) -> Self {
        let (readings, to_report) =
            watch::channel(Readings { capacity: link.capacity, load: None });
        let (publisher, updates) = watch::channel(Ok(pb::LinkState::default()));
        let (_alive, dropped) = oneshot::channel();
        tokio::spawn(Reporter::new(client, link, to_report, publisher).run(dropped));
        Self { readings, updates, _alive }
    }

    /// Waits for a state of the link that this call has not yet returned, and returns the newest.
    /// It fails for good if the agent is displaced or refused. It is safe to cancel.
    pub async fn next(&mut self) -> Result<LinkState, Error> {
        self.next_in_full().await.map(LinkState::of)
    }

    pub(crate) async fn next_in_full(&mut self) -> Update {
        let has_stopped = self.updates.changed().await.is_err();
        let state = self.updates.borrow_and_update().clone()?;
        let stopped =
            || Error::new(ErrorKind::Unavailable, "the runtime of this client has stopped");
        if has_stopped { Err(stopped()) } else { Ok(state) }
    }

    /// Tells the server of a new capacity. It fails if that is not a rate.
    pub fn set_capacity(&self, capacity: f64) -> Result<(), Error> {
        number::rate(capacity).within("capacity").map_err(Error::invalid_argument)?;
        self.readings.send_modify(|readings| *readings = Readings { capacity, load: None });
        Ok(())
    }

    /// Says how much traffic the link carries in all. What no source accounts for is taken off its capacity.
    /// It fails if that is not a rate.
    pub fn report_load(&self, load: f64) -> Result<(), Error> {
        number::measurement(load).within("load").map_err(Error::invalid_argument)?;
        self.readings.send_modify(|readings| readings.load = Some(load));
        Ok(())
    }

    /// Releases the link, and waits up to two seconds for the server to hear of it. The link keeps its capacity.
    pub async fn release(self) {
        let mut updates = self.updates.clone();
        drop(self);
        while updates.changed().await.is_ok() {}
    }
}
