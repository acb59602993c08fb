//! `what-if`: who would gain and lose if a file were applied.

use std::{io, path::PathBuf};

use serde_json::{Value, json};

use super::apply::{Mode, Uploaded, upload};
use crate::{
    cli::{
        Failure, Remote, input,
        output::{self, count},
    },
    formats::quantity::{show, significant},
    wire::pb::{
        self,
        forecast::{LinkShift, SourceShift},
    },
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A network file in TOML or JSON, or - for standard input
    file: PathBuf,
    /// How many gainers, losers and links to show, up to 1000
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
}

pub(super) async fn run(
    Args { file, top }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let Uploaded { difference, forecast } =
        upload(input::network_file(&file)?, remote, Mode::WhatIf).await?;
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
            "links": forecast.links.iter().map(link_json).collect::<Vec<_>>(),
        }))?;
    } else {
        output::line(difference.totals())?;
        print(&forecast, &difference.unit, top)?;
    }
    let gap = [forecast.before, forecast.after]
        .iter()
        .flatten()
        .map(pb::Progress::gap)
        .fold(0.0, f64::max);
    match forecast.converged {
        true => Ok(()),
        false => Err(Failure::NotConverged(format!(
            "the forecast is rough: time ran out at a gap of {gap:.1e}"
        ))),
    }
}

fn source_json(shift: &SourceShift) -> Value {
    json!({ "id": shift.source_id, "rate_before": shift.rate_before, "rate_after": shift.rate_after })
}

fn link_json(
    LinkShift { link_id, price_before, price_after, load_before, load_after }: &LinkShift,
) -> Value {
    json!({ "id": link_id, "price_before": price_before, "price_after": price_after, "load_before": load_before, "load_after": load_after })
}

fn print(forecast: &pb::Forecast, unit: &str, top: usize) -> io::Result<()> {
    let rate = |rate: Option<f64>| rate.map_or("-".into(), |rate| show(rate, unit));
    for (title, shifts) in [("GAINS", &forecast.gainers), ("LOSES", &forecast.losers)] {
        let rows = shifts.iter().take(top).map(|shift| {
            let change = match (shift.rate_before, shift.rate_after) {
                (None, _) => "new".into(),
                (_, None) => "removed".into(),
                (Some(0.0), _) => String::new(),
                (Some(before), Some(after)) => format!("{:+.1}%", 100.0 * (after / before - 1.0)),
            };
            [shift.source_id.clone(), rate(shift.rate_before), rate(shift.rate_after), change]
        });
        if rows.len() > 0 {
            output::line("")?;
            output::table([title, "NOW", "THEN", ""], rows)?;
        }
    }
    let price = |price: Option<f64>| price.map_or("-".into(), significant);
    let rows = forecast.links.iter().take(top).map(|shift| {
        [
            shift.link_id.clone(),
            price(shift.price_before),
            price(shift.price_after),
            rate(shift.load_before),
            rate(shift.load_after),
            String::new(),
        ]
    });
    if rows.len() > 0 {
        output::line("")?;
        output::table(["LINK", "PRICE NOW", "THEN", "LOAD NOW", "THEN", ""], rows)?;
    }
    let [before, after] = [forecast.before, forecast.after]
        .map(|progress| significant(progress.unwrap_or_default().utility()));
    output::line(format_args!(
        "\n{} would gain and {} would lose; utility would go from {before} to {after}",
        count(forecast.gainer_count, "source"),
        forecast.loser_count
    ))
}
