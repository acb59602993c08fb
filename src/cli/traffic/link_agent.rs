//! `link-agent`: register a link, keep reporting it, print its price, and release it on exit.

use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout};
use tonic::Code;

use super::interface::{Direction, Interface};
use crate::{
    cli::{Failure, Remote, output, rows::LinkRow, signals::interruption},
    client::{
        self,
        connection::Connection,
        duplex::Duplex,
        servers::{Backoff, Servers},
    },
    formats::quantity::{self, show, significant},
    model::{Id, Invalid, Within, number, unit},
    wire::{
        pb::{
            self, link_news::Event, link_service_client::LinkServiceClient,
            link_session_request::Request, link_session_response::Response,
        },
        read_duration, reason, unique_id,
    },
};

/// How often an interface's load is reported.
const SAMPLING: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_millis(500);
/// How long an exiting agent tries to tell the server.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(in crate::cli) struct Args {
    /// The link's name
    #[arg(long)]
    id: String,
    /// Its capacity, such as 10G; 0 means that it is down
    #[arg(long, value_name = "RATE")]
    capacity: String,
    /// What a new link is counted in, such as tokens/s [default: the link's own unit, or the network's]
    #[arg(long, value_parser = Id::new)]
    unit: Option<Id>,
    /// Report this interface's load, so that sources make room for traffic that nobody registered
    #[arg(long, value_name = "IF")]
    interface: Option<String>,
    /// Which of the interface's traffic crosses the link
    #[arg(long, value_enum, default_value = "out", requires = "interface")]
    direction: Direction,
    /// The node that it leaves, for routing
    #[arg(long, value_name = "NODE", requires = "to")]
    from: Option<String>,
    /// The node that it enters
    #[arg(long, value_name = "NODE", requires = "from")]
    to: Option<String>,
}

struct LinkReporter {
    network: String,
    link: pb::Link,
    agent_id: Id,
    meter: Option<LoadMeter>,
    registered: bool,
    /// The number of requests sent so far.
    sequence: u64,
    network_unit: String,
    /// What the link is counted in.
    unit: String,
    json: bool,
    /// The revision of the newest price heard on this connection.
    last_revision: u64,
    last_line: String,
}

/// Measures an interface's load in the link's unit.
struct LoadMeter {
    interface: Interface,
    /// The rate, in the link's unit, of one byte a second.
    per_byte: f64,
}

pub(super) async fn run(args: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let mut interrupted = std::pin::pin!(interruption()?);
    let mut reporter = tokio::select! {
        reporter = LinkReporter::new(args, remote, json) => reporter?,
        _ = &mut interrupted => return Ok(()),
    };
    let servers = remote.servers()?;
    let result = tokio::select! {
        result = reporter.keep_reporting(remote, &servers) => result,
        _ = interrupted => Ok(()),
    };
    // If the server is away, or is too old to know the call, the link becomes stale after a lease.
    _ = timeout(RELEASE_TIMEOUT, reporter.release(&servers)).await;
    result
}

impl LoadMeter {
    fn load(&mut self) -> Option<f64> {
        Some((self.interface.load()? * self.per_byte).min(number::MAX_RATE))
    }
}

impl LinkReporter {
    async fn new(args: Args, remote: &Remote, json: bool) -> Result<Self, Failure> {
        let Args { id, capacity, unit, interface, direction, from, to } = args;
        let interface = interface.map(|name| Interface::open(name, direction)).transpose()?;
        let network_unit = remote.wait_for_unit().await?;
        let own_unit = match unit {
            Some(unit) => Some(unit.to_string()),
            None => unit_of(&id, remote).await?,
        };
        let unit = own_unit.clone().unwrap_or_else(|| network_unit.clone());
        if !unit::is_same(&unit, &network_unit) && remote.client()?.server_lacks_groups().await {
            Err(Invalid::at("--unit", "the server is too old to give a link a unit of its own"))?;
        }
        let meter = interface.map(|interface| {
            let per_byte = unit::per_byte(&unit).map_err(|_| {
                Invalid::new(format!(
                    "the link counts in {unit:?}, which is not a rate of bits or bytes"
                ))
            });
            per_byte.map(|per_byte| LoadMeter { interface, per_byte })
        });
        let meter = meter.transpose().within("--interface")?;
        let capacity = quantity::parse(&capacity, &unit).within("--capacity")?;
        Ok(Self {
            network: remote.network(),
            link: pb::Link {
                id,
                capacity,
                unit: own_unit,
                from_node: from,
                to_node: to,
                ..Default::default()
            },
            agent_id: unique_id(),
            meter,
            registered: false,
            sequence: 0,
            network_unit,
            unit,
            json,
            last_revision: 0,
            last_line: String::new(),
        })
    }

    /// Follows the network from server to server. It returns only with a failure.
    async fn keep_reporting(&mut self, remote: &Remote, servers: &Servers) -> Result<(), Failure> {
        let network = remote.network();
        let mut connection = servers.locate(&network).await?;
        loop {
            servers.during(connection.clone(), &network, self.converse(remote, connection)).await?;
            servers.warn_of_reconnection("lost the server");
            connection = servers.relocate(&network, &mut Backoff::default()).await?;
        }
    }

