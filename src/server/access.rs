//! Who may call what, and on which networks and ids.

use std::sync::Arc;

use axum::http::HeaderValue;

use super::{
    error::{Error, Result},
    keyring::Key,
    listener::Peer,
    networks::Networks,
    task::Handle,
};
use crate::{
    control::Refusal,
    model::{Id, Source, did_you_mean},
    token::{Role, Token},
    wire::network_name,
};

#[derive(PartialEq)]
pub(super) enum Audience {
    /// With no token or certificate.
    Anyone,
    /// These, and admins.
    Roles(&'static [Role]),
}

const EVERY_ROLE: Audience = Audience::Roles(&[Role::Viewer, Role::Source, Role::LinkAgent]);
const VIEWERS: Audience = Audience::Roles(&[Role::Viewer]);
const SOURCES: Audience = Audience::Roles(&[Role::Source]);
const AGENTS: Audience = Audience::Roles(&[Role::LinkAgent]);
const ADMINS: Audience = Audience::Roles(&[]);

/// A path that is not here is not served. The dashboard's files hold no data: it calls the RPCs.
pub(super) const ROUTES: &[(&str, Audience)] = &[
    ("/shadowprice.v1.SourceService/ReportRate", SOURCES),
    ("/shadowprice.v1.SourceService/RegisterSource", SOURCES),
    ("/shadowprice.v1.SourceService/WatchGrants", SOURCES),
    ("/shadowprice.v1.SourceService/ReleaseSource", SOURCES),
    ("/shadowprice.v1.SourceService/SourceSession", SOURCES),
    ("/shadowprice.v1.LinkService/ReportLoad", AGENTS),
    ("/shadowprice.v1.LinkService/RegisterLink", AGENTS),
    ("/shadowprice.v1.LinkService/ReleaseLink", AGENTS),
    ("/shadowprice.v1.LinkService/RemoveLink", AGENTS),
    ("/shadowprice.v1.LinkService/LinkSession", AGENTS),
    ("/shadowprice.v1.LinkService/WatchPrice", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/LocateNetwork", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/GetNetwork", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/QuotePath", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/ListNetworks", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListLinks", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListSources", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListChanges", VIEWERS),
    ("/shadowprice.v1.OperatorService/ExportNetwork", VIEWERS),
    ("/shadowprice.v1.OperatorService/ExplainSource", VIEWERS),
    ("/shadowprice.v1.OperatorService/GetLinkHistory", VIEWERS),
    ("/shadowprice.v1.OperatorService/ApplyNetwork", ADMINS),
    ("/shadowprice.v1.OperatorService/UploadNetwork", ADMINS),
    ("/shadowprice.v1.OperatorService/SetMethod", ADMINS),
    ("/shadowprice.v1.OperatorService/DeleteNetwork", ADMINS),
    ("/shadowprice.v1.WatchService/WatchConvergence", VIEWERS),
    ("/shadowprice.v1.WatchService/WatchPrices", VIEWERS),
    ("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", EVERY_ROLE),
    ("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", EVERY_ROLE),
    ("/grpc.health.v1.Health/Check", Audience::Anyone),
    ("/grpc.health.v1.Health/Watch", Audience::Anyone),
    ("/healthz", Audience::Anyone),
    ("/metrics", VIEWERS),
    ("/", Audience::Anyone),
    (ASSETS, Audience::Anyone),
];
const ASSETS: &str = "/assets/";

/// The position of a path in [`ROUTES`].
pub(super) fn route_of(path: &str) -> Option<usize> {
    let path = if path.starts_with(ASSETS) { ASSETS } else { path };
    ROUTES.iter().position(|(known, _)| *known == path)
}

impl Audience {
    pub fn check(&self, token: &Token) -> Result<()> {
        match self {
            Self::Roles(roles) if token.role != Role::Admin && !roles.contains(&token.role) => {
                let allowed: Vec<_> =
                    roles.iter().chain([&Role::Admin]).map(|role| role.name()).collect();
                Err(Error::Forbidden(format!(
                    "the token {:?} has the role {}, and this needs {}",
                    token.name,
                    token.role.name(),
                    allowed.join(" or ")
                )))
            }
            _ => Ok(()),
        }
    }
}

/// Someone whose role allows the call. Services reach networks only through it.
pub(super) struct Caller {
    /// `None` if the server requires no token.
    pub key: Option<Arc<Key>>,
    /// What it calls itself.
    pub user: Option<HeaderValue>,
    pub peer: Arc<Peer>,
    pub networks: Arc<Networks>,
}

impl Caller {
    pub fn may_see(&self, network: &str) -> bool {
        self.key
            .as_ref()
            .and_then(|key| key.token.network.as_ref())
            .is_none_or(|only| only == network)
    }

    /// The name of a network that it may use.
    pub fn scope(&self, name: &str) -> Result<Id> {
        let name = network_name(name)?;
        match &self.key {
            Some(key) if key.revoked.is_cancelled() => Err(Error::revoked()),
            Some(key) if !self.may_see(&name) => Err(Error::Forbidden(format!(
                "the token {:?} is for the network {:?}, not {name:?}",
                key.name,
                key.token.network.as_deref().unwrap_or_default()
            ))),
            _ => Ok(name),
        }
    }

    pub async fn network(&self, name: &str) -> Result<Handle> {
        self.networks.find(&self.scope(name)?).await.map_err(|error| match error {
            Error::Refused(Refusal::NotFound { kind, id, .. }) => {
                let names = self.networks.names();
                let hint = match did_you_mean(
                    &id,
                    names.iter().map(|name| &**name).filter(|name| self.may_see(name)),
                ) {
                    hint if hint.is_empty() => "; applying a network file creates one".into(),
                    hint => hint,
                };
                Refusal::NotFound { kind, id, hint }.into()
            }
            error => error,
        })
    }

    /// Checks that it may speak for a source or a link.
    pub fn check_id(&self, id: &Id) -> Result<()> {
        match &self.key {
            Some(key) if !id.starts_with(&key.token.prefix) => Err(Error::Forbidden(format!(
                "the token {:?} is for ids that begin with {:?}, which {id:?} does not",
                key.name, key.token.prefix
            ))),
            _ => Ok(()),
        }
    }

    /// Holds a client's own terms to its token's caps.
    pub fn restrain(&self, source: &mut Source) -> Result<()> {
        let Some(key) = &self.key else { return Ok(()) };
        source.max_bid = key.token.max_weight.filter(|_| source.private);
        key.token.check_terms(source).map_err(|allowed| {
            Error::Forbidden(format!("the token {:?} allows only {allowed}", key.name))
        })
    }

    pub fn principal(&self) -> Option<Id> {
        self.key.as_ref().map(|key| key.name.clone())
    }

    /// Its name in the log of changes.
    pub fn author(&self) -> String {
        let claimed = self.user.as_ref().and_then(|user| Id::new(user.to_str().ok()?).ok());
        let name = match (&self.key, claimed) {
            (Some(key), _) => format!("token {}", key.name),
            (None, Some(user)) => format!("{user} (unverified)"),
            (None, None) => "someone".into(),
        };
        format!("{name} at {}", self.peer.address.ip().to_canonical())
    }

    pub async fn revoked(&self) {
        match &self.key {
            Some(key) => key.revoked.cancelled().await,
            None => std::future::pending().await,
        }
    }
}
