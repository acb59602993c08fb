//! Holds many real pacers, each of which sends a burst at random times. It measures how long a burst takes.

use std::time::Duration;

use fastrand::Rng;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, sleep_until, timeout_at},
};

use super::{Figures, Paths, milliseconds, positive_time};
use crate::{
    cli::{Failure, Remote, output},
    client::{self, Pacer, Source},
};

/// The most registrations that are under way at a time.
const AT_ONCE: usize = 10_000;
/// How often each pacer is looked at, to see whether its lease has run out.
const WATCH: Duration = Duration::from_millis(500);
/// How long the bursts that are under way at the end may take to finish.
const LAST_BURSTS: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(super) struct Args {
    /// How many pacers to hold
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    sources: usize,
    /// How many connections to spread them over
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    connections: u16,
    /// The size of a burst, in what the network's unit counts
    #[arg(long, value_name = "N", default_value_t = 8_000_000)]
    size: u64,
    /// The mean pause between the bursts of one source
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = positive_time)]
    pause: Duration,
    /// How long to go on, once all have registered
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = positive_time)]
    duration: Duration,
}

pub(super) async fn run(args: Args, remote: &Remote, paths: &Paths) -> Result<Figures, Failure> {
    let Args { sources, connections, size, pause, duration } = args;
    let clients = (0..connections).map(|_| remote.client()).collect::<Result<Vec<_>, _>>()?;
    let register = |number: usize| {
        let source = Source::new(format!("s{number}")).path(paths.nth(number));
        clients[number % clients.len()].pacer(source)
    };
    let pacers: Vec<_> =
        stream::iter(0..sources).map(register).buffer_unordered(AT_ONCE).try_collect().await?;
    output::note(format_args!(
        "pacing {sources} sources for {}",
        humantime::format_duration(duration)
    ));

    let (end, mut senders) = (Instant::now() + duration, JoinSet::new());
    for (pacer, seed) in pacers.iter().zip(0..) {
        senders.spawn(send(pacer.clone(), size, pause, end, Rng::with_seed(seed)));
    }
    let mut is_lost = vec![false; sources];
    while Instant::now() < end {
        sleep(WATCH).await;
        for (pacer, is_lost) in pacers.iter().zip(&mut is_lost) {
            *is_lost |= !pacer.grant().is_ok_and(|grant| !grant.expired);
        }
    }
    let (mut times, mut unfinished) = (Vec::new(), 0);
    for sent in senders.join_all().await {
        let Sent { times: its_times, is_finished } = sent?;
        times.extend(its_times);
        unfinished += u32::from(!is_finished);
    }
    Ok(vec![
        ("leases_lost", is_lost.into_iter().filter(|&lost| lost).count() as f64),
        ("bursts_per_second", (times.len() as f64 / duration.as_secs_f64()).round()),
        ("bursts_unfinished", unfinished.into()),
        ("burst_median_ms", milliseconds(&mut times, 0.5)),
        ("burst_p99_ms", milliseconds(&mut times, 0.99)),
    ])
}

struct Sent {
    /// How long each burst took.
    times: Vec<Duration>,
    is_finished: bool,
}

async fn send(
    pacer: Pacer,
    size: u64,
    pause: Duration,
    end: Instant,
    mut rng: Rng,
) -> Result<Sent, client::Error> {
    let mut times = Vec::new();
    loop {
        let began = Instant::now() + pause.mul_f64(-(1.0 - rng.f64()).ln());
        if began >= end {
            return Ok(Sent { times, is_finished: true });
        }
        sleep_until(began).await;
        match timeout_at(end + LAST_BURSTS, pacer.acquire(size)).await {
            Ok(acquired) => times.push(acquired.map(|()| began.elapsed())?),
            Err(_) => return Ok(Sent { times, is_finished: false }),
        }
    }
}
