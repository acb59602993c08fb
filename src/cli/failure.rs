use std::{fmt, io, process::ExitCode};

use crate::model::Invalid;

/// Why a command ends with something other than exit code 0.
#[derive(Debug)]
pub(super) enum Failure {
    Failed(String),
    BadInput(String),
    NotConverged(String),
    /// Whoever read the output has had enough, as `head` does.
    OutputClosed,
}

impl Failure {
    pub fn failed(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (code, message) = match self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Failed(message) => (1, message),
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
