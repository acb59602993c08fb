//! The client's one error type, and how a server's refusal becomes one.

use tonic::{Code, Status};
use tonic_types::StatusExt;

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
    reason: Option<String>,
    field: Option<String>,
    /// A server answered, and said that it is full.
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
        Self { kind, message: message.into(), reason: None, field: None, is_limit: false }
    }

    /// A mistake in a source that the client has caught itself. It has the reason and the field that
    /// a server would have given, so that callers need not know which side checks what.
    pub(super) fn invalid_source(invalid: Invalid) -> Self {
        let field = match invalid.field().as_str() {
            "" => "source".into(),
            field => format!("source.{field}"),
        };
        Self {
            reason: Some("INVALID_FIELD".into()),
            field: Some(field),
            ..Self::new(ErrorKind::Invalid, invalid.to_string())
        }
    }

    /// A mistake in what a caller has told a pacer.
    pub(super) fn invalid_argument(invalid: Invalid) -> Self {
        Self {
            reason: Some("INVALID_FIELD".into()),
            field: Some(invalid.field()).filter(|field| !field.is_empty()),
            ..Self::new(ErrorKind::Invalid, invalid.to_string())
        }
    }

    pub(super) fn groups_unsupported() -> Self {
        let message = "the server is too old for groups, priorities and uses, and would ignore them; upgrade it, or leave them out";
        Self::new(ErrorKind::Refused, message)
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
            kind,
            message: refusal.message,
            reason: Some(refusal.reason).filter(|reason| !reason.is_empty()),
            field: Some(refusal.field).filter(|field| !field.is_empty()),
            is_limit: refusal.code == Code::ResourceExhausted as i32,
        }
    }

    pub(crate) fn of_status(status: &Status) -> Self {
        let violation = status
            .get_details_bad_request()
            .and_then(|details| details.field_violations.into_iter().next());
        Self::refused(pb::Refusal {
            code: status.code() as i32,
            message: status.message().into(),
            reason: status.get_details_error_info().map(|info| info.reason).unwrap_or_default(),
            field: violation.map(|violation| violation.field).unwrap_or_default(),
        })
    }

    /// What can be done about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Why the request was refused, as a word that stays the same from release to release, such as
    /// `FLOOR_DOES_NOT_FIT`. `model.proto` lists them all. It is `None` if nothing was refused, as
    /// when no server can be reached.
    pub fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }

    /// The field at fault, if one is, such as `source.utility.weight` or `source.paths[0][1]`.
    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }
}
