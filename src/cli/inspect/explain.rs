//! `explain`: why a source has its rate.

use std::io;

use serde::Serialize;

use crate::{
    cli::{
        Failure, Remote, output,
        rows::{self, GroupRow, LinkRow, OverrideRow, SourceRow},
    },
    formats::quantity::{describe_price, show, significant},
    wire::pb::{self, explanation::Rule},
};

/// Rates that differ by less than this share are the same but for the solver's error.
const ALIKE: f64 = 1e-3;

#[derive(Serialize)]
struct Report {
    unit: String,
    source: SourceRow,
    rule: &'static str,
    #[serde(skip)]
    reason: String,
    shut_out_by_priority: Option<i32>,
    capping_group: Option<String>,
    /// Its own group, and then each group around that.
    groups: Vec<GroupRow>,
    bottlenecks: Vec<Bottleneck>,
    rate_at_double_weight: f64,
    rate_with_more_capacity: Option<f64>,
    rate_with_all_wider: Option<f64>,
    overrides: Vec<OverrideRow>,
}

#[derive(Serialize)]
struct Bottleneck {
    #[serde(flatten)]
    link: LinkRow,
    own_rate: f64,
    rival_count: u64,
    rivals: Vec<Rival>,
    taken_by_priority: Option<i32>,
    rate_with_more_capacity: Option<f64>,
}

#[derive(Serialize)]
struct Rival {
    id: String,
    rate: f64,
    group: Option<String>,
    priority: i32,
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
        let reason = restraint(&explanation).unwrap_or_else(|| reason.into());
        let bottlenecks = explanation.bottlenecks.into_iter().map(|bottleneck| Bottleneck {
            link: bottleneck.state.unwrap_or_default().into(),
            own_rate: bottleneck.own_rate,
            rival_count: bottleneck.rival_count,
            taken_by_priority: bottleneck.taken_by_priority,
            rate_with_more_capacity: bottleneck.rate_with_more_capacity,
            rivals: bottleneck
                .rivals
                .into_iter()
                .map(|pb::explanation::Rival { source_id: id, rate, group, priority }| Rival {
                    id,
                    rate,
                    group,
                    priority,
                })
                .collect(),
        });
        let pb::Explanation { rate_at_double_weight, rate_with_more_capacity, .. } = explanation;
        let source = explanation.state.unwrap_or_default().into();
        Self {
            unit,
            source,
            rule,
            reason,
            shut_out_by_priority: explanation.shut_out_by_priority,
            capping_group: Some(explanation.capping_group).filter(|id| !id.is_empty()),
            groups: explanation.groups.into_iter().map(Into::into).collect(),
            bottlenecks: bottlenecks.collect(),
            rate_at_double_weight,
            rate_with_more_capacity,
            rate_with_all_wider: explanation.rate_with_all_wider,
            overrides: explanation.overrides.into_iter().map(Into::into).collect(),
        }
    }

    fn print(&self) -> io::Result<()> {
        let (Self { source, reason, .. }, rate) = (self, |rate| show(rate, &self.unit));
        output::line(format_args!("{} has {}, because {reason}.", source.id, rate(source.rate)))?;
        if !source.blocked {
            output::line(format_args!("Its path {}.", describe_price(source.price, &self.unit)))?;
        }
        if let Some(group) = source.group.as_ref().filter(|_| self.rule == "price") {
            let weight = significant(source.rate * source.price);
            output::line(format_args!(
                "Its part of the budget of {group} is a weight of {weight}."
            ))?;
        }
        if let Some(live) = source.live.as_ref().filter(|live| live.raise_pending) {
            output::line(format_args!("It is due {}.", rate(live.target_rate)))?;
        }
        if !source.uses.is_empty() {
            output::line(format_args!("One unit of its rate takes {}.", source.describe_uses()))?;
        }
        if !self.groups.is_empty() {
            output::line("")?;
            rows::print_lineage(&self.groups, &self.unit)?;
        }
        let rows = self.bottlenecks.iter().map(|it| it.cells(source.priority, &self.unit));
        if rows.len() > 0 {
            output::line("")?;
            output::table(
                ["BOTTLENECK", "WEIGHT 1 BUYS", "PRICE", "CAPACITY", "ITS RATE", "OTHERS"],
                rows,
            )?;
        }
        output::line(format_args!(
            "\nWith twice the weight{} it would get about {}.",
            if self.groups.is_empty() { "" } else { ", which counts only within its group," },
            rate(self.rate_at_double_weight)
        ))?;
        self.print_widenings()?;
        for Bottleneck { link, .. } in &self.bottlenecks {
            if let Some(cut) = link.early_cut(&self.unit) {
                output::line(format_args!("{} changes at {cut}.", link.id))?;
            }
        }
        self.overrides.iter().try_for_each(|it| output::line(format_args!("Override: {it}.")))
    }

    /// Bottlenecks that would bring the same are named together.
    fn print_widenings(&self) -> io::Result<()> {
        let mut alike: Vec<(f64, Vec<&str>)> = Vec::new();
        for Bottleneck { link, rate_with_more_capacity, .. } in &self.bottlenecks {
            let Some(rate) = *rate_with_more_capacity else { continue };
            match alike.iter_mut().find(|(other, _)| (other - rate).abs() <= ALIKE * rate) {
                Some((_, links)) => links.push(&link.id),
                None => alike.push((rate, vec![&link.id])),
            }
        }
        let all = if self.bottlenecks.len() == 2 { "both" } else { "all of them" };
        let together = self.rate_with_all_wider.map(|rate| (rate, vec![all]));
        alike.into_iter().chain(together).try_for_each(|(rate, links)| {
            let (links, rate) = (links.join(" or "), show(rate, &self.unit));
            output::line(format_args!("With 10% more capacity on {links}, about {rate}."))
        })
    }
}

