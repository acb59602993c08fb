//! `override`: changes to a link or a group that undo themselves.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use crate::{
    cli::{
        Failure, Remote, output,
        rows::{self, OverrideRow},
        when::{self, When},
    },
    formats::{quantity, schedule},
    model::{Adjustment, Group, Id, Priority, Subject, Within},
    wire::{pb, write_duration, write_subject},
};

const MAX_LENGTH: Duration = Duration::from_hours(366 * 24);

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Give a link another capacity for a while
    Link {
        /// The link's id
        #[arg(value_parser = Id::new)]
        id: Id,
        /// In the link's own unit, or else the network's. 0 takes it down
        #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
        capacity: String,
        #[command(flatten)]
        occasion: Occasion,
    },
    /// Give a group another cap, weight or priority for a while
    Group {
        /// The group's id
        #[arg(value_parser = Group::parse_id)]
        id: Id,
        #[command(flatten)]
        terms: GroupTerms,
        #[command(flatten)]
        occasion: Occasion,
    },
    /// List the overrides in force
    List,
    /// End an override now
    Clear {
        /// What is overridden
        #[arg(value_parser = ["link", "group"])]
        kind: String,
        /// Its id
        id: String,
    },
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub(in crate::cli) struct GroupTerms {
    /// The limit on the sum of its rates. 0 blocks it, and `unlimited` lifts its cap
    #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
    max_rate: Option<String>,
    /// Its weight against the other members of its parent
    #[arg(long, value_name = "W", allow_negative_numbers = true)]
    weight: Option<f64>,
    /// From -8 to 8
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    priority: Option<i32>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Occasion {
    /// How long it lasts, such as 30m or 2h
    #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
    #[arg(required_unless_present = "until")]
    length: Option<Duration>,
    /// When it ends, such as 18:00 or "2027-01-31 06:00", in this machine's time zone
    #[arg(long, value_name = "TIME", conflicts_with = "length")]
    until: Option<When>,
    /// Why, for whoever looks later
    #[arg(long, value_name = "TEXT", value_parser = Id::new)]
    reason: Option<Id>,
}

impl Command {
    pub async fn run(self, remote: &Remote, json: bool) -> Result<(), Failure> {
        let network_unit =
            async || Ok::<_, Failure>(remote.status(remote.connect().await?).await?.unit);
        match self {
            Self::Link { id, capacity, occasion } => {
                let unit = remote.unit_of_link(&id).await?.unwrap_or(network_unit().await?);
                let capacity = Some(quantity::parse(&capacity, &unit).within("--capacity")?);
                let adjustment = Adjustment { capacity, ..Adjustment::default() };
                adjustment.validate_for_link()?;
                set(Subject::Link(id), adjustment, occasion, remote, json).await
            }
            Self::Group { id, terms: GroupTerms { max_rate, weight, priority }, occasion } => {
                let unit = network_unit().await?;
                let max_rate = max_rate.map(|rate| schedule::parse_cap(&rate, &unit));
                let adjustment = Adjustment {
                    capacity: None,
                    weight,
                    max_rate: max_rate.transpose().within("--max-rate")?,
                    priority: priority.map(Priority::new).transpose().within("--priority")?,
                };
                adjustment.validate_for_group()?;
                set(Subject::Group(id), adjustment, occasion, remote, json).await
            }
            Self::List => {
                let overrides = remote.overrides().await?.into_iter().map(OverrideRow::from);
                let overrides: Vec<_> = overrides.collect();
                Ok(match json {
                    true => output::json(&json!({ "overrides": overrides })),
                    false => rows::print_overrides(&overrides),
                }?)
            }
            Self::Clear { kind, id } => clear(Subject::parse(&kind, &id)?, remote, json).await,
        }
    }
}

async fn set(
    subject: Subject,
    adjustment: Adjustment,
    occasion: Occasion,
    remote: &Remote,
    json: bool,
) -> Result<(), Failure> {
    let (link_id, group_id) = write_subject(&subject);
    let request = pb::SetOverrideRequest {
        network: remote.network(),
        link_id,
        group_id,
        adjustment: Some(adjustment.into()),
        duration: write_duration(occasion.length()?),
        reason: occasion.reason.as_deref().unwrap_or_default().into(),
    };
    let reply = remote.operator().await?.set_override(request).await?.into_inner();
    let row = OverrideRow::from(reply.r#override.unwrap_or_default());
    Ok(if json { output::json(&row) } else { output::line(row) }?)
}

impl Occasion {
    fn length(&self) -> Result<Duration, Failure> {
        let (flag, length) = match self.until {
            Some(until) => {
                let end = until.ahead("--until", &when::zone(None))?;
                ("--until", Timestamp::now().duration_until(end).try_into().ok())
            }
            None => ("--for", self.length),
        };
        length.filter(|length| !length.is_zero() && *length <= MAX_LENGTH).ok_or_else(|| {
            Failure::BadInput(format!(
                "{flag}: an override must end in the future, and within 366 days; minutes are written as in 30m"
            ))
        })
    }
}

async fn clear(subject: Subject, remote: &Remote, json: bool) -> Result<(), Failure> {
    let (link_id, group_id) = write_subject(&subject);
    let request = pb::ClearOverrideRequest { network: remote.network(), link_id, group_id };
    remote.operator().await?.clear_override(request).await?;
    Ok(match json {
        true => output::json(&json!({ "kind": subject.kind(), "id": **subject.id() })),
        false => output::line(format_args!("{subject} is no longer overridden")),
    }?)
}
