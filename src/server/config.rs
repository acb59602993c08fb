//! What `serve` is told on its command line, and the checks that need no database.

use std::{net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use super::{
    edge::{Dialer, Limits, TlsFiles},
    fleet::Membership,
};
use crate::{
    model::Id,
    store::{Process, ServerIdentity},
};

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
    /// For how long a member of a fleet reserves its networks, in case the database fails.
    pub outage_grace: Duration,
    /// The URL at which others reach this server. By default it is that of the address listened on.
    pub advertise: Option<Id>,
    pub tls: Option<TlsFiles>,
    /// The authorities that sign the certificates of the other servers, in place of the system's.
    pub fleet_ca: Option<PathBuf>,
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
            outage_grace: Duration::ZERO,
            advertise: None,
            tls: None,
            fleet_ca: None,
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

    /// The means to forward calls, which a server that runs alone has no need of.
    pub(super) fn dialer(&self) -> Option<Arc<Dialer>> {
        self.ha.then(|| Dialer::new(self.tls.clone(), self.fleet_ca.clone()).into())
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
        self.fleet_ca.as_deref().map_or(Ok(()), Dialer::check_fleet_ca)
    }

    /// `None` if this server, which has bound `address`, runs alone.
    pub(super) fn membership(&self, address: SocketAddr) -> Option<Membership> {
        let ServerIdentity::Member { url } = self.identity(address) else { return None };
        let place = format!("{}/{address} {url}", gethostname::gethostname().display());
        let process = Process::current(Some(place));
        Some(Membership { process, grace: self.outage_grace, take_over: self.take_over })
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
