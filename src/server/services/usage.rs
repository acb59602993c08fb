//! The part of `OperatorService` that says who has used what, and where more capacity is wanted.

use std::{collections::HashMap, time::Duration};

use super::paging::page;
use crate::{
    control::ScarcitySurvey,
    model::{Invalid, Subject},
    server::{edge::Caller, error::Result, network::UsageReport},
    wire::pb,
};

const DAY: Duration = Duration::from_hours(24);
const DEFAULT_BOTTLENECKS: usize = 10;
const MAX_BOTTLENECKS: usize = 100;

pub(super) async fn list(
    caller: &Caller,
    request: pb::ListUsageRequest,
) -> Result<pb::ListUsageResponse> {
    let pb::ListUsageRequest { network, period, by_link, page_size, page_token } = request;
    let network = caller.network(&network).await?;
    let period = period.map_or(Ok(DAY), Duration::try_from);
    let period = period.map_err(|_| Invalid::at("period", "must not be negative"))?;
    let UsageReport { since, usage } = network.usage(period).await?;
    let wanted = usage.into_iter().filter(|usage| {
        matches!(usage.subject, Subject::Link(_)) == by_link && **usage.subject.id() > *page_token
    });
    let (usage, next_page_token) = page(wanted.map(pb::Usage::from), page_size, |it| Some(&it.id));
    Ok(pb::ListUsageResponse { usage, next_page_token, since: Some(since.into()) })
}

pub(super) async fn bottlenecks(
    caller: &Caller,
    pb::ListBottlenecksRequest { network, limit }: pb::ListBottlenecksRequest,
) -> Result<pb::ListBottlenecksResponse> {
    let network = caller.network(&network).await?;
    let limit = if limit == 0 { DEFAULT_BOTTLENECKS } else { MAX_BOTTLENECKS.min(limit as usize) };
    // While the database is away there is no past, and the rest is still worth having.
    let past = network.usage(DAY).await.ok();
    let (has_past, mut full_seconds) = (past.is_some(), HashMap::new());
    for usage in past.into_iter().flat_map(|report| report.usage) {
        if let Subject::Link(id) = usage.subject {
            *full_seconds.entry(id).or_default() += usage.limited_seconds;
        }
    }
    let begin = async {
        let begun = network.read(move |live| {
            let network = live.controller.inspect();
            (ScarcitySurvey::new(network, &full_seconds, limit), network.unit().to_string())
        });
        let (survey, unit) = begun.await?;
        Ok(move || {
            let count = survey.count as u64;
            let links = survey.finish().into_iter().map(|link| pb::Bottleneck::of(link, has_past));
            pb::ListBottlenecksResponse {
                bottlenecks: links.collect(),
                count,
                unit,
                past_unknown: !has_past,
            }
        })
    };
    caller.quotas.run_trial(begin).await
}