/// The reason, with the names of the priority or the group that holds the source back.
fn restraint(explanation: &pb::Explanation) -> Option<String> {
    let group = &explanation.capping_group;
    match explanation.rule() {
        Rule::GroupCap => Some(format!("the max_rate of group {group} holds it back")),
        Rule::Priority => {
            let (own, higher) =
                (explanation.state.as_ref()?.priority, explanation.shut_out_by_priority?);
            let link =
                explanation.bottlenecks.iter().find(|it| it.taken_by_priority == Some(higher));
            let limit = match &**group {
                "" => link?.state.as_ref()?.link.as_ref()?.id.clone(),
                group => format!("the max_rate of group {group}"),
            };
            Some(format!("its priority is {own}, and priority {higher} takes the last of {limit}"))
        }
        _ => None,
    }
}

impl Bottleneck {
    /// `priority` is that of the source which is explained.
    fn cells(&self, priority: i32, unit: &str) -> [String; 6] {
        let Self { link, own_rate, rival_count, rivals, .. } = self;
        let load = |load| link.show(load, unit);
        let mut others: Vec<_> = rivals
            .iter()
            .map(|rival| format!("{} {}", rival.describe(priority), load(rival.rate)))
            .collect();
        let unlisted = rival_count.saturating_sub(rivals.len() as u64);
        others.extend((unlisted > 0).then(|| format!("and {unlisted} more")));
        let background = link.live.as_ref().map(|live| live.background).filter(|&load| load > 0.0);
        others.extend(background.map(|rate| format!("and {} of background", load(rate))));
        let price = match link.price_priority.filter(|&priced| priced != priority) {
            Some(priced) => format!("{} for priority {priced}", significant(link.price)),
            None => significant(link.price),
        };
        [
            link.id.clone(),
            link.buys(unit),
            price,
            load(link.capacity),
            load(*own_rate),
            others.join(", "),
        ]
    }
}

impl Rival {
    /// Its id, with its group, and with its priority if that is not `usual`.
    fn describe(&self, usual: i32) -> String {
        let Self { id, group, priority, .. } = self;
        match (group, *priority == usual) {
            (None, true) => id.clone(),
            (None, false) => format!("{id} (priority {priority})"),
            (Some(group), true) => format!("{id} ({group})"),
            (Some(group), false) => format!("{id} ({group}, priority {priority})"),
        }
    }
}
