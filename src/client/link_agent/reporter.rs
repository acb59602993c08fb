//! The background task of a link agent. `link.proto` gives its duties.

use std::{convert::Infallible, time::Duration};

use tokio::{
    sync::{oneshot, watch},
    time::{Instant, sleep_until, timeout},
};
use tonic::Code;

use crate::{
    client::{Client, Error, ErrorKind, connection::Connection, duplex::Duplex, servers::Backoff},
    model::{Id, Invalid, unit},
    wire::{
        pb::{
            self, link_news::Event, link_service_client::LinkServiceClient,
            link_session_request::Request, link_session_response::Response,
        },
        read_duration, reason, unique_id,
    },
};

const RETRY: Duration = Duration::from_millis(500);
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

/// What the user has last said of the link.
#[derive(Clone, Copy, Debug)]
pub(super) struct Readings {
    pub capacity: f64,
    pub load: Option<f64>,
}

pub(super) type Update = Result<pb::LinkState, Error>;

pub(super) struct Reporter {
    client: Client,
    link: pb::Link,
    agent_id: Id,
    readings: watch::Receiver<Readings>,
    /// A load that is still to be reported.
    load: Option<f64>,
    publisher: watch::Sender<Update>,
    is_registered: bool,
    /// The number of requests sent so far.
    sequence: u64,
    /// The units in which the user counts. They are those that the server first gave.
    network_unit: String,
    link_unit: Option<String>,
    /// The revision of the newest price heard on this connection.
    last_revision: u64,
}

impl Reporter {
    pub fn new(
        client: Client,
        link: pb::Link,
        readings: watch::Receiver<Readings>,
        publisher: watch::Sender<Update>,
    ) -> Self {
        Self {
            client,
            link,
            agent_id: unique_id(),
            readings,
            load: None,
            publisher,
            is_registered: false,
            sequence: 0,
            network_unit: String::new(),
            link_unit: None,
            last_revision: 0,
        }
    }

    pub async fn run(mut self, dropped: oneshot::Receiver<()>) {
        let failure = tokio::select! {
            Err(error) = self.keep_reporting() => Some(error),
            _ = dropped => None,
        };
        failure.into_iter().for_each(|error| _ = self.publisher.send_replace(Err(error)));
        if self.sequence > 0 {
            let request = pb::ReleaseLinkRequest {
                network: self.client.network.clone(),
                link_id: self.link.id.clone(),
                agent_id: self.agent_id.to_string(),
            };
            let release = self.client.call(|connection| {
                let request = request.clone();
                async { LinkServiceClient::new(connection).release_link(request).await }
            });
            // If the server is away, or is too old to know the call, the link becomes stale after a lease.
            _ = timeout(RELEASE_TIMEOUT, release).await;
        }
    }

    async fn keep_reporting(&mut self) -> Result<Infallible, Error> {
        let Client { servers, network, .. } = self.client.clone();
        self.network_unit = self.client.unit().await?;
        let has_own_unit =
            self.link.unit.as_ref().is_some_and(|it| !unit::is_same(it, &self.network_unit));
        if has_own_unit && self.client.server_lacks_groups().await {
            let invalid =
                Invalid::at("unit", "the server is too old to give a link a unit of its own");
            return Err(Error::invalid_argument(invalid));
        }
        let mut connection = servers.locate(&network).await?;
        loop {
            servers.during(connection.clone(), &network, self.converse(connection)).await?;
            servers.warn_of_reconnection("lost the server");
            connection = servers.relocate(&network, &mut Backoff::default()).await?;
        }
    }

