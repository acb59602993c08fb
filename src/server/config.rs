//! What `serve` is told on its command line, and the checks that need no database.

use std::{net::SocketAddr, time::Duration};

use super::edge::{Limits, TlsFiles};
use crate::{model::Id, store::ServerIdentity};

pub(crate) struct Config {
    pub listen: SocketAddr,
    pub database_url: String,
    /// The name of a server that runs alone. By default it is the host and the address listened on.
    pub instance: Option<Id>,
    /// Start although the database belongs to another server.
    pub take_over: bool,
    /// The length of a source's lease.
    pub lease: Duration,
    /// Share the database and its networks with other servers.
    pub ha: bool,
    /// The URL at which others reach this server. By default it is that of the address listened on.
    pub advertise: Option<Id>,
    pub tls: Option<TlsFiles>,
    pub require_tokens: bool,
    /// Listen beyond loopback although anyone could then do anything.
    pub insecure: bool,
    pub limits: Limits,
}

impl Config {
    /// A server that runs alone, with no TLS and no tokens.
    pub fn new(listen: SocketAddr, database_url: String, lease: Duration) -> Self {
        Self {
            listen,
            database_url,
            instance: None,
            take_over: false,
            lease,
            ha: false,
            advertise: None,
            tls: None,
            require_tokens: false,
            insecure: false,
            limits: Limits::default(),
        }
    }

    pub(super) fn requires_certificates(&self) -> bool {
        self.tls.as_ref().is_some_and(|files| files.client_ca.is_some())
    }

    pub(super) fn is_local(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }

    /// Refuses flags that would leave the server open to anyone, or impossible to reach.
    pub(super) fn check(&self) -> Result<(), String> {
        if !(self.is_local()
            || self.require_tokens
            || self.requires_certificates()
            || self.insecure)
        {
            return Err(format!(
                "--listen {}: beyond loopback, anyone could change anything. Require tokens with --auth, \
                 or certificates with --tls-client-ca; or say --insecure",
                self.listen
            ));
        }
        if self.ha && self.advertise.is_none() && self.listen.ip().is_unspecified() {
            return Err(
                "--ha on every interface needs --advertise: the URL to send clients to".into()
            );
        }
        if self.require_tokens && self.tls.is_none() && !self.is_local() {
            tracing::warn!("without --tls-cert, tokens cross the network in the clear");
        }
        Ok(())
    }

    /// How the database knows this server, which has bound `address`.
    pub(super) fn identity(&self, address: SocketAddr) -> ServerIdentity {
        let id = |text: String| Id::new(&text).unwrap_or_else(|_| crate::wire::unique_id());
        if self.ha {
            let scheme = if self.tls.is_some() { "https" } else { "http" };
            let url = self.advertise.clone().unwrap_or_else(|| id(format!("{scheme}://{address}")));
            return ServerIdentity::Member { url };
        }
        let host = gethostname::gethostname();
        let default_name = || id(format!("{}/{address}", host.to_string_lossy()));
        ServerIdentity::Alone { name: self.instance.clone().unwrap_or_else(default_name) }
    }
}
