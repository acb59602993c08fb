//! The one place where a failure gets its gRPC code.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::{
    control::{Refusal, Resource},
    model::Invalid,
    store::StoreError,
    wire::{pb, reason},
};

/// A message may quote a request of any size, but it travels in a header, which clients limit to
/// 8 KiB.
const MAX_MESSAGE_BYTES: usize = 800;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{0}")]
    Unavailable(String),
    /// This server does not run the network. `owner` is the URL of the one that does, if any.
    #[error("{}", .owner.as_ref().map_or("no server is running this network just now".into(), |url| format!("this network is at {url}")))]
    NotOwner { owner: Option<String> },
    #[error("this network is at {owner}, to which this server cannot forward: {cause}")]
    OwnerUnreachable { owner: String, cause: String },
    #[error("{0}")]
    Limit(String),
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("{0}")]
    Forbidden(String),
}

pub(super) type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// The network's task has ended, so the client should look for the next owner.
    pub fn stopping() -> Self {
        Self::NotOwner { owner: None }
    }

    pub fn revoked() -> Self {
        Self::Unauthenticated("this token has been revoked")
    }

    pub fn unreadable(cause: StoreError) -> Self {
        Self::Unavailable(format!("cannot read the database: {cause}"))
    }

    pub fn busy() -> Self {
        Self::Unavailable("the server has too many requests waiting".into())
    }

    fn classify(&self) -> Class<'_> {
        use Code::{
            Aborted, FailedPrecondition, InvalidArgument, NotFound, PermissionDenied,
            ResourceExhausted, Unauthenticated, Unavailable,
        };
        let refusal = match self {
            Self::Refused(refusal) => refusal,
            Self::Unavailable(_) => return Class::new(Unavailable, "UNAVAILABLE"),
            Self::NotOwner { owner: None } => return Class::new(Unavailable, reason::NOT_OWNER),
            Self::NotOwner { owner: Some(url) } | Self::OwnerUnreachable { owner: url, .. } => {
                return Class::new(Unavailable, reason::NOT_OWNER).about("owner", url);
            }
            Self::Limit(_) => return Class::new(ResourceExhausted, "LIMIT"),
            Self::Unauthenticated(_) => return Class::new(Unauthenticated, "UNAUTHENTICATED"),
            Self::Forbidden(_) => return Class::new(PermissionDenied, "FORBIDDEN"),
        };
        let in_use = || Class::new(FailedPrecondition, "IN_USE");
        match refusal {
            Refusal::Invalid(_) => Class::new(InvalidArgument, "INVALID_FIELD"),
            Refusal::NotFound { kind, id, .. } => {
                Class::new(NotFound, "NOT_FOUND").about(metadata_key(*kind), id)
            }
            Refusal::OtherToken(id) => {
                Class::new(PermissionDenied, "FORBIDDEN").about("source", id)
            }
            Refusal::Forbidden { .. } => Class::new(PermissionDenied, "FORBIDDEN"),
            Refusal::TooMany { .. } | Refusal::TooManyLeases { .. } => {
                Class::new(ResourceExhausted, "LIMIT")
            }
            Refusal::TooManySubgroups { group, .. } => {
                Class::new(ResourceExhausted, "LIMIT").about("group", group)
            }
            Refusal::FloorAboveCap { group, .. } => {
                Class::new(FailedPrecondition, reason::FLOOR_DOES_NOT_FIT).about("group", group)
            }
            Refusal::GroupInUse { group, .. } => in_use().about("group", group),
            Refusal::NoLease => Class::new(NotFound, reason::NO_LEASE),
            Refusal::Displaced { kind, id } => {
                Class::new(Aborted, reason::DISPLACED).about(metadata_key(*kind), id)
            }
            Refusal::FloorDoesNotFit { link, .. } => {
                Class::new(FailedPrecondition, reason::FLOOR_DOES_NOT_FIT).about("link", link)
            }
            Refusal::Standing(id) => {
                Class::new(FailedPrecondition, "STANDING_SOURCE").about("source", id)
            }
            Refusal::LinkInUse { link, .. } | Refusal::LinkInGroup { link, .. } => {
                in_use().about("link", link)
            }
            Refusal::UnitOverridden(subject) => in_use().about(subject.kind(), subject.id()),
            Refusal::NoOverride(subject) => {
                Class::new(NotFound, "NOT_FOUND").about(subject.kind(), subject.id())
            }
            Refusal::UnitInUse { kind, id, .. } => in_use().about(metadata_key(*kind), id),
            Refusal::Stranded { id, .. } | Refusal::Leased(id) => in_use().about("source", id),
        }
    }

    /// The field of the request that is at fault, if one is.
    fn field(&self) -> Option<String> {
        match self {
            Self::Refused(Refusal::Invalid(invalid)) => Some(shortened(invalid.field())),
            _ => None,
        }
    }
}

/// What a client can match on: the code, and the reason and metadata of the `ErrorInfo`.
struct Class<'a> {
    code: Code,
    reason: &'static str,
    /// The key and the value of the one entry in the metadata.
    subject: Option<(&'static str, &'a str)>,
}

impl<'a> Class<'a> {
    fn new(code: Code, reason: &'static str) -> Self {
        Self { code, reason, subject: None }
    }

    fn about(self, key: &'static str, value: &'a str) -> Self {
        Self { subject: Some((key, value)), ..self }
    }
}

fn metadata_key(kind: Resource) -> &'static str {
    match kind {
        Resource::Network => "network",
        Resource::Link | Resource::LinkAgent => "link",
        Resource::Source | Resource::StandingSource => "source",
        Resource::Group => "group",
        Resource::Version => "version",
        Resource::Override => "override",
    }
}

fn shortened(mut text: String) -> String {
    if text.len() > MAX_MESSAGE_BYTES {
        text.truncate(text.floor_char_boundary(MAX_MESSAGE_BYTES));
        text.push('…');
    }
    text
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Self::Refused(invalid.into())
    }
}

impl From<&StoreError> for Error {
    fn from(error: &StoreError) -> Self {
        match error {
            StoreError::Deposed | StoreError::Exists => Self::NotOwner { owner: None },
            _ if error.refuses_change() => Invalid::new(error.to_string()).into(),
            _ => Self::Unavailable(format!("the change cannot be stored: {error}")),
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let Class { code, reason, subject } = error.classify();
        let message = shortened(error.to_string());
        let metadata: HashMap<_, _> =
            subject.map(|(key, id)| (key.into(), id.into())).into_iter().collect();
        let mut details = ErrorDetails::with_error_info(reason, "shadowprice", metadata);
        if let Some(field) = error.field() {
            details.add_bad_request_violation(field, &message);
        }
        Self::with_error_details(code, message, details)
    }
}

impl From<Invalid> for Status {
    fn from(invalid: Invalid) -> Self {
        Error::from(invalid).into()
    }
}

impl From<Error> for pb::Refusal {
    fn from(error: Error) -> Self {
        let Class { code, reason, .. } = error.classify();
        let (message, field) = (shortened(error.to_string()), error.field().unwrap_or_default());
        Self { code: code as i32, reason: reason.into(), message, field }
    }
}
