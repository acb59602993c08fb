//! The flags with which commands describe their source.

use std::collections::BTreeMap;

use crate::{
    cli::Failure,
    client::{Grant, OnExpiry, Source},
    formats::{parse_utility, quantity},
    model::{Invalid, Within},
};

// A doc comment here would replace the help of the commands.
#[derive(Clone, clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(group(clap::ArgGroup::new("own").args(["group", "paths", "from"]).multiple(true)))]
pub(super) struct Terms {
    /// The group to be in, such as chat/eval. Its paths, uses and priority hold unless others are given
    #[arg(long, value_name = "GROUP")]
    group: Option<String>,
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
    /// From -8 to 8. It gets only what higher priorities leave [default: its group's, or 0]
    #[arg(long, value_name = "N", requires = "own")]
    priority: Option<i32>,
    /// What one unit of rate takes of a link, such as tokens=400; repeat it for several links [default: its group's, or 1]
    #[arg(long, value_name = "LINK=N", requires = "own")]
    uses: Vec<String>,
    /// How much this source counts beside others, or beside the other members of its group [default: 1]
    #[arg(long, value_name = "W", requires = "own")]
    weight: Option<f64>,
    /// A kind, or keys as in a network file: 'kind = "alpha_fair", alpha = 2' [default: log]
    #[arg(long, requires = "own")]
    utility: Option<String>,
    /// A rate to reserve on the first path, such as 100M. It is not lent to others while unused
    #[arg(long, value_name = "RATE", requires = "own", allow_hyphen_values = true)]
    min_rate: Option<String>,
    /// The most that the source can use [default: no limit]
    #[arg(long, value_name = "RATE", requires = "own", allow_hyphen_values = true)]
    max_rate: Option<String>,
    /// Keep the utility in this process, and answer the server's prices instead
    #[arg(long, requires = "own")]
    private: bool,
    /// This source's own step size, under primal-dual and inexact-dual
    #[arg(long, requires = "own")]
    step: Option<f64>,
    /// Its own regulariser, under those and regularized-dual
    #[arg(long, requires = "own")]
    regularizer: Option<f64>,
    #[command(flatten)]
    expiry: ExpiryFlag,
}

#[derive(Clone, clap::Args)]
pub(super) struct ExpiryFlag {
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

impl ExpiryFlag {
    pub fn get(&self) -> OnExpiry {
        match self.on_expiry {
            Expiry::Stop => OnExpiry::Stop,
            Expiry::Floor => OnExpiry::Floor,
            Expiry::Hold => OnExpiry::Hold,
        }
    }
}

impl Terms {
    pub fn max_rate(&self, unit: &str) -> Result<Option<f64>, Failure> {
        let rate = self.max_rate.as_ref().map(|rate| quantity::parse(rate, unit));
        Ok(rate.transpose().within("--max-rate")?)
    }

    /// A source of weight 0 takes only its floor.
    pub fn takes_nothing(&self) -> bool {
        self.weight == Some(0.0) && self.min_rate.is_none()
    }

    pub fn source(&self, id: &str, unit: &str) -> Result<Source, Failure> {
        let on_expiry = self.expiry.get();
        let mut source = match self.from.as_ref().zip(self.to.as_ref()) {
            Some((from, to)) => Source::new(id).route(from, to, self.max_paths.unwrap_or(1)),
            None if self.paths.is_empty() && self.group.is_none() => {
                return Ok(Source::standing(id).on_expiry(on_expiry));
            }
            None => Source::new(id),
        };
        for path in &self.paths {
            source = source.path(links_of(path));
        }
        source = self.group.iter().fold(source, Source::group);
        source = self.priority.into_iter().fold(source, Source::priority);
        for (link, amount) in read_uses(&self.uses).within("--uses")? {
            source = source.uses(link, amount);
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

    /// The same terms on another path, or in another group. Uses are left out, since they are for the first path.
    pub fn going(&self, path: Option<String>, group: Option<String>) -> Self {
        let (paths, group) = (path.into_iter().collect(), group.or_else(|| self.group.clone()));
        Self {
            paths,
            group,
            from: None,
            to: None,
            max_paths: None,
            uses: Vec::new(),
            ..self.clone()
        }
    }

    /// What to tell the user if a token has given the source another group or other paths than it asked for.
    pub fn overruled(&self, grant: &Grant) -> Option<String> {
        let group = grant.group.as_ref()?;
        let granted = || grant.paths.iter().map(|path| &path.links);
        let asked: Vec<_> = self.paths.iter().map(|path| links_of(path)).collect();
        let is_standing = asked.is_empty() && self.group.is_none() && self.from.is_none();
        let has_other_paths = !asked.is_empty() && !granted().eq(&asked);
        let paths = has_other_paths.then(|| {
            let paths: Vec<_> = granted().map(|links| links.join(",")).collect();
            format!(", on the group's path {}", paths.join(" and "))
        });
        (has_other_paths || !(is_standing || self.group == grant.group)).then(|| {
            format!("the token puts this source in group {group:?}{}", paths.unwrap_or_default())
        })
    }
}

fn read_uses(flags: &[String]) -> Result<BTreeMap<&str, f64>, Invalid> {
    let mut uses = BTreeMap::new();
    for flag in flags {
        let Some((link, amount)) = flag.rsplit_once('=') else {
            return Err(Invalid::new(format!(
                "{flag:?} needs a link and an amount, as in tokens=400"
            )));
        };
        let link = link.trim();
        if uses.insert(link, quantity::parse(amount, "").within(link)?).is_some() {
            return Err(Invalid::new(format!("link {link:?} is named twice")));
        }
    }
    Ok(uses)
}

/// Why a source is blocked. A grant does not say which cause it is.
pub(super) fn why_blocked(grant: &Grant) -> String {
    let group = grant.group.as_ref().map(|group| format!(", group {group:?} has no room"));
    format!(
        "a link is down or has no room{}, or priorities above {} take it all",
        group.unwrap_or_default(),
        grant.priority
    )
}

fn links_of(path: &str) -> Vec<String> {
    // An escaped comma is hidden as NUL while the path is split. No id holds a control character.
    path.replace("\\,", "\0").split(',').map(|link| link.trim().replace('\0', ",")).collect()
}
