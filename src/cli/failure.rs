//! How a command fails: each kind of error gets its message and its exit code here.

use std::{error::Error, fmt, io, process::ExitCode};

use tonic::{Code, Status};

use crate::{
    client::{self, ErrorKind, transport::root_cause},
    model::Invalid,
    server::ServeError,
    store::StoreError,
};

/// Why a command ends with something other than exit code 0.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Failure {
    Failed(String),
    BadInput(String),
    NotConverged(String),
    /// The credentials were refused, so trying again will not help.
    Denied(String),
    /// Whoever read the output has had enough, as `head` does.
    OutputClosed,
    /// There is nothing to say but this exit code. It is that of the command of `run`, or the one that a shell
    /// would report if `pipe` had been killed by the signal that cut it short.
    CutShort(u8),
}

impl Failure {
    pub fn failed(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (code, message) = match self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::CutShort(code) => return ExitCode::from(code),
            Self::Failed(message) | Self::Denied(message) => (1, message),
            Self::BadInput(message) => (2, message),
            Self::NotConverged(message) => (3, message),
        };
        super::output::note(format_args!("error: {message}"));
        ExitCode::from(code)
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::BadInput(invalid.to_string())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::failed(error),
        }
    }
}

impl From<client::Error> for Failure {
    fn from(error: client::Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid | ErrorKind::Refused => Self::BadInput(error.to_string()),
            ErrorKind::Denied
            | ErrorKind::Displaced
            | ErrorKind::Released
            | ErrorKind::Unavailable => Self::failed(error),
        }
    }
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        match (status.code(), status.source()) {
            (Code::InvalidArgument | Code::NotFound | Code::FailedPrecondition, _) => {
                Self::BadInput(status.message().into())
            }
            (Code::Unauthenticated | Code::PermissionDenied, _) => {
                Self::Denied(status.message().into())
            }
            (_, Some(cause)) => {
                Self::Failed(format!("the call to the server failed: {}", root_cause(cause)))
            }
            (Code::Unimplemented, _) => {
                Self::failed("the server is not shadowprice, or is too old for this")
            }
            _ => Self::failed(status.message()),
        }
    }
}

impl From<ServeError> for Failure {
    fn from(error: ServeError) -> Self {
        match error {
            ServeError::Usage(_)
            | ServeError::Store {
                error:
                    StoreError::UnknownScheme | StoreError::NotShareable | StoreError::Settings(_),
                ..
            } => Self::BadInput(error.to_string()),
            _ => Self::failed(error),
        }
    }
}
