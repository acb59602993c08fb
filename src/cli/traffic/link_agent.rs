//! `link-agent`: register a link, keep reporting it, print its price, and release it on exit.

use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use super::interface::{Direction, Interface};
use crate::{
    cli::{Failure, Remote, output, rows::LinkRow, signals::interruption},
    client::{Link, LinkAgent},
    formats::quantity::{self, describe_price, show},
    model::{Id, Invalid, Within, number, unit},
};

/// How often an interface's load is reported.
const SAMPLING: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(in crate::cli) struct Args {
    /// The link's name
    #[arg(long)]
    id: String,
    /// Its capacity, such as 10G; 0 means that it is down
    #[arg(long, value_name = "RATE")]
    capacity: String,
    /// What a new link is counted in, such as tokens/s [default: the link's own unit, or the network's]
    #[arg(long, value_parser = Id::new)]
    unit: Option<Id>,
    /// Report this interface's load, so that sources make room for traffic that nobody registered
    #[arg(long, value_name = "IF")]
    interface: Option<String>,
    /// Which of the interface's traffic crosses the link
    #[arg(long, value_enum, default_value = "out", requires = "interface")]
    direction: Direction,
    /// The node that it leaves, for routing
    #[arg(long, value_name = "NODE", requires = "to")]
    from: Option<String>,
    /// The node that it enters
    #[arg(long, value_name = "NODE", requires = "from")]
    to: Option<String>,
}

/// Measures an interface's load in the link's unit.
struct LoadMeter {
    interface: Interface,
    /// The rate, in the link's unit, of one byte a second.
    per_byte: f64,
}

/// What the flags come to, once the link's unit is known.
struct Plan {
    link: Link,
    unit: String,
    meter: Option<LoadMeter>,
}

pub(super) async fn run(args: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let mut interrupted = std::pin::pin!(interruption()?);
    let Plan { link, unit, meter } = tokio::select! {
        plan = Plan::of(args, remote) => plan?,
        _ = &mut interrupted => return Ok(()),
    };
    let mut agent = LinkAgent::start(remote.client()?, link);
    let result = tokio::select! {
        result = follow(&mut agent, meter, &unit, json) => result,
        _ = interrupted => Ok(()),
    };
    agent.release().await;
    result
}

impl Plan {
    async fn of(args: Args, remote: &Remote) -> Result<Self, Failure> {
        let Args { id, capacity, unit, interface, direction, from, to } = args;
        let interface = interface.map(|name| Interface::open(name, direction)).transpose()?;
        let network_unit = remote.wait_for_unit().await?;
        let own_unit = match unit {
            Some(unit) => Some(unit.to_string()),
            None => remote.unit_of_link(&id).await?,
        };
        let unit = own_unit.clone().unwrap_or(network_unit);
        let meter = interface.map(|interface| {
            let per_byte = unit::per_byte(&unit).map_err(|_| {
                Invalid::new(format!(
                    "the link counts in {unit:?}, which is not a rate of bits or bytes"
                ))
            });
            per_byte.map(|per_byte| LoadMeter { interface, per_byte })
        });
        let meter = meter.transpose().within("--interface")?;
        let link = Link::new(id, quantity::parse(&capacity, &unit).within("--capacity")?);
        let link = own_unit.into_iter().fold(link, Link::unit);
        let link = from.zip(to).into_iter().fold(link, |link, (from, to)| link.ends(from, to));
        Ok(Self { link, unit, meter })
    }
}

/// Prints each change, and reports the interface's load. It returns only with a failure.
async fn follow(
    agent: &mut LinkAgent,
    mut meter: Option<LoadMeter>,
    unit: &str,
    json: bool,
) -> Result<(), Failure> {
    let (mut samples, mut last_line) = (interval(SAMPLING), String::new());
    samples.set_missed_tick_behavior(MissedTickBehavior::Delay);
    samples.reset();
    loop {
        tokio::select! {
            state = agent.next_in_full() => {
                let line = describe(state?.into(), unit, json)?;
                if line != last_line {
                    output::line(&line)?;
                    last_line = line;
                }
            }
            _ = samples.tick(), if meter.is_some() => {
                let load = meter.as_mut().and_then(|it| Some(it.interface.load()? * it.per_byte));
                load.map(|load| agent.report_load(load.min(number::MAX_RATE))).transpose()?;
            }
        }
    }
}

fn describe(link: LinkRow, unit: &str, json: bool) -> Result<String, Failure> {
    if json {
        return serde_json::to_string(&link).map_err(Failure::failed);
    }
    let (load, capacity) = (show(link.load, unit), show(link.capacity, unit));
    let background = link.live.as_ref().map(|live| live.background).filter(|&rate| rate > 0.0);
    let background = background.map(|rate| format!(", and {} of background", show(rate, unit)));
    let price = describe_price(link.price, unit);
    Ok(format!("load {load} of {capacity}{}; the link {price}", background.unwrap_or_default()))
}
