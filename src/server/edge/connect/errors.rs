//! A gRPC status as Connect's JSON.

use axum::{
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use prost::Message;
use serde_json::{Value, json};
use tonic::{Code, Status};
use tonic_types::StatusExt;

/// Connect's name for a code, and its HTTP status.
fn translate(code: Code) -> (&'static str, u16) {
    match code {
        Code::Cancelled => ("canceled", 499),
        Code::Ok | Code::Unknown => ("unknown", 500),
        Code::InvalidArgument => ("invalid_argument", 400),
        Code::DeadlineExceeded => ("deadline_exceeded", 504),
        Code::NotFound => ("not_found", 404),
        Code::AlreadyExists => ("already_exists", 409),
        Code::PermissionDenied => ("permission_denied", 403),
        Code::ResourceExhausted => ("resource_exhausted", 429),
        Code::FailedPrecondition => ("failed_precondition", 400),
        Code::Aborted => ("aborted", 409),
        Code::OutOfRange => ("out_of_range", 400),
        Code::Unimplemented => ("unimplemented", 501),
        Code::Internal => ("internal", 500),
        Code::Unavailable => ("unavailable", 503),
        Code::DataLoss => ("data_loss", 500),
        Code::Unauthenticated => ("unauthenticated", 401),
    }
}

pub(super) fn response(status: &Status) -> Response {
    let code = StatusCode::from_u16(translate(status.code()).1)
        .unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let headers =
        [(header::CONTENT_TYPE, "application/json"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
    (code, headers, describe(status).to_string()).into_response()
}

/// Each detail is given as protobuf, and again under `debug` for readers that have only JSON.
pub(super) fn describe(status: &Status) -> Value {
    let details = tonic_types::Status::decode(status.details()).unwrap_or_default().details;
    let details = details.into_iter().map(|detail| {
        let kind = detail.type_url.rsplit('/').next().unwrap_or_default();
        json!({ "type": kind, "value": STANDARD_NO_PAD.encode(&detail.value), "debug": debug(kind, status) })
    });
    let (code, _) = translate(status.code());
    json!({ "code": code, "message": status.message(), "details": details.collect::<Vec<_>>() })
}

fn debug(kind: &str, status: &Status) -> Option<Value> {
    match kind {
        "google.rpc.ErrorInfo" => status.get_details_error_info().map(|info| {
            json!({ "reason": info.reason, "domain": info.domain, "metadata": info.metadata })
        }),
        "google.rpc.BadRequest" => status.get_details_bad_request().map(|details| {
            let violations = details.field_violations.into_iter();
            let violations = violations.map(|it| json!({ "field": it.field, "description": it.description }));
            json!({ "fieldViolations": violations.collect::<Vec<_>>() })
        }),
        _ => None,
    }
}
