//! `source`: hold a lease, and print each grant.

use serde_json::json;

use super::{Failure, Remote, interruption, output, stdout};
use crate::{
    client::{Grant, Lease, OnExpiry, Source},
    formats::{
        parse_utility,
        quantity::{self, show, significant},
    },
    model::Within,
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The source's name. With no path, it is that of a source in the network file
    #[arg(long)]
    id: String,
    #[command(flatten)]
    terms: Terms,
}

// The flags that `source` and `pipe` share. As a doc comment, this would replace their help.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Terms {
    /// Links that the traffic crosses together; repeat it for several paths. Write a comma in an id as \,
    #[arg(long = "path", value_name = "L1,L2", group = "way")]
    paths: Vec<String>,
    /// Have the server find a path from this node
    #[arg(long, value_name = "NODE", group = "way", requires = "to")]
    from: Option<String>,
    /// ... to this one
    #[arg(long, value_name = "NODE", requires = "from", conflicts_with = "paths")]
    to: Option<String>,
    /// ... or up to this many paths [default: 1]
    #[arg(long, value_name = "N", requires = "from", conflicts_with = "paths")]
    max_paths: Option<u32>,
    /// How much this source counts beside others [default: 1]
    #[arg(long, value_name = "W", requires = "way")]
    weight: Option<f64>,
    /// A kind, or keys as in a network file: 'kind = "alpha_fair", alpha = 2' [default: log]
    #[arg(long, requires = "way")]
    utility: Option<String>,
    /// A rate to reserve on the first path, such as 100M. It is not lent to others while unused
    #[arg(long, value_name = "RATE", requires = "way", allow_hyphen_values = true)]
    min_rate: Option<String>,
    /// The most that the source can use [default: no limit]
    #[arg(long, value_name = "RATE", requires = "way", allow_hyphen_values = true)]
    max_rate: Option<String>,
    /// Keep the utility in this process, and answer the server's prices instead
    #[arg(long, requires = "way")]
    private: bool,
    /// This source's own step size, under primal-dual and inexact-dual
    #[arg(long, requires = "way")]
    step: Option<f64>,
    /// Its own regulariser, under those and regularized-dual
    #[arg(long, requires = "way")]
    regularizer: Option<f64>,
    /// What to do when the lease runs out
    #[arg(long, value_enum, default_value = "stop")]
    on_expiry: Expiry,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Expiry {
    Stop,
    Floor,
    Hold,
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
        result = stdout::while_read(print_grants(&mut lease, &args.id, &unit, json)) => result,
        _ = interrupted => Ok(()),
    };
    lease.release().await;
    result
}

impl Terms {
    pub fn max_rate(&self, unit: &str) -> Result<Option<f64>, Failure> {
        let rate = self.max_rate.as_ref().map(|rate| quantity::parse(rate, unit));
        Ok(rate.transpose().within("--max-rate")?)
    }

    pub fn source(&self, id: &str, unit: &str) -> Result<Source, Failure> {
        let on_expiry = match self.on_expiry {
            Expiry::Stop => OnExpiry::Stop,
            Expiry::Floor => OnExpiry::Floor,
            Expiry::Hold => OnExpiry::Hold,
        };
        let mut source = match self.from.as_ref().zip(self.to.as_ref()) {
            Some((from, to)) => Source::new(id).route(from, to, self.max_paths.unwrap_or(1)),
            None if self.paths.is_empty() => {
                return Ok(Source::standing(id).on_expiry(on_expiry));
            }
            None => Source::new(id),
        };
        for path in &self.paths {
            source = source.path(links_of(path));
        }
        if let Some(rate) = &self.min_rate {
            source = source.min_rate(quantity::parse(rate, unit).within("--min-rate")?);
        }
        source = self.max_rate(unit)?.into_iter().fold(source, Source::max_rate);
        source = self.step.into_iter().fold(source, Source::step);
        source = self.regularizer.into_iter().fold(source, Source::regularizer);
        if self.private {
            source = source.private();
        }
        let utility = parse_utility(self.utility.as_deref().unwrap_or("log"), self.weight, unit);
        Ok(source.utility(utility.within("--utility")?).on_expiry(on_expiry))
    }
}

fn links_of(path: &str) -> Vec<String> {
    // No id holds a control character.
    path.replace("\\,", "\0").split(',').map(|link| link.trim().replace('\0', ",")).collect()
}

/// A grant counts as obeyed once it is printed.
async fn print_grants(lease: &mut Lease, id: &str, unit: &str, json: bool) -> Result<(), Failure> {
    let mut last_line = String::new();
    loop {
        let grant = lease.next().await?;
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
                "raise_pending": grant.raise_pending,
                "blocked": grant.blocked,
                "lending": grant.lending,
                "expired": grant.expired,
            }))?;
        } else if last_line != describe(&grant, unit) {
            last_line = describe(&grant, unit);
            output::line(&last_line)?;
        }
    }
}

fn describe(grant: &Grant, unit: &str) -> String {
    let mut line = format!("rate {}  price {}", show(grant.rate, unit), significant(grant.price));
    if grant.paths.len() > 1 {
        let paths = grant
            .paths
            .iter()
            .map(|path| format!("{} on {}", show(path.rate, unit), path.links.join(",")));
        line += &format!("  ({})", paths.collect::<Vec<_>>().join("; "));
    }
    line + match grant {
        Grant { expired: true, .. } => "  the lease has run out",
        Grant { blocked: true, .. } => "  blocked: no path has room",
        Grant { raise_pending: true, .. } => "  more to come",
        _ => "",
    }
}
