//! The one place where a failure gets its gRPC code.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::{
    control::Refusal,
    model::Invalid,
    store::StoreError,
    wire::{pb, reason},
};

/// Details travel in a header, which clients limit to 8 KiB, and messages may quote a request.
const MAX_MESSAGE_BYTES: usize = 800;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{0}")]
    Unavailable(String),
    /// With the owner's URL, if another server has the network.
    #[error("{}", .0.as_ref().map_or("no server is running this network just now".into(), |url| format!("this network is at {url}")))]
    NotOwner(Option<String>),
    #[error("{0}")]
    Limit(String),
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error("{0}")]
    Forbidden(String),
}

pub(super) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn stopping() -> Self {
        Self::NotOwner(None)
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

    fn classify(&self) -> (Code, &'static str, Option<(&'static str, &str)>) {
        use Code::{
            Aborted, FailedPrecondition, InvalidArgument, NotFound, PermissionDenied,
            ResourceExhausted, Unauthenticated, Unavailable,
        };
        let refusal = match self {
            Self::Refused(refusal) => refusal,
            Self::Unavailable(_) => return (Unavailable, "UNAVAILABLE", None),
            Self::NotOwner(owner) => {
                return (
                    Unavailable,
                    reason::NOT_OWNER,
                    owner.as_deref().map(|url| ("owner", url)),
                );
            }
            Self::Limit(_) => return (ResourceExhausted, "LIMIT", None),
            Self::Unauthenticated(_) => return (Unauthenticated, "UNAUTHENTICATED", None),
            Self::Forbidden(_) => return (PermissionDenied, "FORBIDDEN", None),
        };
        match refusal {
            Refusal::Invalid(_) => (InvalidArgument, "INVALID_FIELD", None),
            Refusal::NotFound { kind, id, .. } => {
                (NotFound, "NOT_FOUND", Some((last_word(kind), id)))
            }
            Refusal::Anothers(id) => (PermissionDenied, "FORBIDDEN", Some(("source", id))),
            Refusal::TooManyLinks(_) => (ResourceExhausted, "LIMIT", None),
            Refusal::NoLease => (NotFound, reason::NO_LEASE, None),
            Refusal::Displaced { kind, id } => (Aborted, reason::DISPLACED, Some((kind, id))),
            Refusal::FloorDoesNotFit { link, .. } => {
                (FailedPrecondition, reason::FLOOR_DOES_NOT_FIT, Some(("link", link)))
            }
            Refusal::Standing(id) => (FailedPrecondition, "STANDING_SOURCE", Some(("source", id))),
            Refusal::LinkInUse { link, .. } => (FailedPrecondition, "IN_USE", Some(("link", link))),
            Refusal::UnitInUse { kind, id, .. } => (FailedPrecondition, "IN_USE", Some((kind, id))),
            Refusal::Stranded { id, .. } | Refusal::Leased(id) => {
                (FailedPrecondition, "IN_USE", Some(("source", id)))
            }
        }
    }

    fn field(&self) -> Option<String> {
        match self {
            Self::Refused(Refusal::Invalid(invalid)) => Some(shortened(invalid.field())),
            _ => None,
        }
    }
}

fn last_word(words: &str) -> &str {
    words.rsplit(' ').next().unwrap_or(words)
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
            StoreError::Deposed | StoreError::Exists => Self::NotOwner(None),
            _ => Self::Unavailable(format!("the change cannot be stored: {error}")),
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let ((code, reason, subject), message) = (error.classify(), shortened(error.to_string()));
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
        let (code, reason, _) = error.classify();
        let (message, field) = (shortened(error.to_string()), error.field().unwrap_or_default());
        Self { code: code as i32, reason: reason.into(), message, field }
    }
}
