//! The session's two-way stream to a server, while it is being opened and once it is open.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt, future::BoxFuture};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use crate::{
    client::{
        Error, ErrorKind,
        servers::{Backoff, Servers},
    },
    wire::pb::{self, source_service_client::SourceServiceClient},
};

/// How long a server that has been reached may take to accept the stream.
const HANDSHAKE: Duration = Duration::from_secs(3);

pub(super) enum Stream {
    Opening(BoxFuture<'static, Result<OpenStream, Error>>),
    Open(Box<OpenStream>),
}

pub(super) struct OpenStream {
    /// This holds at most one request for each lease, so it needs no bound of its own.
    requests: mpsc::UnboundedSender<pb::SourceSessionRequest>,
    responses: Streaming<pb::SourceSessionResponse>,
    /// Dropping this ends the task that runs [`Servers::during`] for the connection.
    _alive: oneshot::Sender<()>,
}

pub(super) enum Event {
    Opened,
    Response(pb::SourceSessionResponse),
    /// The stream has ended or could not be opened, and must be replaced.
    Lost(Option<Error>),
}

impl Stream {
    /// Starts to open a stream. With a `backoff` it pauses first, and keeps trying to find a server.
    pub fn open(servers: &Servers, network: &str, backoff: Option<Backoff>) -> Self {
        Self::Opening(connect(servers.clone(), network.into(), backoff).boxed())
    }

    pub fn is_open(&self) -> bool {
        matches!(self, Self::Open(_))
    }

    /// If the stream has broken, the request is lost, and [`Self::next`] will say so.
    pub fn send(&self, request: pb::SourceSessionRequest) {
        if let Self::Open(stream) = self {
            _ = stream.requests.send(request);
        }
    }

    /// It is safe to cancel.
    pub async fn next(&mut self) -> Event {
        match self {
            Self::Opening(opening) => match opening.await {
                Ok(stream) => {
                    *self = Self::Open(Box::new(stream));
                    Event::Opened
                }
                Err(error) => Event::Lost(Some(error)),
            },
            Self::Open(stream) => match stream.responses.next().await {
                Some(Ok(response)) => Event::Response(response),
                Some(Err(status)) => Event::Lost(Some(Error::of_status(&status))),
                None => Event::Lost(None),
            },
        }
    }
}

async fn connect(
    servers: Servers,
    network: String,
    backoff: Option<Backoff>,
) -> Result<OpenStream, Error> {
    let connection = match backoff {
        None => servers.locate(&network).await?,
        Some(mut backoff) => servers.relocate(&network, &mut backoff).await?,
    };
    let (requests, outbound) = mpsc::unbounded_channel();
    let mut service = SourceServiceClient::new(connection.clone());
    let call = timeout(HANDSHAKE, service.source_session(UnboundedReceiverStream::new(outbound)));
    let call =
        call.await.map_err(|_| Error::new(ErrorKind::Unavailable, "the server does not answer"))?;
    let responses = call.map_err(|status| Error::of_status(&status))?.into_inner();
    let (alive, dropped) = oneshot::channel();
    tokio::spawn(async move { servers.during(connection, &network, dropped).await });
    Ok(OpenStream { requests, responses, _alive: alive })
}
