//! Where the servers are, and how to prove who is calling.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use super::{Client, Error, ErrorKind, servers::Servers};

pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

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

    /// The same, from a file, which is read now.
    pub fn token_file(self, file: impl AsRef<Path>) -> Result<Self, Error> {
        let refuse = |cause: &dyn fmt::Display| {
            Error::new(ErrorKind::Invalid, format!("{}: {cause}", file.as_ref().display()))
        };
        match std::fs::read_to_string(&file) {
            Ok(secret) if secret.trim().is_empty() => Err(refuse(&"the token file is empty")),
            Ok(secret) => Ok(self.token(secret.trim_start_matches('\u{feff}'))),
            Err(error) => Err(refuse(&error)),
        }
    }

    /// Takes whatever has not been set from the environment, as the commands do: `SHADOWPRICE_SERVER` if the servers
    /// are empty, `SHADOWPRICE_TOKEN` or else `SHADOWPRICE_TOKEN_FILE`, `SHADOWPRICE_CA`, and `SHADOWPRICE_CERT` with
    /// `SHADOWPRICE_KEY`. With no server at all, it is `127.0.0.1:50051`.
    pub fn or_environment(mut self) -> Result<Self, Error> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let path = |name| variable(name).map(PathBuf::from);
        if self.servers.is_empty() {
            self.servers = variable("SHADOWPRICE_SERVER").unwrap_or(DEFAULT_ADDRESS.into());
        }
        self.ca = self.ca.or_else(|| path("SHADOWPRICE_CA"));
        if self.identity.is_none() {
            let (certificate, key) = (path("SHADOWPRICE_CERT"), path("SHADOWPRICE_KEY"));
            if certificate.is_some() != key.is_some() {
                let cause = "SHADOWPRICE_CERT and SHADOWPRICE_KEY are needed together";
                return Err(Error::new(ErrorKind::Invalid, cause));
            }
            self.identity = certificate.zip(key);
        }
        self.token = self.token.or_else(|| variable("SHADOWPRICE_TOKEN"));
        match path("SHADOWPRICE_TOKEN_FILE") {
            Some(file) if self.token.is_none() => self.token_file(file),
            _ => Ok(self),
        }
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
