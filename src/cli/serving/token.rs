//! `token`: creates, lists and revokes tokens. It opens the server's database directly, so making the first
//! token does not require one.

use std::{path::Path, time::SystemTime};

use serde_json::json;

use super::serve::DatabaseFlag;
use crate::{
    cli::{Failure, Remote, output},
    formats::quantity,
    model::{Group, Id, Priority, Within, number},
    store::{self, Database, StoreError},
    token::{self, Role, Token},
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    database: DatabaseFlag,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token, and print its secret. Without --network it is for every network
    Create(Terms),
    /// List the tokens, whose secrets are not kept
    List,
    /// Delete a token. Servers end its streams within about a second
    Revoke { name: String },
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
struct Terms {
    /// What it is called in lists and in the log of changes
    #[arg(value_parser = Id::new)]
    name: Id,
    #[arg(long, value_enum)]
    role: Role,
    /// How the ids of its sources or links must begin
    #[arg(long, value_parser = Id::new)]
    prefix: Option<Id>,
    /// The highest weight or bid of each source. It rules out declared utilities other than log
    #[arg(long, value_name = "W")]
    max_weight: Option<f64>,
    /// The highest min_rate of each source, in the network's unit, such as 100M. With --group, of all its sources together
    #[arg(long, value_name = "RATE")]
    max_floor: Option<String>,
    /// Put its sources in this group or below it, on the group's paths, and with no floor unless --max-floor allows one
    #[arg(long, value_name = "GROUP", value_parser = Group::parse_id)]
    group: Option<Id>,
    /// Let its sources state a priority up to this, even if they inherit a lower one
    #[arg(long, value_name = "N")]
    max_priority: Option<i32>,
    /// How many leases it may hold on one network [default: 1000 with --group, and otherwise no limit]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_leases: Option<u32>,
}

impl Terms {
    fn token(self, network: Option<String>) -> Result<Token, Failure> {
        let Self { name, role, prefix, max_weight, max_floor, group, max_priority, max_leases } =
            self;
        let has_policy = group.is_some() || max_priority.is_some() || max_leases.is_some();
        if role != Role::Source && (has_policy || max_weight.is_some() || max_floor.is_some()) {
            return Err(Failure::BadInput(
                "--group, --max-weight, --max-floor, --max-priority and --max-leases are for the role source".into(),
            ));
        }
        if matches!(role, Role::Viewer | Role::Admin) && prefix.is_some() {
            return Err(Failure::BadInput(
                "--prefix is for the roles source and link-agent".into(),
            ));
        }
        network.as_deref().map(Id::new).transpose().within("--network")?;
        max_weight.map(number::positive).transpose().within("--max-weight")?;
        max_priority.map(Priority::new).transpose().within("--max-priority")?;
        let max_floor = max_floor.map(|text| {
            quantity::parse(&text, "").and_then(|rate| number::rate(rate).map(|()| rate))
        });
        Ok(Token {
            name: name.to_string(),
            role,
            network,
            prefix: prefix.as_deref().unwrap_or_default().into(),
            max_weight,
            max_floor: max_floor.transpose().within("--max-floor")?,
            max_priority,
            max_leases: max_leases.or(group.as_ref().map(|_| token::GROUP_LEASES)),
            group: group.as_ref().map(Id::to_string),
            created: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        })
    }
}

pub(super) async fn run(
    Args { action, database }: Args,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let url = database.url();
    let place = store::describe(&url);
    let cannot_use = |error: StoreError| Failure::Failed(format!("cannot use {place}: {error}"));
    let file = url.strip_prefix("sqlite:").filter(|file| !file.contains('?'));
    if file.is_some_and(|file| !Path::new(file.strip_prefix("//").unwrap_or(file)).exists())
        && !matches!(action, Action::Create(_))
    {
        return Err(Failure::Failed(format!(
            "{place} does not exist; give the server's --database-url"
        )));
    }
    let database = Database::open(&url).await.map_err(cannot_use)?;
    match action {
        Action::Create(terms) => {
            let (token, secret) = (
                terms.token(remote.network.clone())?,
                token::new_secret().map_err(Failure::failed)?,
            );
            if !database
                .add_token(&token::hash(secret.as_bytes()), &token)
                .await
                .map_err(cannot_use)?
            {
                return Err(Failure::BadInput(format!(
                    "there is already a token {:?}; for a new secret, revoke it first",
                    token.name
                )));
            }
            output::note(format_args!(
                "created {:?} in {place}; its secret cannot be shown again",
                token.name
            ));
            if json {
                output::json(&json!({ "name": token.name, "secret": secret }))
            } else {
                output::line(secret)
            }?;
        }
        Action::List => {
            let tokens =
                database.tokens().await.map_err(cannot_use)?.into_iter().map(|stored| stored.token);
            output::note(format_args!("in {place}"));
            if json {
                output::json(&json!({ "tokens": tokens.collect::<Vec<_>>() }))
            } else {
                print(tokens)
            }?;
        }
        Action::Revoke { name } => match database.remove_token(&name).await.map_err(cannot_use)? {
            true if json => output::json(&json!({ "name": name }))?,
            true => output::note(format_args!("revoked {name:?}")),
            false => {
                return Err(Failure::BadInput(format!("there is no token {name:?} in {place}")));
            }
        },
    }
    database.close().await;
    Ok(())
}

fn print(tokens: impl Iterator<Item = Token>) -> std::io::Result<()> {
    let cap = |cap: Option<f64>| cap.map_or("-".into(), |cap| quantity::short(cap, ""));
    let rows = tokens.map(|token| {
        [
            token.name,
            token.role.name().into(),
            token.network.unwrap_or("(all)".into()),
            token.prefix,
            token.group.unwrap_or("-".into()),
            cap(token.max_weight),
            cap(token.max_floor),
            cap(token.max_priority.map(f64::from)),
            cap(token.max_leases.map(f64::from)),
            token.created,
        ]
    });
    let headings = [
        "TOKEN",
        "ROLE",
        "NETWORK",
        "PREFIX",
        "GROUP",
        "MAX WEIGHT",
        "MAX FLOOR",
        "MAX PRIORITY",
        "MAX LEASES",
        "CREATED",
    ];
    output::table(headings, rows)
}
