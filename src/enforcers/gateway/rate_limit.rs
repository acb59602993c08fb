//! Envoy's rate limit service, which Envoy calls once for each request, and may call again after the response.

use std::sync::Arc;

use super::{
    envoy::{
        self, Descriptor, DescriptorStatus, OK, OVER_LIMIT, Pair, RateLimit, RateLimitRequest,
        RateLimitResponse,
    },
    group::Group,
    groups::{Answer, Groups},
    question::{Denial, Kind, LinkAmount, MAX_LINKS, Question},
};
use crate::client::{Allowance, Ticket};

/// A limit is stated over the shortest period in which it is at least this, so that rounding loses little.
const LEAST_LIMIT: f64 = 10.0;

/// What one descriptor is about.
struct Subject {
    /// The position of its question.
    question: usize,
    link: Option<String>,
}

pub(super) async fn answer(groups: &Arc<Groups>, request: RateLimitRequest) -> RateLimitResponse {
    if request.descriptors.len() > MAX_LINKS {
        let denial = Denial::Malformed(format!("a call may have at most {MAX_LINKS} descriptors"));
        return respond(Some(denial), &[], &[]);
    }
    let (questions, subjects) = read(request);
    let (mut tickets, mut asked, mut denial) = (Vec::new(), Vec::new(), None);
    for question in &questions {
        let Answer { verdict, group } = groups.answer(question).await;
        asked.push(group);
        match verdict {
            Ok(ticket) => tickets.extend(ticket),
            Err(_) if question.is_settlement() => {}
            Err(cause) => {
                tickets.drain(..).for_each(Ticket::cancel);
                denial = Some(cause);
                break;
            }
        }
    }
    respond(denial, &subjects, &asked)
}

fn group_of(descriptor: &Descriptor) -> Option<String> {
    let entry = descriptor.entries.iter().find(|entry| entry.key == "group")?;
    Some(String::from_utf8_lossy(&entry.value).into())
}

/// Makes one question for each group. A descriptor that names none is about the first that is named.
fn read(request: RateLimitRequest) -> (Vec<Question>, Vec<Subject>) {
    let RateLimitRequest { domain, descriptors, hits_addend } = request;
    let amount = u64::from(hits_addend.max(1));
    let about = |group| Question { network: domain.clone(), group, amount, links: Vec::new() };
    let mut questions = vec![about(descriptors.iter().find_map(group_of))];
    let subjects = descriptors.iter().map(|descriptor| {
        let question = group_of(descriptor).map_or(0, |group| {
            let known = questions.iter().position(|it| it.group.as_ref() == Some(&group));
            known.unwrap_or_else(|| {
                questions.push(about(Some(group)));
                questions.len() - 1
            })
        });
        let link = descriptor.entries.iter().find_map(|entry| {
            let amount = descriptor.hits_addend.unwrap_or(amount) as f64;
            let (kind, link) =
                (Kind::of(&entry.key)?, String::from_utf8_lossy(&entry.value).into());
            Some(LinkAmount { kind, link, amount })
        });
        let subject = Subject { question, link: link.as_ref().map(|it| it.link.clone()) };
        let question = &mut questions[question];
        match link {
            Some(link) => question.links.push(link),
            None => question.amount = descriptor.hits_addend.unwrap_or(question.amount),
        }
        subject
    });
    let subjects = subjects.collect();
    (questions, subjects)
}

fn respond(
    denial: Option<Denial>,
    subjects: &[Subject],
    groups: &[Option<Arc<Group>>],
) -> RateLimitResponse {
    let code = if denial.is_some() { OVER_LIMIT } else { OK };
    let retry_after = denial.as_ref().and_then(Denial::retry_after);
    let status = |Subject { question, link }: &Subject| {
        let group = groups.get(*question).and_then(Option::as_ref);
        let allowance = group.and_then(|group| group.allowance(link.as_deref()));
        DescriptorStatus {
            code,
            current_limit: allowance.map(limit_of),
            limit_remaining: allowance.map_or(0, |it| it.remaining as u32),
            duration_until_reset: envoy::seconds(retry_after.unwrap_or(0)),
        }
    };
    let header =
        |seconds: u64| Pair { key: "retry-after".into(), value: seconds.to_string().into() };
    RateLimitResponse {
        overall_code: code,
        statuses: subjects.iter().map(status).collect(),
        response_headers_to_add: retry_after.map(header).into_iter().collect(),
        raw_body: denial.map(|denial| format!("{denial}\n").into()).unwrap_or_default(),
    }
}

fn limit_of(Allowance { per_second, .. }: Allowance) -> RateLimit {
    let [.., longest] = envoy::UNITS;
    let fitting = envoy::UNITS.into_iter().find(|(_, seconds)| per_second * seconds >= LEAST_LIMIT);
    let (unit, seconds) = fitting.unwrap_or(longest);
    RateLimit { requests_per_unit: (per_second * seconds).round() as u32, unit }
}
