//! `GET /check`, for nginx, Traefik, Caddy and scripts.

use std::{collections::HashSet, sync::Arc};

use axum::{
    extract::State,
    http::{HeaderMap, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};

use super::{
    groups::{Answer, Groups},
    question::{Denial, Kind, LinkAmount, MAX_LINKS, Question},
};
use crate::model::number;

/// It names the group if the query does not. A proxy can fill a header in with no need to escape it.
const GROUP_HEADER: &str = "shadowprice-group";

pub(super) async fn check(
    State(groups): State<Arc<Groups>>,
    uri: Uri,
    headers: HeaderMap,
) -> Response {
    let (Answer { verdict, group }, denied_as) =
        match read(uri.query().unwrap_or_default(), &headers) {
            Ok((question, denied_as)) => (groups.answer(&question).await, denied_as),
            Err(cause) => return (StatusCode::BAD_REQUEST, format!("{cause}\n")).into_response(),
        };
    let mut headers = HeaderMap::new();
    headers.insert(header::CACHE_CONTROL, header::HeaderValue::from_static("no-store"));
    if let Some(allowance) = group.and_then(|group| group.allowance(None)) {
        headers.insert("x-ratelimit-remaining", (allowance.remaining as u64).into());
    }
    let Err(denial) = verdict else { return (headers, "ok\n").into_response() };
    headers.extend(denial.retry_after().map(|seconds| (header::RETRY_AFTER, seconds.into())));
    let status =
        if matches!(denial, Denial::Malformed(_)) { StatusCode::BAD_REQUEST } else { denied_as };
    (status, headers, format!("{denial}\n")).into_response()
}

/// Returns the question, and the status with which to deny it.
fn read(query: &str, headers: &HeaderMap) -> Result<(Question, StatusCode), String> {
    let group =
        headers.get(GROUP_HEADER).map(|name| String::from_utf8_lossy(name.as_bytes()).into());
    let mut question = Question { network: String::new(), group, amount: 1, links: Vec::new() };
    let (mut denied_as, mut seen) = (StatusCode::TOO_MANY_REQUESTS, HashSet::new());
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        let expected = |what: &str| format!("{key:?} must be {what}, not {value:?}");
        if !seen.insert(key.clone()) {
            return Err(format!("{key:?} is given twice"));
        }
        match (&*key, key.split_once('.').and_then(|(kind, link)| Some((Kind::of(kind)?, link)))) {
            ("group", _) => question.group = Some(value.into()),
            ("network", _) => question.network = value.into(),
            ("amount", _) => {
                question.amount =
                    value.parse::<u32>().map_err(|_| expected("a whole number"))?.into();
            }
            ("denied", _) => {
                let status = value.parse().ok().filter(|it: &StatusCode| it.as_u16() >= 400);
                denied_as = status.ok_or_else(|| expected("a status such as 403"))?;
            }
            (_, Some(_)) if question.links.len() == MAX_LINKS => {
                return Err(format!("at most {MAX_LINKS} links may be named"));
            }
            // A proxy leaves the value empty if the header that it comes from is missing.
            (_, Some((Kind::Link | Kind::Estimate, _))) if value.is_empty() => {}
            (_, Some((kind, link))) => {
                let amount = value.parse().ok().filter(|&it| number::measurement(it).is_ok());
                let amount = amount.ok_or_else(|| expected("a number, 0 or more"))?;
                question.links.push(LinkAmount { kind, link: link.into(), amount });
            }
            (_, None) => {
                return Err(format!(
                    "{key:?} is not one of group, network, amount, denied, link.ID, settle.ID and estimate.ID"
                ));
            }
        }
    }
    if question.is_settlement() && !question.amounts(Kind::Link).is_empty() {
        return Err("link.ID asks for a request and settle.ID tells of one that is over, so they take a call each".into());
    }
    Ok((question, denied_as))
}
