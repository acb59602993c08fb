//! `demo`: a server, the Abilene backbone, and clients in several groups that come and go over real
//! connections.

use std::{net::SocketAddr, time::Duration};

use fastrand::Rng;
use serde_json::json;
use tokio::{sync::oneshot, task::JoinHandle, time::sleep};

use super::{ABILENE, serve};
use crate::{
    cli::{
        Failure, Remote, configure, flags, output,
        rows::{LinkRow, SourceRow, StatusRow},
        signals::until_interrupted,
    },
    client::{DEFAULT_ADDRESS, Source, connection::Connection},
    formats::{quantity::show, read_network},
    model::Id,
    server::{Config, Server},
    wire::pb::{self, watch_service_client::WatchServiceClient},
};

/// This goes after the backbone's own file.
const GROUPS: &str = r#"
[[groups]]
id = "storage"
weight = 3

[[groups]]
id = "storage/backups"
max_rate = "6G"

[[groups]]
id = "storage/replicas"
weight = 2

[[groups]]
id = "analytics"
weight = 2

[[groups]]
id = "customers"
open = true

[[groups]]
id = "recovery"
priority = 1
max_rate = "4G"
"#;
/// Each kind of client, with its group.
const JOBS: [(&str, &str); 6] = [
    ("backup", "storage/backups"),
    ("sync", "storage/replicas"),
    ("export", "analytics"),
    ("mirror", "customers/acme"),
    ("feed", "customers/zenith"),
    ("restore", "recovery"),
];
/// Clients arrive until there are this many. After that their number wanders between half and twice this.
const USUAL_CLIENTS: usize = 12;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Where to listen, on loopback [default: 127.0.0.1:50051, or any free port if that is taken]
    #[arg(long, value_name = "ADDR", value_parser = flags::address)]
    listen: Option<SocketAddr>,
    /// Stop after this many arrivals and departures [default: run until interrupted]
    #[arg(long, value_name = "N")]
    events: Option<usize>,
}

/// A client with a connection of its own. It releases its lease when `leave` is dropped.
struct DemoClient {
    id: String,
    group: &'static str,
    leave: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

/// An arrival or a departure.
struct Event {
    client: String,
    group: &'static str,
    description: String,
}

struct Demo {
    remote: Remote,
    connection: Connection,
    cities: Vec<Id>,
    clients: Vec<DemoClient>,
    rng: Rng,
}

pub(super) async fn run(args: Args, json: bool) -> Result<(), Failure> {
    let server = start_server(args.listen).await?;
    let address = server.address();
    let mut result = Ok(());
    let play = async { result = until_interrupted(play(address, args.events, json)).await };
    server.run(play).await?;
    result
}

async fn start_server(listen: Option<SocketAddr>) -> Result<Server, Failure> {
    let lease = serve::lease(serve::DEFAULT_LEASE).map_err(Failure::Failed)?;
    let start = |listen| Server::start(Config::new(listen, "sqlite::memory:".into(), lease));
    let usual = flags::address(DEFAULT_ADDRESS).map_err(Failure::Failed)?;
    match start(listen.unwrap_or(usual)).await {
        Err(_) if listen.is_none() => Ok(start(SocketAddr::new(usual.ip(), 0)).await?),
        started => Ok(started?),
    }
}

async fn play(address: SocketAddr, events: Option<usize>, json: bool) -> Result<(), Failure> {
    let remote = Remote::at(address.to_string());
    let network = read_network(&format!("{ABILENE}{GROUPS}")).map_err(Failure::failed)?;
    let mut cities: Vec<_> =
        network.links.iter().filter_map(|link| Some(link.ends.clone()?.0)).collect();
    cities.sort();
    cities.dedup();
    configure::upload(network, &remote, configure::Mode::Apply).await?;
    output::note(format_args!(
        "Sharing the Abilene backbone: {} cities, and 10 Gbit/s each way between neighbours.\n\
         Each line is a gRPC client that arrives or leaves, and that may use up to three routes.\n\
         Clients share by group, and those of `recovery` have priority, up to 4 Gbit/s.\n\
         The dashboard is at http://{address}/\n\
         Stop with Ctrl-C. Meanwhile, in another terminal, try\n\n    \
         shadowprice groups --server {address}\n    \
         shadowprice source --server {address} --id mine --group customers/me --from denver --to atlanta\n",
        cities.len(),
    ));
    if !json {
        output::line(format_args!(
            "{:42}{:16}{:>13}  {:>7}  {:21}  {:>6}  WEIGHT 1 BUYS",
            "CLIENT", "GROUP", "GRANT", "CLIENTS", "GAP", "ROUNDS"
        ))?;
    }

    let connection = remote.connect().await?;
    let mut demo = Demo { remote, connection, cities, clients: Vec::new(), rng: Rng::with_seed(7) };
    for number in 1..=events.unwrap_or(usize::MAX) {
        let present = demo.clients.len();
        let arrives = number <= USUAL_CLIENTS
            || demo.rng.usize(USUAL_CLIENTS / 2..2 * USUAL_CLIENTS) >= present;
        let event = if arrives { demo.arrive(number).await? } else { demo.depart().await };
        demo.report(&event, json).await?;
        sleep(Duration::from_millis(if number < USUAL_CLIENTS { 200 } else { 1000 })).await;
    }
    while !demo.clients.is_empty() {
        demo.depart().await;
    }
    Ok(())
}

impl Demo {
    async fn arrive(&mut self, number: usize) -> Result<Event, Failure> {
        // The first to arrive are one of each kind.
        let (job, group) =
            JOBS[if number <= JOBS.len() { number - 1 } else { self.rng.usize(..JOBS.len()) }];
        let id = format!("{job}-{number}");
        self.rng.shuffle(&mut self.cities);
        let (from, to) = (&*self.cities[0], &*self.cities[1]);
        let source = Source::new(&id).group(group).route(from, to, 3);
        let mut lease = self.remote.client()?.register(source).await?;
        let (leave, mut told) = oneshot::channel();
        let task = tokio::spawn(async move {
            let obey = async { while lease.next().await.is_ok() {} };
            tokio::select! {
                () = obey => {}
                _ = &mut told => {}
            }
            lease.release().await;
        });
        self.clients.push(DemoClient { id: id.clone(), group, leave, task });
        Ok(Event { description: format!("+ {id} {from} > {to}"), client: id, group })
    }

