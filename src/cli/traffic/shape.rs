//! `shape`: has the kernel hold classes of traffic to their grants.

use std::sync::Arc;

use futures_util::future::join_all;

use super::{
    shadow::{ShadowFlag, Shadows, Sink},
    terms::ExpiryFlag,
};
use crate::{
    cli::{Failure, Remote, output, signals::interruption},
    client::{Client, Lease, Source},
    enforcers::shape::{self, Class, Interface, Kernel, Selector, ShapeError},
    model::{Id, unit},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The interface whose outgoing traffic is shaped
    #[arg(long, value_name = "IF")]
    interface: Interface,
    /// A group and some of its traffic: dport:PORT, sport:PORT, dst:NETWORK, uid:N, cgroup:PATH or mark:N.
    /// Repeat it for more. The first that matches decides, and other traffic passes
    #[arg(long = "class", value_name = "GROUP=MATCH", required = true)]
    classes: Vec<Selector>,
    /// What the ids of its sources begin with [default: shape, the host and the interface]
    #[arg(long, value_parser = Id::new)]
    id: Option<Id>,
    /// Replace a qdisc that shadowprice did not make. It is not put back
    #[arg(long)]
    replace: bool,
    /// Print the commands that it would run, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    expiry: ExpiryFlag,
    #[command(flatten)]
    shadow: ShadowFlag,
}

pub(super) async fn run(args: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let Args { interface, classes, id, replace, dry_run, expiry, shadow } = args;
    let classes =
        Class::gather(classes).map_err(|why| Failure::BadInput(format!("--class: {why}")))?;
    if dry_run {
        return Ok(output::line(Kernel::describe(&interface, &classes).trim_end())?);
    }
    let prefix = id.map_or_else(|| default_prefix(&interface), |id| id.to_string());
    let ready = format!("shadowprice shape: shaping {interface}");
    let mut kernel = Kernel::inspect(interface, classes, replace)?;
    let ids: Vec<_> =
        kernel.classes().iter().map(|class| format!("{prefix}-{}", class.group)).collect();
    let sources = (ids.iter().zip(kernel.classes()))
        .map(|(id, class)| Source::new(id).group(&*class.group).on_expiry(expiry.get()));
    let sources: Vec<_> = sources.collect();

    let remote = remote.with_socket_priority(shape::UNSHAPED);
    let (per_byte, client) = (unit::per_byte(&remote.wait_for_unit().await?)?, remote.client()?);
    let interrupted = interruption()?;
    let stop = async {
        output::note(ready);
        interrupted.await
    };
    if shadow.shadow {
        let mut counters = Vec::new();
        for source in sources {
            counters.push(Arc::new(client.shadow(source, Some(per_byte)).await?));
        }
        let shadows = Shadows(ids.into_iter().zip(counters.clone()).collect());
        let result = tokio::select! {
            result = shape::watch(&mut kernel, &counters, stop) => result,
            never = shadows.keep_reviewing(Some(Sink::of(json))) => match never {},
        };
        shadows.finish(Sink::of(json)).await;
        return Ok(result?);
    }
    let mut leases = register_all(&client, sources).await?;
    let result = shape::enforce(&mut kernel, &mut leases, per_byte, stop).await;
    join_all(leases.into_iter().map(Lease::release)).await;
    Ok(result?)
}

/// It is the same after a crash, so that the new leases displace the old. Containers may share a host's name and an
/// interface's, so it also has the number of the network namespace.
fn default_prefix(interface: &Interface) -> String {
    use std::os::unix::fs::MetadataExt;

    let namespace = std::fs::metadata("/proc/self/ns/net").map_or(0, |file| file.ino() & 0xffff);
    format!("shape-{}-{namespace:x}-{interface}", gethostname::gethostname().display())
}

/// If one is refused, the others are released.
async fn register_all(client: &Client, sources: Vec<Source>) -> Result<Vec<Lease>, Failure> {
    let results = join_all(sources.into_iter().map(|source| client.register(source))).await;
    let refusal = results.iter().find_map(|result| result.as_ref().err().cloned());
    let leases = results.into_iter().flatten();
    let Some(refusal) = refusal else { return Ok(leases.collect()) };
    join_all(leases.map(Lease::release)).await;
    Err(refusal.into())
}

impl From<ShapeError> for Failure {
    fn from(error: ShapeError) -> Self {
        match error {
            ShapeError::Usage(message) => Self::BadInput(message),
            ShapeError::Failed(message) => Self::Failed(message),
            ShapeError::Client(error) => Self::failed(error),
        }
    }
}
