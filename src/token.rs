//! Bearer tokens, and what each allows.

use ring::{digest, rand};
use serde::{Deserialize, Serialize};

use crate::{
    control::Principal,
    model::{Group, Id, Invalid, Priority, Source, Utility},
};

/// How many leases a token for a group may hold on one network, unless it was made with another limit.
pub(crate) const GROUP_LEASES: u32 = 1000;

/// What a token may do. The same names are used by `--role`, in JSON and in the stored rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Role {
    /// Reads everything, and changes nothing
    Viewer,
    /// Holds leases on sources
    Source,
    /// Registers, reports, releases and removes links
    LinkAgent,
    /// Does all of that, and configures networks
    Admin,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Token {
    pub name: String,
    pub role: Role,
    /// The one network that it is for, or `None` if it is for all.
    pub network: Option<String>,
    /// The ids of its sources or links must begin with this.
    pub prefix: String,
    pub max_weight: Option<f64>,
    pub max_floor: Option<f64>,
    /// Its sources are put in this group, or below it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// Its sources may state a priority up to this, even if they inherit a lower one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_priority: Option<i32>,
    /// How many leases it may hold on one network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_leases: Option<u32>,
    /// When it was made, in RFC 3339.
    pub created: String,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Viewer => "viewer",
            Self::Source => "source",
            Self::LinkAgent => "link-agent",
            Self::Admin => "admin",
        }
    }
}

impl Token {
    /// The limits that only a network can check. `name` is the token's.
    pub fn principal(&self, name: Id) -> Result<Principal, Invalid> {
        let max_priority = Priority::parse(self.max_priority)?.unwrap_or(Priority::LOWEST);
        Ok(Principal {
            name,
            group: self.group.as_deref().map(Group::parse_id).transpose()?,
            max_priority: (self.role != Role::Admin).then_some(max_priority),
            max_leases: self.max_leases.map(|most| most as usize),
            max_floors: self.max_floor.filter(|_| self.group.is_some()),
        })
    }

    /// Checks the terms that a client states against the token's caps. The error says what is allowed.
    pub fn check_terms(&self, source: &Source) -> Result<(), String> {
        // A floor holds even if it costs more than the group's budget, so it is a right of its own.
        let max_floor = self.max_floor.or(self.group.as_ref().map(|_| 0.0));
        if let Some(most) = max_floor.filter(|&most| source.min_rate > most) {
            return Err(format!(
                "a min_rate of at most {most}; `token create --max-floor` gives the right to more"
            ));
        }
        // Only `log` is allowed under a cap. The weight of any other utility depends on the unit, so
        // no one number could cap it.
        match (self.max_weight, source.utility.canonical()) {
            (Some(most), Utility::Log { weight, .. }) if weight <= most => Ok(()),
            (Some(most), _) if !source.private => {
                Err(format!("a log utility with a weight of at most {most}"))
            }
            _ => Ok(()),
        }
    }
}

/// Makes a secret of 256 random bits. Its prefix lets a scanner find one that has leaked.
pub(crate) fn new_secret() -> Result<String, &'static str> {
    let bytes = rand::generate::<[u8; 32]>(&rand::SystemRandom::new());
    Ok(format!("sp_{}", hex(&bytes.map_err(|_| "the system gives no random numbers")?.expose())))
}

/// A secret this long cannot be guessed, so its hash needs no salt and need not be slow.
pub(crate) fn hash(secret: &[u8]) -> String {
    hex(digest::digest(&digest::SHA256, secret).as_ref())
}

fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}
