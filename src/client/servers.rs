//! Finding a server that answers.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tonic::transport::{Channel, Endpoint};

use super::{Error, ErrorKind};

/// How long a first connection is tried for, so that a client may be started with its server.
const PATIENCE: Duration = Duration::from_secs(5);
/// The time allowed to connect, between pings, and for a ping's answer. A dead server is noticed
/// well within the two thirds of a default lease that a client has left.
const HEARTBEAT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub(crate) struct Servers(Vec<Endpoint>);

impl Servers {
    pub fn parse(list: &str) -> Result<Self, Error> {
        list.split(',').map(|text| endpoint(text.trim())).collect::<Result<_, _>>().map(Self)
    }

    /// Tries each server once.
    pub async fn connect(&self) -> Result<Channel, Error> {
        let mut failures = Vec::new();
        for endpoint in &self.0 {
            match endpoint.connect().await {
                Ok(channel) => return Ok(channel),
                Err(error) => failures.push(format!("{}: {}", endpoint.uri(), root_cause(&error))),
            }
        }
        let message = format!("cannot reach a server at {}", failures.join("; nor at "));
        Err(Error::new(ErrorKind::Unavailable, message))
    }

    pub async fn connect_patiently(&self) -> Result<Channel, Error> {
        let (end, mut backoff) = (Instant::now() + PATIENCE, Backoff::default());
        loop {
            match self.connect().await {
                Err(_) if Instant::now() < end => sleep(backoff.next()).await,
                result => return result,
            }
        }
    }

    /// Keeps trying after a connection was lost.
    pub async fn reconnect(&mut self, backoff: &mut Backoff) -> Channel {
        self.rotate();
        loop {
            sleep(backoff.next()).await;
            if let Ok(channel) = self.connect().await {
                return channel;
            }
        }
    }

    /// Moves the first server to the back, so that one which accepts and then hangs is passed over.
    pub fn rotate(&mut self) {
        self.0.rotate_left(1);
    }
}

fn endpoint(text: &str) -> Result<Endpoint, Error> {
    let refuse = |why: &str| Error::new(ErrorKind::Invalid, format!("server {text:?}: {why}"));
    let url = match text.split_once("://") {
        None => format!("http://{text}"),
        Some(("http", _)) => text.into(),
        Some(_) => return Err(refuse("only http:// is supported")),
    };
    let endpoint = Endpoint::from_shared(url).map_err(|_| refuse("expected host:port or a URL"))?;
    Ok(endpoint
        .connect_timeout(HEARTBEAT)
        .http2_keep_alive_interval(HEARTBEAT)
        .keep_alive_timeout(HEARTBEAT))
}

pub(crate) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// Pauses that double up to a second, with jitter so that clients do not come back in step.
#[derive(Default)]
pub(crate) struct Backoff {
    failures: u32,
}

impl Backoff {
    pub fn next(&mut self) -> Duration {
        self.failures = (self.failures + 1).min(5);
        Duration::from_millis(32 << self.failures).mul_f64(0.5 + fastrand::f64() / 2.0)
    }
}
