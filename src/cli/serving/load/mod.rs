//! `load`: puts many clients on a server, to size it. It makes a network for them, and deletes it afterwards.

mod bursts;
mod calls;
mod crowd;
mod replay;

use std::{path::PathBuf, time::Duration};

use fastrand::Rng;
use serde_json::{Map, Value};

use super::ABILENE;
use crate::{
    cli::{Failure, Remote, configure, input, output, signals::until_interrupted},
    formats::{quantity::significant, read_network},
    model::{Ends, Id, Network, Router},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    scenario: Scenario,
    /// A network file whose links have end nodes. Sources join random pairs, or those of the matrices [default: Abilene]
    #[arg(long, global = true, value_name = "FILE")]
    topology: Option<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Scenario {
    /// Count the health checks, unary reports and streamed reports that the server answers in a second
    Calls(calls::Args),
    /// Hold many leases while some come and go, and time the newcomers
    Crowd(crowd::Args),
    /// Hold many pacers that send bursts at random times, and time the bursts
    Bursts(bursts::Args),
    /// Play a folder of demand matrices, and see how closely grants track the optimum
    Replay(replay::Args),
}

/// A scenario with all that it reads, so that bad input is found before the server is touched.
enum Plan {
    Calls(calls::Args, Paths),
    Crowd(crowd::Args, Paths),
    Bursts(bursts::Args, Paths),
    Replay(replay::Args, replay::Script),
}

impl Scenario {
    fn plan(self, network: &Network) -> Result<Plan, Failure> {
        Ok(match self {
            Self::Calls(args) => Plan::Calls(args, Paths::of(network)?),
            Self::Crowd(args) => Plan::Crowd(args, Paths::of(network)?),
            Self::Bursts(args) => Plan::Bursts(args, Paths::of(network)?),
            Self::Replay(args) => {
                let script = args.script(network)?;
                Plan::Replay(args, script)
            }
        })
    }
}

fn positive_time(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let range = Duration::from_millis(1)..=Duration::from_hours(24);
    range.contains(&time).then_some(time).ok_or_else(|| "expected a time from 1ms to 24h".into())
}

/// The time below which this share of the times lie. It is NaN if there are none.
fn milliseconds(times: &mut [Duration], share: f64) -> f64 {
    times.sort();
    let time = times.get((times.len() as f64 * share) as usize);
    time.map_or(f64::NAN, |time| 1e3 * time.as_secs_f64())
}

/// The results of a run, each under its JSON key.
type Figures = Vec<(&'static str, f64)>;

/// Paths between random pairs of nodes, which the sources take in turn.
struct Paths(Vec<Vec<String>>);

impl Paths {
    const TRIES: usize = 20_000;

    fn of(network: &Network) -> Result<Self, Failure> {
        let nodes: Vec<&Id> =
            network.links.iter().filter_map(|link| Some(&link.ends.as_ref()?.0)).collect();
        let (mut router, mut rng) = (Router::new(&network.links), Rng::with_seed(0));
        let paths = (0..Self::TRIES).filter_map(|_| {
            let ends = Ends {
                from: (*rng.choice(&nodes)?).clone(),
                to: (*rng.choice(&nodes)?).clone(),
                max_paths: 1,
            };
            Some(router.paths(&ends).ok()?.pop()?.iter().map(Id::to_string).collect())
        });
        let paths = Some(Self(paths.collect())).filter(|paths| !paths.0.is_empty());
        paths.ok_or_else(|| {
            Failure::BadInput("--topology: no links with end nodes make a path".into())
        })
    }

    fn nth(&self, number: usize) -> &[String] {
        &self.0[number % self.0.len()]
    }
}

pub(super) async fn run(
    Args { scenario, topology }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let mut network = match topology {
        Some(file) => input::network_file(&file)?,
        None => read_network(ABILENE).map_err(Failure::failed)?,
    };
    network.sources.clear();
    let (plan, mut remote) = (scenario.plan(&network)?, remote.clone());
    let name =
        remote.network.get_or_insert_with(|| format!("load-{:08x}", fastrand::u32(..))).clone();
    if remote.status(remote.connect().await?).await.is_ok() {
        return Err(Failure::BadInput(format!(
            "network {name:?} exists, and `load` makes and deletes its own"
        )));
    }
    configure::upload(network, &remote, configure::Mode::Apply).await?;

    let mut figures = Figures::new();
    // The leases of a crowd are released as they are dropped, and these must be released by hand.
    let mut callers = Vec::new();
    let measured = until_interrupted(async {
        figures = match plan {
            Plan::Calls(args, paths) => calls::run(args, &remote, &paths, &mut callers).await?,
            Plan::Crowd(args, paths) => crowd::run(args, &remote, &paths).await?,
            Plan::Bursts(args, paths) => bursts::run(args, &remote, &paths).await?,
            Plan::Replay(args, script) => replay::run(args, &script, &remote).await?,
        };
        Ok(())
    });
    let measured = measured.await;
    let printed = print(figures, json);
    let released = calls::release(callers).await;
    measured.and(released).and(delete_when_free(name, &remote).await).and(printed)
}

fn print(figures: Figures, json: bool) -> Result<(), Failure> {
    if json {
        let figures = figures.into_iter().map(|(key, value)| (key.into(), value.into()));
        return Ok(output::json(&figures.collect::<Map<_, Value>>())?);
    }
    for (key, value) in figures {
        output::line(format_args!("{:32}{}", key.replace('_', " "), significant(value)))?;
    }
    Ok(())
}

/// Deletes the network. That is refused until every lease on it has been released or has run out, so it
/// is tried for half a minute.
async fn delete_when_free(name: String, remote: &Remote) -> Result<(), Failure> {
    for _ in 0..60 {
        if configure::delete(name.clone(), remote, false).await.is_ok() {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
    configure::delete(name, remote, false).await
}
