//! Where the servers are, and how to prove who is calling.

use std::{fmt, path::PathBuf};

use super::{Client, Error, servers::Servers};

/// A [`Client`] that has yet to connect.
///
/// ```no_run
/// # async fn example(token: String) -> Result<(), shadowprice::client::Error> {
/// use shadowprice::client::Client;
///
/// let client = Client::builder("https://prices.internal:50051").token(token).ca("ca.pem").connect().await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Builder {
    pub(crate) servers: String,
    pub(crate) token: Option<String>,
    pub(crate) ca: Option<PathBuf>,
    pub(crate) identity: Option<(PathBuf, PathBuf)>,
    /// The name under which a server logs this caller's changes, if there is no token to name it.
    pub(crate) user: Option<String>,
    /// The priority that Linux is to give the packets of its connections.
    pub(crate) socket_priority: Option<u32>,
}

impl Builder {
    /// The secret that `shadowprice token create` printed.
    pub fn token(self, secret: impl Into<String>) -> Self {
        Self { token: Some(secret.into()), ..self }
    }

    /// Trusts the certificates in this PEM file, in place of the system's.
    pub fn ca(self, file: impl Into<PathBuf>) -> Self {
        Self { ca: Some(file.into()), ..self }
    }

    /// The client's own certificate and key, for mutual TLS. Like the CA's, these PEM files are read
    /// for each new connection, so they may be replaced while the program runs.
    pub fn identity(self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { identity: Some((certificate.into(), key.into())), ..self }
    }

    /// Checks that a server answers, trying for five seconds. It must be called on a Tokio runtime.
    pub async fn connect(self) -> Result<Client, Error> {
        let servers = Servers::new(self)?;
        servers.greet().await?;
        Ok(Client::of(servers))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("servers", &self.servers).finish_non_exhaustive()
    }
}
