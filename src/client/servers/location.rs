//! Asking one server where a network is.

use std::{error::Error as _, time::Duration};

use tokio::time::timeout;
use tonic::{Code, Request, Status, metadata::MetadataValue};

use crate::{
    client::{
        Error, ErrorKind,
        connection::{Connection, NotGrpc},
        transport::{Dialer, connection_failure, nobody_listens, root_cause},
    },
    wire::{
        header,
        pb::{self, operator_service_client::OperatorServiceClient},
    },
};

const ANSWER_TIMEOUT: Duration = Duration::from_millis(2500);

/// What a server says when it is asked where a network is.
pub(super) struct Location {
    pub connection: Connection,
    /// The URL to call instead, unless this server takes the network's calls.
    pub owner: Option<String>,
    /// The URLs of its fleet. A server that refuses the question gives none.
    pub fleet: Option<Vec<String>>,
}

/// How the caller would like to reach the network's owner.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    Direct,
    /// Through the server that is asked. One that cannot forward calls names the owner all the same.
    Forwarded,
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
    pub fn new(kind: MissKind, message: impl Into<String>) -> Self {
        Self { kind, error: Error::new(ErrorKind::Unavailable, message) }
    }

    pub fn unreachable(server: &str, cause: &str) -> Self {
        Self::new(MissKind::Unreachable, format!("{server}: {cause}"))
    }
}

pub(super) async fn ask(
    dialer: &Dialer,
    server: &str,
    network: &str,
    route: Route,
) -> Result<Location, Miss> {
    let target = dialer.target(server).map_err(|error| Miss { kind: MissKind::Rejected, error })?;
    let mut request = Request::new(pb::LocateNetworkRequest { network: network.into() });
    if route == Route::Forwarded {
        request.metadata_mut().insert(header::FORWARD, MetadataValue::from_static("1"));
    }
    let ask = async {
        let connection = target.connect().await.map_err(|failure| {
            let miss = Miss::unreachable(server, &connection_failure(&failure, "--ca"));
            if nobody_listens(&failure) { Miss { kind: MissKind::Absent, ..miss } } else { miss }
        })?;
        match OperatorServiceClient::new(connection.clone()).locate_network(request).await {
            Ok(reply) => {
                let pb::LocateNetworkResponse { owner, servers } = reply.into_inner();
                let owner = Some(owner).filter(|owner| !owner.is_empty());
                Ok(Location { connection, owner, fleet: Some(servers) })
            }
            Err(status) => match miss_of(server, &status) {
                Some(miss) => Err(miss),
                None => Ok(Location { connection, owner: None, fleet: None }),
            },
        }
    };
    let answer = timeout(ANSWER_TIMEOUT, ask).await;
    answer.unwrap_or_else(|_| Err(Miss::unreachable(server, "it does not answer")))
}

/// It is `None` if the caller's own request will get the same refusal, or will create the network.
fn miss_of(server: &str, status: &Status) -> Option<Miss> {
    let error = Error::of_status(status);
    let unreachable = |cause: String| Some(Miss::unreachable(server, &cause));
    let kind = match (status.source(), status.code()) {
        (Some(_), _) if NotGrpc::is_cause_of(status) => return unreachable(error.to_string()),
        (Some(cause), _) => {
            let advice = "does it expect https? If it is a proxy, does it take HTTP/2?";
            return unreachable(format!("{}; {advice}", root_cause(cause)));
        }
        (_, Code::Unauthenticated | Code::ResourceExhausted) => MissKind::Rejected,
        (_, Code::Unimplemented) => {
            return unreachable(format!("{error}; are the address and its path right?"));
        }
        // A server gives a reason with each refusal, so this one is a proxy's.
        _ if error.reason().is_none() => return unreachable(format!("a proxy answers: {error}")),
        (_, Code::Unavailable) => MissKind::NoOwner,
        _ => return None,
    };
    Some(Miss { kind, error })
}
