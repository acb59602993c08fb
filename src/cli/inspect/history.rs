//! `history`: a link's past prices and loads.

use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde_json::json;

use crate::{
    cli::{Failure, Remote, output},
    formats::quantity::{buys, show, significant},
    wire::pb,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The link's id
    link: String,
    /// Only the last so long, such as 15m or 2d
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    since: Option<Duration>,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

/// One row. None of its text comes from a user, so no cell of the CSV can run as a spreadsheet formula.
#[derive(Serialize)]
struct Sample {
    time: String,
    price: f64,
    load: f64,
    capacity: f64,
}

pub(super) async fn run(
    Args { link, since, csv }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let request = pb::GetLinkHistoryRequest { network: remote.network(), link_id: link.clone() };
    let pb::GetLinkHistoryResponse { samples, unit } =
        remote.operator().await?.get_link_history(request).await?.into_inner();
    let age =
        |time: Option<prost_types::Timestamp>| SystemTime::try_from(time?).ok()?.elapsed().ok();
    let samples = samples.into_iter().filter(|sample| since.is_none() || age(sample.time) <= since);
    let samples = samples.map(|sample| Sample {
        time: output::time(sample.time),
        price: sample.price,
        load: sample.load,
        capacity: sample.capacity,
    });
    if json {
        return Ok(output::json(
            &json!({ "id": link, "unit": unit, "samples": samples.collect::<Vec<_>>() }),
        )?);
    }
    if csv {
        let mut rows = samples.map(|Sample { time, price, load, capacity }| {
            format!("{time},{price:?},{load:?},{capacity:?}")
        });
        output::line("time,price,load,capacity")?;
        return Ok(rows.try_for_each(output::line)?);
    }
    let rows = samples.map(|sample| {
        [
            sample.time,
            buys(sample.price, &unit),
            significant(sample.price),
            show(sample.load, &unit),
            show(sample.capacity, &unit),
            String::new(),
        ]
    });
    Ok(output::table(["TIME", "WEIGHT 1 BUYS", "PRICE", "LOAD", "CAPACITY", ""], rows)?)
}
