//! The flags with which `source` and `pipe` describe their source.

use crate::{
    cli::Failure,
    client::{OnExpiry, Source},
    formats::{parse_utility, quantity},
    model::Within,
};

// A doc comment here would replace the help of both commands.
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
    // An escaped comma is hidden as NUL while the path is split. No id holds a control character.
    path.replace("\\,", "\0").split(',').map(|link| link.trim().replace('\0', ",")).collect()
}
