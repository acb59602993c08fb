//! The reasons for which a request about one network is refused.

use std::fmt;

use crate::model::{Id, Invalid, Subject};

/// Why the controller will not do what it was asked.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("there is no {kind} {id:?}{hint}")]
    NotFound { kind: Resource, id: Id, hint: String },
    #[error("this lease has expired or was released; register again with a new lease id")]
    NoLease,
    #[error("another client has registered {kind} {id:?}")]
    Displaced { kind: Resource, id: Id },
    #[error(
        "min_rate does not fit on link {link:?}: its floors would add up to {floors}, and its capacity is {capacity}"
    )]
    FloorDoesNotFit { link: Id, floors: f64, capacity: f64 },
    #[error(
        "link {link:?} cannot be removed while source {user:?} uses it; set its capacity to 0 to take it down"
    )]
    LinkInUse { link: Id, user: Id },
    #[error("the floors in group {group:?} would add up to {floors}, and its max_rate is {cap}")]
    FloorAboveCap { group: Id, floors: f64, cap: f64 },
    #[error("link {link:?} cannot be removed while group {group:?} names it")]
    LinkInGroup { link: Id, group: Id },
    #[error(
        "group {group:?} cannot be removed or closed while source {user:?} has a lease in it; set its max_rate to 0 to block it"
    )]
    GroupInUse { group: Id, user: Id },
    #[error("source {0:?} is in the network file, which sets its terms; lease it by its id alone")]
    Standing(Id),
    #[error("the leased source {id:?} would have no path: {reason}")]
    Stranded { id: Id, reason: String },
    #[error("the network cannot be deleted while clients hold leases on it, such as on {0:?}")]
    Leased(Id),
    #[error(
        "the unit cannot change from {old:?} to {new:?} while a client counts in it, as that of {kind} {id:?} does; keep the unit, or stop the clients and wait for one lease"
    )]
    UnitInUse { old: Id, new: Id, kind: Resource, id: Id },
    #[error("the unit of {0} cannot change while it is overridden; clear the override first")]
    UnitOverridden(Subject),
    #[error("{0} has no override")]
    NoOverride(Subject),
    #[error("source {0:?} is held with another token")]
    OtherToken(Id),
    #[error("the token {token:?} allows only {allowed}")]
    Forbidden { token: Id, allowed: String },
    #[error("a network may have at most {most} {kind}s")]
    TooMany { kind: Resource, most: usize },
    #[error(
        "the token {token:?} has all the {most} leases that it may hold; release one, or make a token with a higher --max-leases"
    )]
    TooManyLeases { token: Id, most: usize },
    #[error("the open group {group:?} has all the {most} subgroups that its max_subgroups allows")]
    TooManySubgroups { group: Id, most: usize },
}

/// The kind of thing that an id in a [`Refusal`] names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Resource {
    Network,
    Link,
    /// The agent of a link. The id is the link's.
    LinkAgent,
    Group,
    Source,
    StandingSource,
    /// A version of the configuration.
    Version,
    Override,
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Network => "network",
            Self::Link => "link",
            Self::LinkAgent => "agent on link",
            Self::Group => "group",
            Self::Source => "source",
            Self::StandingSource => "standing source",
            Self::Version => "version",
            Self::Override => "override",
        })
    }
}
