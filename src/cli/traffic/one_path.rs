//! The flags of the commands that pace bytes over one path: `pipe`, `proxy` and `run`.

use super::terms::Terms;
use crate::{
    cli::{Failure, output},
    client::{Client, ErrorKind, Pacer},
};

const PATH_HELP: &str = "Links that the traffic crosses together. Write a comma in an id as \\,";

#[derive(clap::Args)]
#[command(mut_arg("paths", |flag| flag.help(PATH_HELP)), mut_arg("max_paths", |flag| flag.hide(true)))]
#[command(group(clap::ArgGroup::new("who").args(["group", "paths", "from", "id"]).multiple(true).required(true)))]
pub(in crate::cli) struct OnePath {
    /// The source's name [default: the host and the process id]. With no path or group, it is that
    /// of a source in the network file
    #[arg(long)]
    id: Option<String>,
    #[command(flatten)]
    pub(super) terms: Terms,
    /// Show no progress line
    #[arg(long, short)]
    pub(super) quiet: bool,
}

pub(super) fn made_up_id(command: &str) -> String {
    format!("{command}-{}-{}", gethostname::gethostname().display(), std::process::id())
}

impl OnePath {
    pub(super) fn id(&self, command: &str) -> String {
        self.id.clone().unwrap_or_else(|| made_up_id(command))
    }

    pub(super) fn max_rate(&self, unit: &str) -> Result<Option<f64>, Failure> {
        match self.terms.max_rate(unit)? {
            Some(0.0) => Err(Failure::BadInput(
                "--max-rate: 0 would let no byte through; for no limit, leave the flag out".into(),
            )),
            max_rate => Ok(max_rate),
        }
    }

    /// Takes a lease on `terms`, and tells the user if a token has changed them.
    pub(super) async fn pacer(
        &self,
        command: &str,
        id: &str,
        terms: &Terms,
        unit: &str,
        client: &Client,
    ) -> Result<Pacer, Failure> {
        if terms.takes_nothing() {
            let why = "--weight: 0 would let no byte through, unless --min-rate reserves some";
            return Err(Failure::BadInput(why.into()));
        }
        let pacer = match client.pacer(terms.source(id, unit)?).await {
            Err(error) if error.kind() == ErrorKind::Denied && self.id.is_none() => {
                return Err(Failure::Denied(format!(
                    "{error} (this {command} is {id:?}; --id names it)"
                )));
            }
            pacer => pacer?,
        };
        if let Some(news) = terms.overruled(&pacer.grant()?) {
            output::note(format_args!("shadowprice {command}: {news}"));
        }
        Ok(pacer)
    }
}
