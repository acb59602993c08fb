//! Holds many leases with the real client, and keeps replacing the oldest with new ones. It measures how
//! long a newcomer waits for a good grant.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::{
    task::JoinHandle,
    time::{Instant, sleep, sleep_until, timeout_at},
};

use super::{Figures, Paths, milliseconds};
use crate::{
    cli::{Failure, Remote, output},
    client::{Client, Lease, Source},
};

/// A newcomer's optimal rate is taken to be its grant after this long, with no raise pending.
const SETTLING: Duration = Duration::from_secs(2);
/// A grant within this share of the settled one is within 10% of optimal, since the settled one may itself
/// be 2% below its target.
const NEAR: f64 = 0.08;
/// How many registrations are timed, one at a time, before the crowd arrives.
const IDLE_REGISTRATIONS: usize = 200;
/// The most registrations that are under way at a time while the crowd arrives.
const AT_ONCE: usize = 10_000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// How many leases to hold
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    sources: usize,
    /// How many connections to spread them over
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    connections: u16,
    /// The percentage of the sources that is replaced each second
    #[arg(long, value_name = "PERCENT", default_value_t = 1.0, value_parser = percentage)]
    churn: f64,
    /// How long to go on, once all have registered
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = humantime::parse_duration)]
    duration: Duration,
}

fn percentage(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=25.0).contains(share))
        .ok_or("expected a number from 0 to 25")
}

#[derive(Clone, Default)]
struct SharedCounts(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    grants: u64,
    lost: u64,
    refused: u64,
    /// For each newcomer, the time from registering to a grant within 10% of optimal.
    joins: Vec<Duration>,
}

impl SharedCounts {
    fn lock(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The task that holds one lease. Dropping this ends the task, which releases the lease.
struct LeaseTask(JoinHandle<()>);

impl Drop for LeaseTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub(super) async fn run(
    Args { sources, connections, churn, duration }: Args,
    remote: &Remote,
    paths: &Paths,
) -> Result<Figures, Failure> {
    let clients = (0..connections).map(|_| remote.client()).collect::<Result<Vec<_>, _>>()?;
    let newcomer = |number: usize| {
        let source = Source::new(format!("s{number}"))
            .path(paths.nth(number))
            .weight([1.0, 2.0, 4.0, 10.0][number / 7 % 4]);
        (clients[number % clients.len()].clone(), source)
    };
    let mut idle = Vec::new();
    for number in 0..IDLE_REGISTRATIONS {
        let began = Instant::now();
        let (_, source) = newcomer(number);
        let lease = clients[0].register(source).await?;
        idle.push(began.elapsed());
        lease.release().await;
    }

    let (counts, began) = (SharedCounts::default(), Instant::now());
    let arrivals = stream::iter(0..sources).map(newcomer).map(async |(client, source)| {
        let lease = client.register(source).await?;
        Ok::<_, Failure>(LeaseTask(tokio::spawn(obey(lease, counts.clone()))))
    });
    let mut crowd: VecDeque<_> = arrivals.buffer_unordered(AT_ONCE).try_collect().await?;
    let filling = began.elapsed();
    sleep(filling.min(Duration::from_secs(10)).max(SETTLING)).await;
    output::note(format_args!(
        "holding {sources} leases for {}",
        humantime::format_duration(duration)
    ));

    let (grants_before, began, per_second) =
        (counts.lock().grants, Instant::now(), sources as f64 * churn / 100.0);
    for nth in 0..(per_second * duration.as_secs_f64()) as usize {
        sleep_until(began + Duration::from_secs_f64(nth as f64 / per_second)).await;
        let (client, source) = newcomer(sources + nth);
        crowd.pop_front();
        crowd.push_back(LeaseTask(tokio::spawn(join(client, source, counts.clone()))));
    }
    sleep_until(began + duration).await;
    let grants_per_second =
        (counts.lock().grants - grants_before) as f64 / began.elapsed().as_secs_f64();
    sleep(SETTLING).await;

    let Counts { lost, refused, mut joins, .. } = std::mem::take(&mut *counts.lock());
    Ok(vec![
        ("seconds_to_register_all", filling.as_secs_f64()),
        ("leases_lost", lost as f64),
        ("joins_refused", refused as f64),
        ("joins_timed", joins.len() as f64),
        ("grants_per_second", grants_per_second.round()),
        ("idle_registration_ms", milliseconds(&mut idle, 0.5)),
        ("join_median_ms", milliseconds(&mut joins, 0.5)),
        ("join_p99_ms", milliseconds(&mut joins, 0.99)),
    ])
}

async fn join(client: Client, source: Source, counts: SharedCounts) {
    let began = Instant::now();
    let Ok(mut lease) = client.register(source).await else { return counts.lock().refused += 1 };
    let (mut grants, mut is_pending) = (Vec::new(), true);
    loop {
        let patience = if is_pending { 100 * SETTLING } else { SETTLING };
        match timeout_at(began + patience, lease.next()).await {
            Ok(Ok(grant)) if !grant.expired => {
                grants.push((began.elapsed(), grant.rate));
                is_pending = grant.raise_pending;
            }
            Ok(_) => return counts.lock().lost += 1,
            Err(_) => break,
        }
    }
    let settled = grants.last().map_or(0.0, |&(_, rate)| rate);
    counts.lock().joins.extend(
        grants
            .into_iter()
            .find(|(_, rate)| (rate - settled).abs() <= NEAR * settled)
            .map(|(time, _)| time),
    );
    obey(lease, counts).await;
}

async fn obey(mut lease: Lease, counts: SharedCounts) {
    while lease.next().await.is_ok_and(|grant| !grant.expired) {
        counts.lock().grants += 1;
    }
    counts.lock().lost += 1;
}
