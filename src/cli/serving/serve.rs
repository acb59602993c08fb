//! `serve`: runs a server until it is interrupted.

use std::{
    backtrace::{Backtrace, BacktraceStatus},
    net::SocketAddr,
    path::PathBuf,
    time::Duration,
};

use crate::{
    cli::{
        Failure,
        flags::{self, TlsFlags},
        signals::termination,
    },
    client::DEFAULT_ADDRESS,
    model::Id,
    server::{Config, Limits, Server},
};

pub(super) const DEFAULT_LEASE: &str = "10s";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Where to listen; port 0 takes any free one
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = flags::address)]
    listen: SocketAddr,
    #[command(flatten)]
    database: DatabaseFlag,
    /// How long a silent client keeps its rate, from 1s to 1h
    #[arg(long, value_name = "TIME", default_value = DEFAULT_LEASE, value_parser = lease)]
    lease: Duration,
    /// This server's name in the database [default: its host and address]
    #[arg(long, value_name = "NAME", value_parser = Id::new, conflicts_with = "ha")]
    instance: Option<Id>,
    /// Start although the database belongs to another server, which must be gone for good
    #[arg(long)]
    take_over: bool,
    /// Share a Postgres database with other servers, and take over each other's networks
    #[arg(long)]
    ha: bool,
    /// With --ha, how long networks stay reserved for a server that has lost the database, up to 1h
    #[arg(long, value_name = "TIME", default_value = "6m", value_parser = flags::up_to_an_hour, requires = "ha")]
    outage_grace: Duration,
    /// The URL at which the other servers, and clients that can, reach this one [default: that of --listen]
    #[arg(long, value_name = "URL", env = "SHADOWPRICE_ADVERTISE", value_parser = url)]
    advertise: Option<Id>,
    /// Require a token, made with `shadowprice token create`
    #[arg(long)]
    auth: bool,
    #[command(flatten)]
    tls: TlsFlags,
    /// Trust these certificates when forwarding calls to the other servers, in place of the system's
    #[arg(long, value_name = "PEM", requires = "ha")]
    fleet_ca: Option<PathBuf>,
    /// Listen beyond loopback with no authentication, so that anyone can change anything
    #[arg(long, conflicts_with_all = ["auth", "tls_client_ca"])]
    insecure: bool,
    #[command(flatten, next_help_heading = "Limits")]
    limits: Limits,
}

#[derive(clap::Args)]
pub(super) struct DatabaseFlag {
    /// postgres://USER:PASSWORD@HOST/DATABASE, or sqlite:FILE [default: sqlite:shadowprice.db]
    #[arg(long, global = true, value_name = "URL", env = "DATABASE_URL", hide_env_values = true)]
    database_url: Option<String>,
}

impl DatabaseFlag {
    pub fn url(self) -> String {
        self.database_url.filter(|url| !url.is_empty()).unwrap_or("sqlite:shadowprice.db".into())
    }
}

pub(super) async fn run(args: Args) -> Result<(), Failure> {
    let Args { listen, lease, instance, take_over, ha, advertise, insecure, limits, .. } = args;
    let tls = args.tls.files();
    let (database_url, require_tokens) = (args.database.url(), args.auth);
    let config = Config {
        listen,
        database_url,
        instance,
        take_over,
        lease,
        ha,
        outage_grace: args.outage_grace,
        advertise,
        tls,
        fleet_ca: args.fleet_ca,
        require_tokens,
        insecure,
        limits,
    };
    log_panics();
    // Huge pages are seldom given back, and would add about a sixth to a busy server's peak memory.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
    let signal = termination()?;
    let mut interrupted =
        std::pin::pin!(async { tracing::info!("stopping: received {}", signal.await) });
    let server = tokio::select! {
        server = Server::start(config) => server?,
        () = &mut interrupted => return Ok(()),
    };
    Ok(server.run(interrupted).await?)
}

/// Puts panics in the log, where they have a time and the log's format.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let backtrace = Backtrace::capture();
        let backtrace =
            (backtrace.status() == BacktraceStatus::Captured).then(|| backtrace.to_string());
        tracing::error!(backtrace, "{panic}");
    }));
}

pub(super) fn lease(text: &str) -> Result<Duration, String> {
    let lease = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let allowed = Duration::from_secs(1)..=Duration::from_hours(1);
    allowed.contains(&lease).then_some(lease).ok_or_else(|| "must be between 1s and 1h".into())
}

fn url(text: &str) -> Result<Id, String> {
    let text = text.trim_end_matches('/');
    match text.parse::<tonic::transport::Uri>() {
        Ok(url) if matches!(url.scheme_str(), Some("http" | "https")) && url.path() == "/" => {
            Id::new(text).map_err(|invalid| invalid.reason)
        }
        _ => Err("expected http://HOST:PORT or https://HOST:PORT".into()),
    }
}