    async fn depart(&mut self) -> Event {
        let DemoClient { id, group, leave, task } =
            self.clients.swap_remove(self.rng.usize(..self.clients.len()));
        drop(leave);
        _ = task.await;
        Event { description: format!("- {id}"), client: id, group }
    }

    /// Waits for the network to settle, as a dashboard would see it, and prints how it did.
    async fn report(&self, event: &Event, json: bool) -> Result<(), Failure> {
        let Event { client: id, group, description } = event;
        let network = || self.remote.network();
        let request = pb::WatchConvergenceRequest { network: network() };
        let mut updates = WatchServiceClient::new(self.connection.clone())
            .watch_convergence(request)
            .await?
            .into_inner();
        let mut operator =
            pb::operator_service_client::OperatorServiceClient::new(self.connection.clone());
        let (status, trace, rate) = loop {
            let Some(update) = updates.message().await? else { return Ok(()) };
            let request = pb::ListSourcesRequest { network: network(), ..Default::default() };
            let sources = operator.list_sources(request).await?.into_inner().sources;
            let source = sources.into_iter().map(SourceRow::from).find(|source| source.id == *id);
            let status = StatusRow::from(update.status.unwrap_or_default());
            let waiting =
                source.iter().flat_map(|source| &source.live).any(|live| live.raise_pending);
            if status.status != "converging" && !waiting {
                break (status, update.trace, source.map(|source| source.rate));
            }
        };
        let request = pb::ListLinksRequest { network: network(), ..Default::default() };
        let mut links: Vec<LinkRow> = operator
            .list_links(request)
            .await?
            .into_inner()
            .links
            .into_iter()
            .map(Into::into)
            .collect();
        if json {
            let gaps: Vec<_> = trace.iter().map(|point| point.gap).collect();
            let (gap, rounds, leases) = (status.gap, status.rounds, status.leases);
            let line = json!({ "id": id, "group": group, "rate": rate, "leases": leases, "gap": gap, "rounds": rounds, "gaps": gaps, "links": links });
            return Ok(output::json(&line)?);
        }
        links.sort_by(|a, b| b.price.total_cmp(&a.price));
        let dearest: Vec<_> = links
            .iter()
            .take(2)
            .map(|link| format!("{} on {}", link.buys(&status.unit), link.id))
            .collect();
        Ok(output::line(format_args!(
            "{description:42}{group:16}{:>13}  {:>7}  {:21}  {:>6}  {}",
            rate.map(|rate| show(rate, &status.unit)).unwrap_or_default(),
            status.leases,
            settling(&trace),
            status.rounds,
            dearest.join(", "),
        ))?)
    }
}

/// Shows how the gap fell: its first and last values, with eight bars between. A full bar is a gap of 1,
/// and each step down is a tenth of that.
fn settling(trace: &[pb::Progress]) -> String {
    const BARS: [char; 8] = ['█', '▇', '▆', '▅', '▄', '▃', '▂', '▁'];
    let gap = |step: usize| {
        trace
            .get(step * trace.len().saturating_sub(1) / 7)
            .map_or(0.0, |point| point.residual.unwrap_or(point.gap()))
    };
    let bars: String =
        (0..8).map(|step| BARS[(-gap(step).log10()).clamp(0.0, 7.0) as usize]).collect();
    format!("{:>5.0e} {bars} {:.0e}", gap(0), gap(7))
}
