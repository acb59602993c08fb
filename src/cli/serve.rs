//! `serve`: the operator.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    time::Duration,
};

use super::{Failure, interruption, remote::DEFAULT_ADDRESS};
use crate::{
    model::Id,
    server::{Config, Server},
};

pub(super) const DEFAULT_LEASE: &str = "10s";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where to listen, on loopback; port 0 takes any free one
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = address)]
    listen: SocketAddr,
    /// postgres://USER:PASSWORD@HOST/DATABASE, or sqlite:FILE [default: sqlite:shadowprice.db]
    #[arg(long, value_name = "URL", env = "DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
    /// How long a silent client keeps its rate, from 1s to 1h
    #[arg(long, value_name = "TIME", default_value = DEFAULT_LEASE, value_parser = lease)]
    lease: Duration,
    /// This server's name in the database [default: its host and address]
    #[arg(long, value_name = "NAME", value_parser = Id::new)]
    instance: Option<Id>,
    /// Start although the database belongs to another server, which must be gone for good
    #[arg(long)]
    take_over: bool,
}

pub(super) async fn run(
    Args { listen, database_url, lease, instance, take_over }: Args,
) -> Result<(), Failure> {
    let database_url =
        database_url.filter(|url| !url.is_empty()).unwrap_or("sqlite:shadowprice.db".into());
    let mut interrupted = std::pin::pin!(interruption()?);
    let server = tokio::select! {
        server = Server::start(Config { listen, database_url, instance, take_over, lease }) => server?,
        _ = &mut interrupted => return Ok(()),
    };
    Ok(server.run(async { _ = interrupted.await }).await?)
}

pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map_err(|error| format!("expected host:port ({error})"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "this host has no address".into())
}

pub(super) fn lease(text: &str) -> Result<Duration, String> {
    let lease = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let allowed = Duration::from_secs(1)..=Duration::from_hours(1);
    allowed.contains(&lease).then_some(lease).ok_or_else(|| "must be between 1s and 1h".into())
}
