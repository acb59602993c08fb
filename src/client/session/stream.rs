//! The session's two-way stream to a server, while it is being opened and once it is open.

use futures_util::{FutureExt, future::BoxFuture};
use tokio::sync::oneshot;

use crate::{
    client::{
        Error,
        duplex::Duplex,
        servers::{Backoff, Servers},
    },
    wire::pb,
};

pub(super) enum Stream {
    Opening(BoxFuture<'static, Result<OpenStream, Error>>),
    Open(Box<OpenStream>),
}

pub(super) struct OpenStream {
    duplex: Duplex<pb::SourceSessionRequest>,
    /// Dropping this ends the task that runs [`Servers::during`] for the connection.
    _alive: oneshot::Sender<()>,
}

pub(super) enum Event {
    Opened,
    Response(Box<pb::SourceSessionResponse>),
    /// The stream has ended or could not be opened, and must be replaced.
    Lost(Error),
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
            stream.duplex.send(request);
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
                Err(error) => Event::Lost(error),
            },
            Self::Open(stream) => match stream.duplex.next().await {
                Ok(response) => Event::Response(response.into()),
                Err(status) => Event::Lost(Error::of_status(&status)),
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
    let duplex = Duplex::open(&connection).await.map_err(|status| Error::of_status(&status))?;
    let (alive, dropped) = oneshot::channel();
    tokio::spawn(async move { servers.during(connection, &network, dropped).await });
    Ok(OpenStream { duplex, _alive: alive })
}
