//! The client's errors as the exceptions of `shadowprice._errors`.

use pyo3::prelude::*;
use shadowprice::client::{Error, ErrorKind};

fn raise(class: &str, message: &str, reason: Option<&str>, field: Option<&str>) -> PyErr {
    Python::attach(|py| {
        let made = py
            .import("shadowprice._errors")
            .and_then(|it| it.call_method1(class, (message, reason, field)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

pub fn convert(error: Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Invalid => "InvalidError",
        ErrorKind::Refused => "RefusedError",
        ErrorKind::Displaced => "DisplacedError",
        ErrorKind::Denied => "DeniedError",
        ErrorKind::Released => "ReleasedError",
        ErrorKind::Unavailable => "UnavailableError",
        _ => "Error",
    };
    raise(class, &error.to_string(), error.reason(), error.field())
}

pub fn invalid(field: &str, cause: &str) -> PyErr {
    raise("InvalidError", &format!("{field}: {cause}"), Some("INVALID_FIELD"), Some(field))
}

pub fn forked() -> PyErr {
    let message = "this belongs to the parent process; after a fork, ask the client for another";
    raise("ForkedError", message, None, None)
}
