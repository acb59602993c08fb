//! `explain`: why a source has its rate.

use std::io;

use serde::Serialize;

use crate::{
    cli::{
        Failure, Remote, output,
        rows::{LinkRow, SourceRow},
    },
    formats::quantity::{show, significant},
    wire::pb::{self, explanation::Rule},
};

#[derive(Serialize)]
struct Report {
    unit: String,
    source: SourceRow,
    rule: &'static str,
    #[serde(skip)]
    reason: &'static str,
    bottlenecks: Vec<Bottleneck>,
    rate_at_double_weight: f64,
    rate_with_more_capacity: Option<f64>,
}

#[derive(Serialize)]
struct Bottleneck {
    #[serde(flatten)]
    link: LinkRow,
    own_rate: f64,
    rival_count: u64,
    rivals: Vec<Rival>,
}

#[derive(Serialize)]
struct Rival {
    id: String,
    rate: f64,
}

pub(super) async fn run(source_id: String, remote: &Remote, json: bool) -> Result<(), Failure> {
    let request = pb::ExplainSourceRequest { network: remote.network(), source_id };
    let reply = remote.operator().await?.explain_source(request).await?.into_inner();
    let report = Report::of(reply.explanation.unwrap_or_default(), reply.unit);
    Ok(if json { output::json(&report) } else { report.print() }?)
}

impl Report {
    fn of(explanation: pb::Explanation, unit: String) -> Self {
        let source = explanation.state.as_ref().and_then(|state| state.source.as_ref());
        let has_floor = source.is_some_and(|source| source.min_rate > 0.0);
        let (rule, reason) = match explanation.rule() {
            Rule::Price => ("price", "more would cost it more than it is worth"),
            Rule::Floor => {
                ("floor", "that is its min_rate, and the price alone would give it less")
            }
            Rule::Cap => ("cap", "that is its max_rate"),
            Rule::LowUse if has_floor => (
                "low_use",
                "it uses little of its share. Its floor (min_rate) stays reserved even while unused, \
                 and it lends only what is above that, until it fills this grant",
            ),
            Rule::LowUse => (
                "low_use",
                "it uses little of its share, and lends the rest until it fills this grant",
            ),
            Rule::LinkDown => ("link_down", "each of its paths crosses a link that is down"),
            Rule::NoRoom => (
                "no_room",
                "each of its paths crosses a link that floors or background traffic fill",
            ),
            Rule::RaiseWaiting => {
                ("raise_waiting", "its raise waits for other clients to acknowledge their cuts")
            }
            Rule::Satisfied => ("satisfied", "its utility has no use for more"),
            Rule::Priority => ("priority", "higher priorities leave nothing on any of its paths"),
            Rule::GroupCap => ("group_cap", "the max_rate of one of its groups holds it back"),
            Rule::Unspecified => ("unknown", "of a rule that only a newer release knows"),
        };
        let bottlenecks = explanation.bottlenecks.into_iter().map(|bottleneck| Bottleneck {
            link: bottleneck.state.unwrap_or_default().into(),
            own_rate: bottleneck.own_rate,
            rival_count: bottleneck.rival_count,
            rivals: bottleneck
                .rivals
                .into_iter()
                .map(|rival| Rival { id: rival.source_id, rate: rival.rate })
                .collect(),
        });
        let pb::Explanation { rate_at_double_weight, rate_with_more_capacity, .. } = explanation;
        let source = explanation.state.unwrap_or_default().into();
        Self {
            unit,
            source,
            rule,
            reason,
            bottlenecks: bottlenecks.collect(),
            rate_at_double_weight,
            rate_with_more_capacity,
        }
    }

    fn print(&self) -> io::Result<()> {
        let (Self { source, reason, .. }, rate) = (self, |rate| show(rate, &self.unit));
        output::line(format_args!(
            "{} has {} at a price of {}, because {reason}.",
            source.id,
            rate(source.rate),
            significant(source.price)
        ))?;
        if let Some(live) = source.live.as_ref().filter(|live| live.raise_pending) {
            output::line(format_args!("It is due {}.", rate(live.target_rate)))?;
        }
        let rows =
            self.bottlenecks.iter().map(|Bottleneck { link, own_rate, rival_count, rivals }| {
                let mut others: Vec<_> = rivals
                    .iter()
                    .map(|rival| format!("{} {}", rival.id, rate(rival.rate)))
                    .collect();
                let unlisted = rival_count.saturating_sub(rivals.len() as u64);
                others.extend((unlisted > 0).then(|| format!("and {unlisted} more")));
                let background =
                    link.live.as_ref().map(|live| live.background).filter(|&load| load > 0.0);
                others.extend(background.map(|load| format!("and {} of background", rate(load))));
                [
                    link.id.clone(),
                    significant(link.price),
                    rate(link.capacity),
                    rate(*own_rate),
                    others.join(", "),
                ]
            });
        if rows.len() > 0 {
            output::line("")?;
            output::table(["BOTTLENECK", "PRICE", "CAPACITY", "ITS RATE", "OTHERS"], rows)?;
        }
        output::line(format_args!(
            "\nWith twice the weight it would get about {}.",
            rate(self.rate_at_double_weight)
        ))?;
        match self.bottlenecks.first().zip(self.rate_with_more_capacity) {
            Some((first, more)) => output::line(format_args!(
                "With 10% more capacity on {}, about {}.",
                first.link.id,
                rate(more)
            )),
            None => Ok(()),
        }
    }
}
