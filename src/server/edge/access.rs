//! Which roles may call each route.

use crate::{
    server::error::{Error, Result},
    token::{Role, Token},
};

/// Who may call a route.
#[derive(PartialEq)]
pub(super) enum Audience {
    /// No token or certificate is needed.
    Anyone,
    /// The same, but these callers may keep their connections, as balancers do to check health.
    Probes,
    /// Tokens with one of these roles, and admins' tokens.
    Roles(&'static [Role]),
}

const EVERY_ROLE: Audience = Audience::Roles(&[Role::Viewer, Role::Source, Role::LinkAgent]);
const VIEWERS: Audience = Audience::Roles(&[Role::Viewer]);
const SOURCES: Audience = Audience::Roles(&[Role::Source]);
const LINK_AGENTS: Audience = Audience::Roles(&[Role::LinkAgent]);
const ADMINS: Audience = Audience::Roles(&[]);

/// A path that is not here is not served. The dashboard's files are open to anyone because they hold
/// no data: the page gets that through the RPCs.
const ROUTES: &[(&str, Audience)] = &[
    ("/shadowprice.v1.SourceService/ReportRate", SOURCES),
    ("/shadowprice.v1.SourceService/RegisterSource", SOURCES),
    ("/shadowprice.v1.SourceService/WatchGrants", SOURCES),
    ("/shadowprice.v1.SourceService/ReleaseSource", SOURCES),
    ("/shadowprice.v1.SourceService/SourceSession", SOURCES),
    ("/shadowprice.v1.SourceService/PreviewRate", SOURCES),
    ("/shadowprice.v1.LinkService/ReportLoad", LINK_AGENTS),
    ("/shadowprice.v1.LinkService/RegisterLink", LINK_AGENTS),
    ("/shadowprice.v1.LinkService/ReleaseLink", LINK_AGENTS),
    ("/shadowprice.v1.LinkService/RemoveLink", LINK_AGENTS),
    ("/shadowprice.v1.LinkService/LinkSession", LINK_AGENTS),
    ("/shadowprice.v1.LinkService/WatchPrice", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/LocateNetwork", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/GetNetwork", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/QuotePath", EVERY_ROLE),
    ("/shadowprice.v1.OperatorService/ListNetworks", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListLinks", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListSources", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListGroups", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListChanges", VIEWERS),
    ("/shadowprice.v1.OperatorService/ExportNetwork", VIEWERS),
    ("/shadowprice.v1.OperatorService/ExplainSource", VIEWERS),
    ("/shadowprice.v1.OperatorService/GetLinkHistory", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListOverrides", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListUsage", VIEWERS),
    ("/shadowprice.v1.OperatorService/ListBottlenecks", VIEWERS),
    ("/shadowprice.v1.OperatorService/SetOverride", ADMINS),
    ("/shadowprice.v1.OperatorService/ClearOverride", ADMINS),
    ("/shadowprice.v1.OperatorService/ApplyNetwork", ADMINS),
    ("/shadowprice.v1.OperatorService/UploadNetwork", ADMINS),
    ("/shadowprice.v1.OperatorService/SetMethod", ADMINS),
    ("/shadowprice.v1.OperatorService/DeleteNetwork", ADMINS),
    ("/shadowprice.v1.WatchService/WatchConvergence", VIEWERS),
    ("/shadowprice.v1.WatchService/WatchPrices", VIEWERS),
    // These check their own signatures.
    ("/shadowprice.v1.FleetService/RequestPromise", Audience::Anyone),
    ("/shadowprice.v1.FleetService/AnnounceDeparture", Audience::Anyone),
    ("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", EVERY_ROLE),
    ("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", EVERY_ROLE),
    ("/grpc.health.v1.Health/Check", Audience::Probes),
    ("/grpc.health.v1.Health/Watch", Audience::Probes),
    ("/healthz", Audience::Probes),
    ("/readyz", Audience::Probes),
    ("/metrics", VIEWERS),
    ("/", Audience::Anyone),
    (ASSETS, Audience::Anyone),
];
const ASSETS: &str = "/assets/";

pub(super) struct Route {
    /// Its position among the [`route_paths`].
    pub index: usize,
    pub audience: &'static Audience,
}

pub(super) fn route_of(path: &str) -> Option<Route> {
    let path = if path.starts_with(ASSETS) { ASSETS } else { path };
    let (index, (_, audience)) =
        ROUTES.iter().enumerate().find(|(_, (known, _))| *known == path)?;
    Some(Route { index, audience })
}

pub(crate) fn route_paths() -> impl Iterator<Item = &'static str> {
    ROUTES.iter().map(|(path, _)| *path)
}

impl Audience {
    pub fn is_public(&self) -> bool {
        matches!(self, Self::Anyone | Self::Probes)
    }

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
