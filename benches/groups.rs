//! What groups and priorities cost a live network: a join, and the handover of a link to a higher priority.
//!
//!     cargo bench --bench groups

mod support;

use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::{StreamExt, TryStreamExt, stream};
use shadowprice::client::{Client, Lease, Source};
use support::{Outcome, Server};
use tokio::time::{sleep, timeout_at};

const LEASES: usize = 10_000;
const LINKS: usize = 30;
const GROUPS: usize = 100;
const CONNECTIONS: usize = 20;
const SAMPLES: usize = 60;
/// A newcomer's optimal rate is taken to be its grant after this long.
const SETTLING: Duration = Duration::from_millis(250);
/// A grant within this share of the settled one is within 10% of optimal.
const NEAR: f64 = 0.08;
const LOWER_CLIENTS: usize = 100;

fn group_id(nth: usize) -> String {
    format!("team{}/job{}", nth / 10, nth % 10)
}

/// A source on one to four links of a ring. Half of them are capped near their share.
fn source(rng: &mut Rng, id: String, is_grouped: bool) -> Source {
    let (first, length, group) =
        (rng.usize(..LINKS), rng.usize(1..=4), group_id(rng.usize(..GROUPS)));
    let mut source =
        Source::new(id).path((first..first + length).map(|nth| format!("l{}", nth % LINKS)));
    if rng.bool() {
        source = source.max_rate(2e7 * (0.1 + rng.f64()));
    }
    if is_grouped { source.group(group) } else { source }
}

fn obey(mut lease: Lease) {
    tokio::spawn(async move { while lease.next().await.is_ok() {} });
}

async fn connect(server: &Server, network: &str, count: usize) -> Outcome<Vec<Client>> {
    let connect = async |_| Ok(Client::connect(&server.address).await?.network(network));
    stream::iter(0..count).then(connect).try_collect().await
}

/// Fills a network with leases, and returns one of its clients.
async fn crowd(server: &Server, network: &str, is_grouped: bool) -> Outcome<Client> {
    let links = (0..LINKS).map(|nth| format!("{{ id = 'l{nth}', capacity = '10G' }},"));
    let groups = (0..GROUPS).filter(|_| is_grouped);
    let groups =
        groups.map(|nth| format!("{{ id = '{}', weight = {} }},", group_id(nth), 1 + nth % 4));
    let (links, groups): (String, String) = (links.collect(), groups.collect());
    server.apply(network, &format!("links = [{links}]\ngroups = [{groups}]"))?;

    let (clients, rng) = (connect(server, network, CONNECTIONS).await?, &mut Rng::with_seed(0));
    let registrations = (0..LEASES)
        .map(|nth| clients[nth % CONNECTIONS].register(source(rng, format!("s{nth}"), is_grouped)));
    let leases = stream::iter(registrations).buffer_unordered(1000);
    leases.map_ok(obey).try_collect::<()>().await?;
    Ok(clients[0].clone())
}

/// Registers a source, and returns the time until its grant was near to where it settled, with that rate.
async fn join(client: &Client, source: Source) -> Outcome<(Duration, f64)> {
    let (began, mut grants) = (Instant::now(), Vec::new());
    let mut lease = client.register(source).await?;
    let end = tokio::time::Instant::now() + SETTLING;
    while let Ok(grant) = timeout_at(end, lease.next()).await {
        grants.push((began.elapsed(), grant?.rate));
    }
    lease.release().await;
    sleep(SETTLING / 2).await;
    let settled = grants.last().ok_or("no grant")?.1;
    let near = grants.into_iter().find(|(_, rate)| (rate - settled).abs() <= NEAR * settled);
    Ok((near.ok_or("no grant")?.0, settled))
}

/// The median, the ninth decile and the longest, in milliseconds.
fn spread(mut times: Vec<Duration>) -> [f64; 3] {
    times.sort();
    [times.len() / 2, times.len() * 9 / 10, times.len() - 1]
        .map(|nth| 1e3 * times[nth].as_secs_f64())
}

async fn joins() -> Outcome<()> {
    let server = Server::start()?;
    let clients = [crowd(&server, "flat", false).await?, crowd(&server, "grouped", true).await?];
    sleep(Duration::from_secs(5)).await;
    let mut times = [Vec::new(), Vec::new()];
    for nth in 0..SAMPLES {
        for (which, is_grouped) in [false, true].into_iter().enumerate() {
            let newcomer = source(&mut Rng::with_seed(nth as u64), format!("new{nth}"), is_grouped);
            times[which].push(join(&clients[which], newcomer).await?.0);
        }
    }
    let [flat, grouped] = times.map(spread);
    println!(
        "a join among {LEASES} leases, in ms at the median, the ninth decile and the longest:"
    );
    println!("  flat {flat:.1?}, in {GROUPS} groups {grouped:.1?}");
    println!("  ratio {:.2} and {:.2}", grouped[0] / flat[0], grouped[1] / flat[1]);
    Ok(())
}

async fn handovers() -> Outcome<()> {
    let server = Server::start()?;
    server.apply("default", "links = [{ id = 'a', capacity = '1G' }]")?;
    let clients = connect(&server, "default", LOWER_CLIENTS + 1).await?;
    for (nth, client) in clients[1..].iter().enumerate() {
        obey(client.register(Source::new(format!("s{nth}")).path(["a"])).await?);
    }
    let mut times = Vec::new();
    for nth in 0..SAMPLES {
        let (time, rate) =
            join(&clients[0], Source::new(format!("new{nth}")).path(["a"]).priority(1)).await?;
        assert!(rate > 0.99e9, "the higher priority has only {rate}");
        times.push(time);
    }
    println!(
        "a higher priority takes a link from {LOWER_CLIENTS} clients, in ms: {:.1?}",
        spread(times)
    );
    Ok(())
}

fn main() -> Outcome<()> {
    // Each part has a runtime of its own, whose leases end with it.
    tokio::runtime::Runtime::new()?.block_on(handovers())?;
    tokio::runtime::Runtime::new()?.block_on(joins())
}
