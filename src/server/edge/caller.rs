//! The caller of a request, and the networks, ids and terms to which its token confines it.

use std::{net::IpAddr, sync::Arc};

use axum::http::HeaderMap;

use super::{dialer::Dialer, keyring::Credential, limits::Quotas, listener::Connection};
use crate::{
    control::{Principal, Refusal},
    model::{Id, Source, did_you_mean},
    server::{
        error::{Error, Result},
        fleet::Networks,
        network::NetworkHandle,
    },
    wire::{header, network_name},
};

/// Someone whose role allows the call. Services reach networks only through it.
pub(crate) struct Caller {
    /// `None` if the server requires no token.
    pub(super) credential: Option<Arc<Credential>>,
    /// Those of the request's headers that an owner needs if the call is forwarded.
    pub(super) forwarded_headers: HeaderMap,
    /// `None` if the call is not to be forwarded: this server runs alone, or another has forwarded it.
    pub(super) dialer: Option<Arc<Dialer>>,
    pub connection: Arc<Connection>,
    pub networks: Arc<Networks>,
    pub quotas: Arc<Quotas>,
}

impl Caller {
    pub fn may_be_forwarded(&self) -> bool {
        self.dialer.is_some()
    }

    pub fn wants_heartbeats(&self) -> bool {
        self.forwarded_headers.contains_key(header::HEARTBEATS)
    }

    fn may_see(&self, network: &str) -> bool {
        self.credential
            .as_ref()
            .and_then(|credential| credential.token.network.as_ref())
            .is_none_or(|only| only == network)
    }

    /// The names of the networks that the caller may see, in order, wherever they run.
    pub fn visible_networks(&self) -> impl Iterator<Item = Id> {
        self.networks.names().into_iter().filter(|name| self.may_see(name))
    }

    /// Reads the name of a network from a request, and checks that the caller may use it.
    pub fn scope(&self, name: &str) -> Result<Id> {
        let name = network_name(name)?;
        match &self.credential {
            Some(credential) if credential.revoked.is_cancelled() => Err(Error::revoked()),
            Some(credential) if !self.may_see(&name) => Err(Error::Forbidden(format!(
                "the token {:?} is for the network {:?}, not {name:?}",
                credential.name,
                credential.token.network.as_deref().unwrap_or_default()
            ))),
            _ => Ok(name),
        }
    }

    /// Finds a network that the caller may use and that this server runs.
    pub async fn network(&self, name: &str) -> Result<NetworkHandle> {
        self.networks.find(&self.scope(name)?).await.map_err(|error| match error {
            Error::Refused(Refusal::NotFound { kind, id, .. }) => {
                let names: Vec<_> = self.visible_networks().collect();
                let hint = match did_you_mean(&id, names.iter().map(|name| &**name)) {
                    hint if hint.is_empty() => "; applying a network file creates one".into(),
                    hint => hint,
                };
                Refusal::NotFound { kind, id, hint }.into()
            }
            error => error,
        })
    }

    /// Checks that the caller may speak for a source or a link.
    pub fn check_id(&self, id: &Id) -> Result<()> {
        match &self.credential {
            Some(credential) if !id.starts_with(&credential.token.prefix) => {
                Err(Error::Forbidden(format!(
                    "the token {:?} is for ids that begin with {:?}, which {id:?} does not",
                    credential.name, credential.token.prefix
                )))
            }
            _ => Ok(()),
        }
    }

    /// Checks the terms that a client states against its token's caps, and bounds a private source's
    /// bids by them.
    pub fn restrain(&self, source: &mut Source) -> Result<()> {
        let Some(credential) = &self.credential else { return Ok(()) };
        source.max_bid = credential.token.max_weight.filter(|_| source.private);
        credential.token.check_terms(source).map_err(|allowed| {
            Error::Forbidden(format!("the token {:?} allows only {allowed}", credential.name))
        })
    }

    /// The name of the token, to which the leases that it takes belong.
    pub fn principal(&self) -> Option<Id> {
        self.credential.as_ref().map(|credential| credential.name.clone())
    }

    /// The token, with the limits that only the network can check.
    pub fn limits(&self) -> Result<Option<Principal>> {
        let credential = self.credential.as_ref();
        Ok(credential.map(|it| it.token.principal(it.name.clone())).transpose()?)
    }

    /// How the caller appears in the log of changes.
    pub fn author(&self) -> String {
        let said = |name| self.forwarded_headers.get(name)?.to_str().ok();
        let claimed = said(header::USER).and_then(|user| Id::new(user).ok());
        let name = match (&self.credential, claimed) {
            (Some(credential), _) => format!("token {}", credential.name),
            (None, Some(user)) => format!("{user} (unverified)"),
            (None, None) => "someone".into(),
        };
        let address = self.connection.address.ip().to_canonical();
        match said(header::FORWARDED_FOR).and_then(|origin| origin.parse::<IpAddr>().ok()) {
            Some(origin) => format!("{name} at {address}, forwarding for {origin}"),
            None => format!("{name} at {address}"),
        }
    }

    /// Returns when the caller's token is revoked, which may be never.
    pub async fn revoked(&self) {
        match &self.credential {
            Some(credential) => credential.revoked.cancelled().await,
            None => std::future::pending().await,
        }
    }
}
