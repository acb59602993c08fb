//! `what-if`: who would gain and lose if a file were applied.

use std::{collections::HashMap, io, path::PathBuf};

use serde_json::{Value, json};

use super::{
    apply::{Mode, Uploaded, upload},
    difference::DifferenceRow,
};
use crate::{
    cli::{
        Failure, Remote, input,
        output::{self, count},
        when::AtFlag,
    },
    formats::quantity::{buys, show, significant},
    model::{Id, Network},
    wire::pb::{
        self,
        forecast::{GroupShift, LinkShift, SourceShift},
    },
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// How many gainers, losers, groups and links to show, up to 1000
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    #[command(flatten)]
    at: AtFlag,
}

pub(super) async fn run(
    Args { file, top, at }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let network = input::network_file(&file)?;
    let own_units = own_units(&network);
    let mode = Mode::WhatIf(at.resolve(&network)?);
    let Uploaded { difference, forecast } = upload(network, remote, mode).await?;
    let units = Units::of(&own_units, &difference);
    if json {
        output::json(&json!({
            "difference": difference,
            "unit": *difference.unit,
            "converged": forecast.converged,
            "utility_before": forecast.before.and_then(|progress| progress.utility),
            "utility_after": forecast.after.and_then(|progress| progress.utility),
            "gainer_count": forecast.gainer_count,
            "loser_count": forecast.loser_count,
            "gainers": forecast.gainers.iter().map(source_json).collect::<Vec<_>>(),
            "losers": forecast.losers.iter().map(source_json).collect::<Vec<_>>(),
            "groups": forecast.groups.iter().map(group_json).collect::<Vec<_>>(),
            "links": forecast.links.iter().map(|shift| link_json(shift, &units)).collect::<Vec<_>>(),
        }))?;
    } else {
        output::line(difference.totals())?;
        print(&forecast, &units, top)?;
    }
    let gap = [forecast.before, forecast.after]
        .iter()
        .flatten()
        .map(pb::Progress::gap)
        .fold(0.0, f64::max);
    let budgets = [forecast.before, forecast.after].into_iter().flatten();
    let budgets = budgets.filter_map(|progress| progress.budget_residual).reduce(f64::max);
    let budgets = budgets.map(|left| format!(" and a budget residual of {left:.1e}"));
    match forecast.converged {
        true => Ok(()),
        false => Err(Failure::NotConverged(format!(
            "the forecast is rough: time ran out at a gap of {gap:.1e}{}",
            budgets.unwrap_or_default()
        ))),
    }
}

fn own_units(network: &Network) -> HashMap<Id, Id> {
    network.links.iter().filter_map(|link| Some((link.id.clone(), link.unit.clone()?))).collect()
}

/// What the forecast's numbers are counted in.
struct Units<'a> {
    network: &'a str,
    /// The links that have a unit of their own in the file.
    in_file: &'a HashMap<Id, Id>,
    former: HashMap<&'a str, Option<&'a str>>,
}

impl<'a> Units<'a> {
    fn of(in_file: &'a HashMap<Id, Id>, difference: &'a DifferenceRow) -> Self {
        Self { network: &difference.unit, in_file, former: difference.former_units().collect() }
    }

    /// A link's own unit before the change, and after it.
    fn of_link(&self, id: &str) -> [Option<&'a str>; 2] {
        let after = self.in_file.get(id).map(|unit| &**unit);
        [self.former.get(id).copied().unwrap_or(after), after]
    }
}

fn group_json(shift: &GroupShift) -> Value {
    json!({ "id": shift.group_id, "rate_before": shift.rate_before, "rate_after": shift.rate_after })
}

fn source_json(shift: &SourceShift) -> Value {
    json!({ "id": shift.source_id, "rate_before": shift.rate_before, "rate_after": shift.rate_after })
}

fn link_json(
    LinkShift { link_id, price_before, price_after, load_before, load_after }: &LinkShift,
    units: &Units<'_>,
) -> Value {
    let [unit_before, unit_after] = units.of_link(link_id);
    json!({ "id": link_id, "price_before": price_before, "price_after": price_after, "load_before": load_before, "load_after": load_after, "unit_before": unit_before, "unit_after": unit_after })
}

fn rate(rate: Option<f64>, unit: &str) -> String {
    rate.map_or("-".into(), |rate| show(rate, unit))
}

/// Prints each id with its rate before the change and after it, unless there are none.
fn print_rates<'a>(
    title: &str,
    shifts: impl ExactSizeIterator<Item = (&'a String, Option<f64>, Option<f64>)>,
    unit: &str,
) -> io::Result<()> {
    if shifts.len() == 0 {
        return Ok(());
    }
    let rows = shifts.map(|(id, before, after)| {
        let change = match (before, after) {
            (None, _) => "new".into(),
            (_, None) => "removed".into(),
            (Some(0.0), _) => String::new(),
            (Some(before), Some(after)) => format!("{:+.1}%", 100.0 * (after / before - 1.0)),
        };
        [id.clone(), rate(before, unit), rate(after, unit), change]
    });
    output::line("")?;
    output::table([title, "NOW", "THEN", ""], rows)
}

fn print(forecast: &pb::Forecast, units: &Units<'_>, top: usize) -> io::Result<()> {
    let groups = forecast.groups.iter().take(top);
    let groups = groups.map(|shift| (&shift.group_id, shift.rate_before, shift.rate_after));
    print_rates("GROUP", groups, units.network)?;
    for (title, shifts) in [("GAINS", &forecast.gainers), ("LOSES", &forecast.losers)] {
        let shifts = shifts.iter().take(top);
        let shifts = shifts.map(|shift| (&shift.source_id, shift.rate_before, shift.rate_after));
        print_rates(title, shifts, units.network)?;
    }
    let price = |price: Option<f64>| price.map_or("-".into(), significant);
    let rows = forecast.links.iter().take(top).map(|shift| {
        let [before, after] = units.of_link(&shift.link_id).map(|own| own.unwrap_or(units.network));
        [
            shift.link_id.clone(),
            shift.price_before.map_or("-".into(), |price| buys(price, before)),
            shift.price_after.map_or("-".into(), |price| buys(price, after)),
            price(shift.price_before),
            price(shift.price_after),
            rate(shift.load_before, before),
            rate(shift.load_after, after),
            String::new(),
        ]
    });
    if rows.len() > 0 {
        output::line("")?;
        output::table(
            ["LINK", "WEIGHT 1 BUYS", "THEN", "PRICE NOW", "THEN", "LOAD NOW", "THEN", ""],
            rows,
        )?;
    }
    let [before, after] = [forecast.before, forecast.after]
        .map(|progress| significant(progress.unwrap_or_default().utility()));
    output::line(format_args!(
        "\n{} would gain and {} would lose; utility would go from {before} to {after}",
        count(forecast.gainer_count, "source"),
        forecast.loser_count
    ))
}
