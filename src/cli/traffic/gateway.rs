//! `gateway`: answers whether requests may pass.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use serde_json::json;

use super::{listening, one_path::made_up_id, shadow::ShadowFlag, terms::ExpiryFlag};
use crate::{
    cli::{
        Failure, Remote,
        flags::{self, TlsFlags},
        output,
        signals::interruption,
    },
    client::{ShadowCount, Source},
    enforcers::gateway::{self, Entrance, Settings},
    model::{Group, Id, Within},
};

/// The rest of an id has to tell the gateway's sources apart.
const MAX_PREFIX_BYTES: usize = 150;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Where to listen; port 0 takes any free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8081", value_parser = flags::address)]
    listen: SocketAddr,
    /// The group of requests whose own is missing or unknown [default: they are denied]
    #[arg(long, value_name = "GROUP", value_parser = Group::parse_id)]
    default_group: Option<Id>,
    /// How long a request may queue before it is denied
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = flags::up_to_an_hour)]
    max_wait: Duration,
    /// For how long a group may save up its rate
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = flags::up_to_an_hour)]
    burst: Duration,
    /// How long a group keeps its lease with no traffic
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = flags::up_to_an_hour)]
    idle: Duration,
    /// The most groups that have a lease at a time
    #[arg(long, value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_groups: u32,
    /// What the ids of its sources begin with [default: gateway, the host and a random number]
    #[arg(long, value_parser = Id::new)]
    id: Option<Id>,
    #[command(flatten)]
    expiry: ExpiryFlag,
    #[command(flatten)]
    shadow: ShadowFlag,
    /// Require callers to send one of the lines of this file as a bearer token
    #[arg(long, value_name = "FILE")]
    auth_file: Option<PathBuf>,
    #[command(flatten)]
    tls: TlsFlags,
    /// Listen beyond loopback with no authentication, so that anyone can use up any quota
    #[arg(long, conflicts_with_all = ["auth_file", "tls_client_ca"])]
    insecure: bool,
}

pub(super) async fn run(args: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let Args { listen, default_group, max_wait, burst, idle, auth_file, insecure, .. } = args;
    let tls = args.tls.files();
    let is_guarded =
        auth_file.is_some() || tls.as_ref().is_some_and(|files| files.client_ca.is_some());
    if !(listening::is_local(listen) || is_guarded || insecure) {
        return Err(Failure::BadInput(format!(
            "--listen {listen}: beyond loopback, anyone could use up any quota. Require a secret with \
             --auth-file, or certificates with --tls-client-ca; or say --insecure"
        )));
    }
    if auth_file.is_some() && tls.is_none() && !listening::is_local(listen) {
        tracing::warn!("without --tls-cert, secrets cross the network in the clear");
    }
    // Containers may have the same name and the same process id.
    let id = args.id.map_or_else(
        || format!("{}-{:04x}", made_up_id("gateway"), fastrand::u16(..)),
        |id| id.to_string(),
    );
    if id.len() > MAX_PREFIX_BYTES {
        return Err(Failure::BadInput(format!(
            "--id: may be at most {MAX_PREFIX_BYTES} bytes long"
        )));
    }
    let is_secret = |line: &str| line.bytes().all(|byte| byte.is_ascii_graphic());
    let read = |path: PathBuf| {
        listening::read_secrets(&path, "a secret in ASCII, with no spaces", is_secret)
    };
    let secrets = auth_file.map(read).transpose()?;
    let entrance =
        Entrance::new(listening::bind(listen).await?, tls, secrets).map_err(Failure::BadInput)?;

    // Envoy's domain may name other networks, so `default` is asked for only to learn that there is a server.
    let (interrupted, client) = (interruption()?, remote.client()?);
    match remote.network {
        Some(_) => drop(remote.wait_for_unit().await?),
        None => remote.servers()?.greet().await?,
    }
    if let Some(group) = &default_group
        && let Err(error) = client.shadow(Source::new(&id).group(&**group), None).await
    {
        tracing::warn!(
            "--default-group cannot be used on network {:?} just now: {error}",
            remote.network()
        );
    }
    let is_shadow = args.shadow.shadow;
    let settings = Settings {
        id,
        network: Id::new(&remote.network()).within("--network")?,
        default_group,
        max_groups: args.max_groups as usize,
        max_wait,
        burst,
        idle,
        on_expiry: args.expiry.get(),
        is_shadow,
    };
    output::note(format_args!("shadowprice gateway: listening on {}", entrance.address()?));
    let ShadowCount { passed, held_back } =
        gateway::run(entrance, client, settings, interrupted).await;
    let (passed, held_back) = (passed as u64, held_back.round() as u64);
    Ok(match (is_shadow, json) {
        (false, _) => Ok(()),
        (true, true) => output::json(&json!({ "passed": passed, "held_back": held_back })),
        (true, false) => {
            let passed = output::count(passed, "request");
            output::line(format_args!(
                "{passed} passed, of which {held_back} would have been denied"
            ))
        }
    }?)
}
