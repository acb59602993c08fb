use tonic::{Code, Status};

use crate::{
    model::Invalid,
    wire::{pb, reason},
};

/// Why a call failed or a lease ended.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The server is there, and is full.
    pub(super) is_limit: bool,
}

/// What can be done about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request is wrong, or names a link that does not exist.
    Invalid,
    /// The network as it stands cannot take the request: a floor does not fit, say.
    Refused,
    /// Another client has registered the same source.
    Displaced,
    /// The token or the certificate is missing, has been revoked, or does not allow this.
    Denied,
    /// A clone of this pacer has released the lease.
    Released,
    /// No server could be reached, or it is full or could not store the change. Try again later.
    Unavailable,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), is_limit: false }
    }

    pub(super) fn invalid(invalid: Invalid) -> Self {
        Self::new(ErrorKind::Invalid, invalid.to_string())
    }

    pub(crate) fn refused(refusal: pb::Refusal) -> Self {
        let kind = match Code::from_i32(refusal.code) {
            _ if refusal.reason == reason::DISPLACED => ErrorKind::Displaced,
            Code::InvalidArgument => ErrorKind::Invalid,
            Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
            Code::Unavailable | Code::ResourceExhausted => ErrorKind::Unavailable,
            _ => ErrorKind::Refused,
        };
        Self {
            is_limit: refusal.code == Code::ResourceExhausted as i32,
            ..Self::new(kind, refusal.message)
        }
    }

    pub(crate) fn of_status(status: &Status) -> Self {
        Self::refused(pb::Refusal {
            code: status.code() as i32,
            message: status.message().into(),
            ..Default::default()
        })
    }

    /// What can be done about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}
