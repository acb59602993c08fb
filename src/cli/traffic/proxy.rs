//! `proxy`: relays connections at the granted rate.

use std::{
    net::{IpAddr, SocketAddr, ToSocketAddrs},
    path::PathBuf,
};

use ipnet::IpNet;

use super::{listening, metering::MeteringFlags, shadow::Sink};
use crate::{
    cli::{Failure, Remote, flags, output, signals::interruption},
    enforcers::proxy::{Access, Chain, Destination, Places, Proxy},
};

pub(super) const MAX_CONNECTIONS: u32 = 10_000;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Where to listen; port 0 takes any free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:3128", value_parser = flags::address)]
    listen: SocketAddr,
    /// Relay plain TCP to this one place, in place of speaking HTTP and SOCKS5
    #[arg(long, value_name = "HOST:PORT")]
    forward: Option<Destination>,
    /// Go on through another proxy, such as http://HOST:PORT or socks5://HOST:PORT
    #[arg(long, value_name = "URL")]
    upstream: Option<String>,
    /// Require a login from this file, which has one USER:PASSWORD on each line
    #[arg(long, value_name = "FILE", conflicts_with = "forward")]
    credentials_file: Option<PathBuf>,
    /// Take connections only from this address or network, such as 10.0.0.0/8; repeat it for several
    #[arg(long, value_name = "NETWORK", value_delimiter = ',', value_parser = network)]
    allow: Vec<IpNet>,
    /// The most open connections. Further ones wait
    #[arg(long, value_name = "N", default_value_t = MAX_CONNECTIONS)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_connections: u32,
    #[command(flatten, next_help_heading = "Source")]
    metering: MeteringFlags,
}

pub(super) async fn run(args: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let Args { listen, forward, upstream, credentials_file, allow, max_connections, metering } =
        args;
    if !listening::is_local(listen) && credentials_file.is_none() && allow.is_empty() {
        return Err(Failure::BadInput(format!(
            "--listen {listen}: beyond loopback, anyone could use this proxy. Require a login with \
             --credentials-file, or say who may connect with --allow"
        )));
    }
    if let Some(forward) = forward.as_ref().filter(|forward| leads_back(forward, listen)) {
        return Err(Failure::BadInput(format!("--forward {forward}: that is this proxy itself")));
    }
    let read =
        |path: PathBuf| listening::read_secrets(&path, "USER:PASSWORD", |line| line.contains(':'));
    let access = Access { networks: allow, credentials: credentials_file.map(read).transpose()? };
    let chain = upstream.as_deref().map_or(Ok(Chain::none()), Chain::through);
    let chain = chain.map_err(|why| Failure::BadInput(format!("--upstream: {why}")))?;

    let listener = listening::bind(listen).await?;
    let (address, interrupted) = (listener.local_addr()?, interruption()?);
    let mut metering = metering.start("proxy", true, remote).await?;
    output::note(format_args!("shadowprice proxy: listening on {address}"));
    let (up, down) = (metering.up.clone(), metering.down.clone());
    let proxy = Proxy { forward, chain, access, up, down };
    let result = tokio::select! {
        never = proxy.serve(listener, Places::new(max_connections as usize)) => match never {},
        failure = metering.follow(Some(Sink::of(json))) => Err(failure),
        _ = interrupted => Ok(()),
    };
    metering.finish(Sink::of(json)).await;
    result
}

fn leads_back(forward: &Destination, listen: SocketAddr) -> bool {
    let is_own = |found: SocketAddr| {
        found.ip() == listen.ip() || (listen.ip().is_unspecified() && listening::is_local(found))
    };
    forward.port() == listen.port()
        && (forward.host(), 0).to_socket_addrs().is_ok_and(|mut found| found.any(is_own))
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| "expected an address, or a network such as 10.0.0.0/8")
}