    /// Returns when the connection is lost, and fails when the server refuses this agent.
    async fn converse(&mut self, connection: Connection) -> Result<(), Error> {
        let mut session = match Duplex::open(&connection).await.map_err(|it| Error::of_status(&it))
        {
            Ok(session) => session,
            Err(denied) if denied.kind() == ErrorKind::Denied => return Err(denied),
            Err(_) => return Ok(()),
        };
        // When the next request is to be sent. It is `None` while a reply is awaited.
        let mut due = Some(Instant::now());
        self.last_revision = 0;
        loop {
            tokio::select! {
                Ok(()) = self.readings.changed(), if due.is_some() && self.is_registered => {
                    Readings { capacity: self.link.capacity, load: self.load } = *self.readings.borrow_and_update();
                    due = Some(Instant::now());
                }
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    // The unit may have changed while the server had forgotten this agent.
                    if !self.is_registered && self.sequence > 0 {
                        match self.client.unit().await {
                            Err(error) if error.kind() == ErrorKind::Unavailable => return Ok(()),
                            now => unit::check_unchanged(&self.network_unit, &now?).map_err(refusal_of)?,
                        }
                    }
                    session.send(self.request());
                    due = None;
                }
                response = session.next() => {
                    let Some(response) = response.ok().filter(|news| !has_moved(news)) else {
                        return Ok(());
                    };
                    if let Some(pause) = self.hear(response.response)? {
                        due = Some(Instant::now() + pause);
                    }
                }
            }
        }
    }

    fn request(&mut self) -> pb::LinkSessionRequest {
        self.sequence += 1;
        let (network, agent_id) = (self.client.network.clone(), self.agent_id.to_string());
        let request = if self.is_registered {
            Request::Report(pb::ReportLoadRequest {
                network,
                link_id: self.link.id.clone(),
                agent_id,
                capacity: Some(self.link.capacity),
                load: self.load.take(),
                sequence: self.sequence,
            })
        } else {
            Request::Register(pb::RegisterLinkRequest {
                network,
                link: Some(self.link.clone()),
                agent_id,
            })
        };
        pb::LinkSessionRequest { tag: self.sequence, request: Some(request) }
    }

    /// After a reply, returns how long to wait before the next request.
    fn hear(&mut self, response: Option<Response>) -> Result<Option<Duration>, Error> {
        match response {
            Some(
                Response::Register(pb::RegisterLinkResponse { stale_after, price, .. })
                | Response::Report(pb::ReportLoadResponse { stale_after, price }),
            ) => {
                self.is_registered = true;
                self.publish(price.unwrap_or_default())?;
                Ok(Some(read_duration(stale_after) / 3))
            }
            Some(Response::News(pb::LinkNews { event: Some(Event::Price(price)), .. })) => {
                self.publish(price).map(|()| None)
            }
            Some(Response::Refusal(refusal)) => {
                match Code::from_i32(refusal.code) {
                    Code::NotFound if self.is_registered => self.is_registered = false,
                    Code::Unavailable | Code::ResourceExhausted => {
                        tracing::warn!("{}; trying again", refusal.message)
                    }
                    _ => return Err(Error::refused(refusal)),
                }
                Ok(Some(RETRY))
            }
            _ => Ok(None),
        }
    }

    /// It fails if the operator has changed the link's unit.
    fn publish(&mut self, pb::LinkPrice { revision, state }: pb::LinkPrice) -> Result<(), Error> {
        let state = state.unwrap_or_default();
        let theirs =
            state.link.as_ref().and_then(|link| link.unit.as_ref()).unwrap_or(&self.network_unit);
        let ours = self.link_unit.get_or_insert_with(|| theirs.clone());
        if !unit::is_same(theirs, ours) {
            let id = &self.link.id;
            let reason =
                format!("the server counts link {id:?} in {theirs:?}, and this agent in {ours:?}");
            return Err(refusal_of(Invalid::new(reason)));
        }
        if revision >= self.last_revision {
            self.last_revision = revision;
            let update = Ok(state);
            self.publisher
                .send_if_modified(|last| std::mem::replace(last, update.clone()) != update);
        }
        Ok(())
    }
}

fn refusal_of(invalid: Invalid) -> Error {
    Error::new(ErrorKind::Refused, invalid.reason)
}

/// Whether another server has the network now, or soon will.
fn has_moved(response: &pb::LinkSessionResponse) -> bool {
    matches!(
        &response.response,
        Some(Response::Refusal(refusal) | Response::News(pb::LinkNews { event: Some(Event::Ended(refusal)), .. }))
            if refusal.reason == reason::NOT_OWNER
    )
}
