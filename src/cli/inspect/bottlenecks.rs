//! `bottlenecks`: the links on which more capacity would be worth most.

use serde::Serialize;
use serde_json::json;

use crate::{
    cli::{
        Failure, Remote,
        output::{self, Column, count},
        rows::LinkRow,
        when,
    },
    formats::quantity::{show, significant},
    wire::pb,
};

const DAY_SECONDS: f64 = 86_400.0;
const GAINERS_SHOWN: usize = 3;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// How many links to show, up to 100
    #[arg(long, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=100))]
    top: u32,
}

/// `Bottleneck` in `analysis.proto` describes the fields.
#[derive(Serialize)]
struct Bottleneck {
    #[serde(flatten)]
    link: LinkRow,
    scarce: bool,
    full_seconds: Option<f64>,
    gainer_count: u64,
    gainers: Vec<Gainer>,
    groups: Vec<Gainer>,
}

#[derive(Serialize)]
struct Gainer {
    id: String,
    rate_before: f64,
    rate_after: f64,
}

pub(super) async fn run(Args { top }: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let request = pb::ListBottlenecksRequest { network: remote.network(), limit: top };
    let pb::ListBottlenecksResponse { bottlenecks, count: total, unit, past_unknown } =
        remote.operator().await?.list_bottlenecks(request).await?.into_inner();
    let rows: Vec<_> = bottlenecks.into_iter().map(Bottleneck::from).collect();
    if json {
        let report = json!({ "unit": unit, "count": total, "past_unknown": past_unknown, "bottlenecks": rows });
        return Ok(output::json(&report)?);
    } else if rows.is_empty() && past_unknown {
        return Ok(output::line(
            "No link is full. The last day is unknown, since the database is away.",
        )?);
    } else if rows.is_empty() {
        return Ok(output::line("No link is full, and none has been in the last day.")?);
    }
    let all = || rows.iter();
    output::columns([
        Column::text("LINK", all().map(|it| it.link.id.clone())),
        Column::numbers("CAPACITY", all().map(|it| it.link.show(it.link.capacity, &unit))),
        Column::numbers("WEIGHT 1 BUYS", all().map(|it| it.link.buys(&unit))),
        Column::numbers("PRICE", all().map(|it| significant(it.link.price))),
        Column::numbers("FULL, LAST DAY", all().map(Bottleneck::time_full)),
        Column::text("10% MORE WOULD GO TO", all().map(|it| it.winners(&unit))),
    ])?;
    match total.saturating_sub(rows.len() as u64) {
        0 => Ok(()),
        more => {
            Ok(output::line(format_args!("and {}; --top shows more", count(more, "other link")))?)
        }
    }
}

impl From<pb::Bottleneck> for Bottleneck {
    fn from(it: pb::Bottleneck) -> Self {
        let gainer = |id, before: Option<f64>, after: Option<f64>| Gainer {
            id,
            rate_before: before.unwrap_or_default(),
            rate_after: after.unwrap_or_default(),
        };
        let sources =
            it.gainers.into_iter().map(|it| gainer(it.source_id, it.rate_before, it.rate_after));
        let groups =
            it.groups.into_iter().map(|it| gainer(it.group_id, it.rate_before, it.rate_after));
        Self {
            link: it.state.unwrap_or_default().into(),
            scarce: it.scarce,
            full_seconds: it.full_seconds,
            gainer_count: it.gainer_count,
            gainers: sources.collect(),
            groups: groups.collect(),
        }
    }
}

impl Bottleneck {
    fn time_full(&self) -> String {
        self.full_seconds.map_or("unknown".into(), |seconds| {
            let seconds = seconds.min(DAY_SECONDS);
            format!("{} ({:.0}%)", when::show_length(seconds), 100.0 * seconds / DAY_SECONDS)
        })
    }

    /// The groups that would gain most, or the sources if one of those would gain more than any group.
    fn winners(&self, unit: &str) -> String {
        let gain = |it: &Gainer| it.rate_after - it.rate_before;
        let most = |list: &[Gainer]| list.first().map_or(0.0, gain);
        let by_group = most(&self.groups) > 0.99 * most(&self.gainers);
        let shown = if by_group { &self.groups } else { &self.gainers }.iter().take(GAINERS_SHOWN);
        let shown: Vec<_> =
            shown.map(|it| format!("{} +{}", it.id, show(gain(it), unit))).collect();
        match self.gainer_count {
            _ if !self.scarce => "nobody just now".into(),
            0 => "nobody, unless another limit is raised too".into(),
            all if by_group || all > shown.len() as u64 => {
                format!("{} ({} in all)", shown.join(", "), count(all, "source"))
            }
            _ => shown.join(", "),
        }
    }
}
