//! `source`: hold a lease, and print each grant.

use serde_json::json;

use super::terms::{Terms, why_blocked};
use crate::{
    cli::{Failure, Remote, output, signals::interruption, stdout},
    client::{Grant, Lease},
    formats::quantity::{describe_price, show},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The source's name. With no path or group, it is that of a source in the network file
    #[arg(long)]
    id: String,
    #[command(flatten)]
    terms: Terms,
}

pub(super) async fn run(args: Args, remote: &Remote, json: bool) -> Result<(), Failure> {
    let unit = remote.wait_for_unit().await?;
    if args.terms.max_rate(&unit)? == Some(0.0) {
        output::note(
            "warning: --max-rate 0 asks for no rate at all; for no limit, leave the flag out",
        );
    }
    let client = remote.client()?;
    let interrupted = interruption()?;
    let mut lease = client.register(args.terms.source(&args.id, &unit)?).await?;
    let result = tokio::select! {
        result = stdout::while_read(print_grants(&mut lease, &args, &unit, json)) => result,
        _ = interrupted => Ok(()),
    };
    lease.release().await;
    result
}

/// A grant counts as obeyed once it is printed.
async fn print_grants(
    lease: &mut Lease,
    Args { id, terms }: &Args,
    unit: &str,
    json: bool,
) -> Result<(), Failure> {
    let mut last_line = String::new();
    let mut grant = lease.next().await?;
    terms.overruled(&grant).into_iter().for_each(output::note);
    loop {
        if json {
            output::json(&json!({
                "id": id,
                "revision": grant.revision,
                "rate": grant.rate,
                "price": grant.price,
                "floor": grant.floor,
                "paths": grant.paths.iter().map(|path| &path.links).collect::<Vec<_>>(),
                "path_rates": grant.paths.iter().map(|path| path.rate).collect::<Vec<_>>(),
                "path_prices": grant.paths.iter().map(|path| path.price).collect::<Vec<_>>(),
                "path_uses": grant.paths.iter().map(|path| &path.uses).collect::<Vec<_>>(),
                "group": grant.group,
                "priority": grant.priority,
                "raise_pending": grant.raise_pending,
                "blocked": grant.blocked,
                "lending": grant.lending,
                "expired": grant.expired,
            }))?;
        } else if last_line != describe(&grant, unit) {
            last_line = describe(&grant, unit);
            output::line(&last_line)?;
        }
        grant = lease.next().await?;
    }
}

fn describe(grant: &Grant, unit: &str) -> String {
    let mut line = format!(
        "rate {}, on a path that {}",
        show(grant.rate, unit),
        describe_price(grant.price, unit)
    );
    if grant.paths.len() > 1 {
        let paths = grant
            .paths
            .iter()
            .map(|path| format!("{} on {}", show(path.rate, unit), path.links.join(",")));
        line += &format!("  ({})", paths.collect::<Vec<_>>().join("; "));
    }
    match grant {
        Grant { expired: true, .. } => line + "  the lease has run out",
        Grant { blocked: true, .. } => format!("{line}  blocked: {}", why_blocked(grant)),
        Grant { raise_pending: true, .. } => line + "  more to come",
        _ => line,
    }
}