    /// Tells the server that this agent is leaving, if it may have registered.
    async fn release(&self, servers: &Servers) -> Result<(), Failure> {
        if self.sequence > 0 {
            let request = pb::ReleaseLinkRequest {
                network: self.network.clone(),
                link_id: self.link.id.clone(),
                agent_id: self.agent_id.to_string(),
            };
            let connection = servers.locate(&self.network).await?;
            LinkServiceClient::new(connection).release_link(request).await?;
        }
        Ok(())
    }

    /// Returns when the connection is lost, and fails when the server refuses this agent.
    async fn converse(&mut self, remote: &Remote, connection: Connection) -> Result<(), Failure> {
        let mut session = match Duplex::open(&connection).await.map_err(Failure::from) {
            Ok(session) => session,
            Err(denied @ Failure::Denied(_)) => return Err(denied),
            Err(_) => return Ok(()),
        };
        // When the next request is to be sent. It is `None` while a reply is awaited.
        let mut due = Some(Instant::now());
        self.last_revision = 0;
        loop {
            tokio::select! {
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    // The unit may have changed while the server had forgotten this agent.
                    if !self.registered && self.sequence > 0 {
                        match remote.status(connection.clone()).await {
                            Err(Failure::Failed(_)) => return Ok(()),
                            status => unit::check_unchanged(&self.network_unit, &status?.unit)?,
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
        let (network, agent_id) = (self.network.clone(), self.agent_id.to_string());
        let request = if self.registered {
            let (link_id, capacity) = (self.link.id.clone(), Some(self.link.capacity));
            let load = self.meter.as_mut().and_then(LoadMeter::load);
            Request::Report(pb::ReportLoadRequest {
                network,
                link_id,
                agent_id,
                capacity,
                load,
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
    fn hear(&mut self, response: Option<Response>) -> Result<Option<Duration>, Failure> {
        match response {
            Some(
                Response::Register(pb::RegisterLinkResponse { stale_after, price, .. })
                | Response::Report(pb::ReportLoadResponse { stale_after, price }),
            ) => {
                self.registered = true;
                self.print(price.unwrap_or_default())?;
                let pause = read_duration(stale_after) / 3;
                Ok(Some(if self.meter.is_some() { pause.min(SAMPLING) } else { pause }))
            }
            Some(Response::News(pb::LinkNews { event: Some(Event::Price(price)), .. })) => {
                self.print(price).map(|()| None)
            }
            Some(Response::Refusal(refusal)) => {
                match Code::from_i32(refusal.code) {
                    Code::NotFound if self.registered => self.registered = false,
                    Code::Unavailable | Code::ResourceExhausted => {
                        tracing::warn!("{}; trying again", refusal.message)
                    }
                    _ => return Err(client::Error::refused(refusal).into()),
                }
                Ok(Some(RETRY))
            }
            _ => Ok(None),
        }
    }

    /// The operator may have changed the link's unit since the capacity was read in it.
    fn check_unit(&self, link: &pb::Link) -> Result<(), Invalid> {
        let (theirs, ours) = (link.unit.as_ref().unwrap_or(&self.network_unit), &self.unit);
        let reason = || {
            format!(
                "the server counts link {:?} in {theirs:?}, and this agent in {ours:?}",
                link.id
            )
        };
        if unit::is_same(theirs, ours) { Ok(()) } else { Err(Invalid::new(reason())) }
    }

    fn print(&mut self, price: pb::LinkPrice) -> Result<(), Failure> {
        let state = price.state.unwrap_or_default();
        state.link.iter().try_for_each(|link| self.check_unit(link))?;
        let link = LinkRow::from(state);
        let line = if self.json {
            serde_json::to_string(&link).map_err(Failure::failed)?
        } else {
            let (load, capacity) = (show(link.load, &self.unit), show(link.capacity, &self.unit));
            let background =
                link.live.as_ref().map(|live| live.background).filter(|&rate| rate > 0.0);
            let background =
                background.map(|rate| format!(", and {} of background", show(rate, &self.unit)));
            format!(
                "price {}  load {load} of {capacity}{}",
                significant(link.price),
                background.unwrap_or_default()
            )
        };
        if price.revision >= self.last_revision {
            if line != self.last_line {
                output::line(&line)?;
            }
            (self.last_revision, self.last_line) = (price.revision, line);
        }
        Ok(())
    }
}

/// The unit of a link, if it exists and has one of its own. An agent's token may not list links, but may watch one.
async fn unit_of(link: &str, remote: &Remote) -> Result<Option<String>, Failure> {
    let request = pb::WatchPriceRequest { network: remote.network(), link_id: link.into() };
    let mut service = LinkServiceClient::new(remote.connect().await?);
    let first = async { service.watch_price(request).await?.into_inner().message().await };
    match first.await {
        Ok(first) => Ok(first.and_then(|first| first.price?.state?.link?.unit)),
        // The registration says what is wrong with an id.
        Err(status) if matches!(status.code(), Code::NotFound | Code::InvalidArgument) => Ok(None),
        Err(status) => Err(status.into()),
    }
}

/// Whether another server has the network now, or soon will.
fn has_moved(response: &pb::LinkSessionResponse) -> bool {
    matches!(
        &response.response,
        Some(Response::Refusal(refusal) | Response::News(pb::LinkNews { event: Some(Event::Ended(refusal)), .. }))
            if refusal.reason == reason::NOT_OWNER
    )
}
