//! One attempt to find the server that runs a network, by asking every server that is known.

use std::{
    error::Error as _,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{sleep, timeout};
use tonic::Code;

use crate::{
    client::{
        Builder, Error, ErrorKind,
        transport::{Connection, Headers, connection_failure, nobody_listens, root_cause},
    },
    wire::pb::{self, operator_service_client::OperatorServiceClient},
};

/// Each server is asked this long after the one before it, whether or not that one has answered.
const STAGGER: Duration = Duration::from_millis(100);
const ANSWER_TIMEOUT: Duration = Duration::from_millis(2500);

const HOW_TO_FIND_A_SERVER: &str =
    "; start one with `shadowprice serve`, or name another, as with --server or SHADOWPRICE_SERVER";

/// The servers that a client knows of, and the credentials with which it calls them.
#[derive(Debug)]
pub(super) struct Directory {
    builder: Builder,
    headers: Headers,
    /// The URLs of the servers that share a database, as one of them last listed them.
    fleet: Mutex<Vec<String>>,
}

/// Why no connection was made.
pub(super) struct Miss {
    pub kind: MissKind,
    pub error: Error,
}

/// When several servers fail in different ways, the kind that is last in this list is reported.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum MissKind {
    /// Nothing listens at the address.
    Absent,
    /// No answer came from a server.
    Unreachable,
    /// The address or the credentials are wrong, or the server is full.
    Rejected,
    /// A server answered, but none that can be reached is running the network just now.
    NoOwner,
}

impl Miss {
    fn unavailable(kind: MissKind, message: impl Into<String>) -> Self {
        Self { kind, error: Error::new(ErrorKind::Unavailable, message) }
    }
}

/// What one server says when it is asked where a network is.
enum Location {
    Here(Connection),
    At(String),
}

impl Directory {
    pub fn new(builder: Builder) -> Result<Self, Error> {
        builder
            .servers
            .split(',')
            .try_for_each(|server| builder.endpoint(server.trim()).map(drop))?;
        Ok(Self { headers: Headers::of(&builder)?, builder, fleet: Mutex::default() })
    }

    pub fn fleet(&self) -> MutexGuard<'_, Vec<String>> {
        self.fleet.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the first connection to be made. The servers are asked side by side, so one that hangs
    /// does not hold up the others.
    pub async fn search(&self, network: &str) -> Result<Connection, Miss> {
        let mut known: Vec<_> =
            self.builder.servers.split(',').map(|server| server.trim().to_owned()).collect();
        let given = known.len() as u32;
        let is_given = |url: &String| known.iter().any(|server| url.ends_with(server.as_str()));
        known.extend(self.fleet().iter().filter(|url| !is_given(url)).cloned().collect::<Vec<_>>());
        let attempts = known.into_iter().zip(0..).map(|(server, nth)| async move {
            sleep(STAGGER * nth).await;
            // An address that was learned from the fleet may belong to some other service by now, so
            // a rejection from there proves nothing about the credentials.
            self.follow(&server, network).await.map_err(|miss| match miss.kind {
                MissKind::Rejected if nth >= given => Miss { kind: MissKind::Unreachable, ..miss },
                _ => miss,
            })
        });
        let (mut attempts, mut misses) = (attempts.collect::<FuturesUnordered<_>>(), Vec::new());
        while let Some(attempt) = attempts.next().await {
            match attempt {
                Err(miss) => misses.push(miss),
                connection => return connection,
            }
        }
        Err(most_telling(misses))
    }

    /// Asks one server, and then the owner that it names, if that is another.
    async fn follow(&self, server: &str, network: &str) -> Result<Connection, Miss> {
        let owner = match self.ask(server, network).await? {
            Location::Here(connection) => return Ok(connection),
            Location::At(owner) => owner,
        };
        let why = match self.ask(&owner, network).await {
            Ok(Location::Here(connection)) => return Ok(connection),
            Ok(Location::At(_)) => "the network is changing hands".into(),
            Err(Miss { kind: MissKind::Absent | MissKind::Unreachable, error }) => {
                format!("cannot reach the network's owner at {error}")
            }
            Err(miss) => return Err(miss),
        };
        Err(Miss::unavailable(MissKind::NoOwner, why))
    }

    async fn ask(&self, server: &str, network: &str) -> Result<Location, Miss> {
        let miss = |kind, cause: &str| Miss::unavailable(kind, format!("{server}: {cause}"));
        if server.starts_with("http://")
            && self.builder.servers.contains("https://")
            && !self.builder.servers.contains(server)
        {
            return Err(miss(MissKind::Unreachable, "a token is not taken from https to http"));
        }
        let endpoint = self
            .builder
            .endpoint(server)
            .map_err(|error| Miss { kind: MissKind::Rejected, error })?;
        let ask = async {
            let channel = endpoint.connect().await.map_err(|failure| {
                let kind =
                    if nobody_listens(&failure) { MissKind::Absent } else { MissKind::Unreachable };
                miss(kind, &connection_failure(&failure))
            })?;
            let connection = Connection::new(channel, self.headers.clone());
            let request = pb::LocateNetworkRequest { network: network.into() };
            let status = match OperatorServiceClient::new(connection.clone())
                .locate_network(request)
                .await
            {
                Ok(reply) => {
                    let pb::LocateNetworkResponse { owner, servers } = reply.into_inner();
                    *self.fleet() = servers;
                    return Ok(if owner.is_empty() {
                        Location::Here(connection)
                    } else {
                        Location::At(owner)
                    });
                }
                Err(status) => status,
            };
            if let Some(cause) = status.source() {
                let cause = format!("{}; does it expect https?", root_cause(cause));
                return Err(miss(MissKind::Unreachable, &cause));
            }
            let kind = match status.code() {
                Code::Unavailable => MissKind::NoOwner,
                Code::Unauthenticated | Code::ResourceExhausted => MissKind::Rejected,
                // The caller's own request will get the same refusal, or will create the network.
                _ => return Ok(Location::Here(connection)),
            };
            Err(Miss { kind, error: Error::of_status(&status) })
        };
        let answer = timeout(ANSWER_TIMEOUT, ask).await;
        answer.unwrap_or_else(|_| Err(miss(MissKind::Unreachable, "it does not answer")))
    }
}

/// What a server said, if one answered. Otherwise it lists every address with its cause.
fn most_telling(misses: Vec<Miss>) -> Miss {
    let causes: Vec<_> = misses.iter().map(|miss| miss.error.to_string()).collect();
    let all_are_absent = misses.iter().all(|miss| miss.kind == MissKind::Absent);
    let advice = if all_are_absent { HOW_TO_FIND_A_SERVER } else { "" };
    let message = format!("cannot reach a server at {}{advice}", causes.join("; nor at "));
    let unreachable = Miss::unavailable(MissKind::Unreachable, message);
    misses
        .into_iter()
        .fold(unreachable, |best, miss| if miss.kind > best.kind { miss } else { best })
}
