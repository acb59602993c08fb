//! The fleet as the database showed it at one moment.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use super::{MemberId, TERM};
use crate::model::Id;

#[derive(Clone, Default)]
pub(crate) struct Directory {
    pub networks: BTreeMap<Id, Placement>,
    /// The servers that take part in promises. Those of release 0.1.0 do not.
    pub members: BTreeMap<MemberId, Member>,
    /// The URLs of the servers that have run in the last hour, and so may well run again. Those heard
    /// from last come first.
    pub servers: Vec<String>,
    /// Those of them that are still renewing.
    pub living_servers: BTreeSet<String>,
}

/// The row that says who owns a network.
#[derive(Clone, Debug)]
pub(crate) struct Placement {
    /// It changes with every write to the row.
    pub version: u64,
    pub lease: Lease,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Lease {
    /// It has not run out. `member` is the owner, if that is a member and has renewed the lease.
    Current {
        url: String,
        member: Option<MemberId>,
    },
    Expired,
    /// Its last owner has given it up.
    Released,
}

/// What a member wrote in its last renewal.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub url: String,
    /// The number of that renewal.
    pub renewal: u64,
    /// How long ago it was.
    pub silence: Duration,
    /// The members that may claim its networks while they are reserved.
    pub guarantors: BTreeSet<MemberId>,
    /// Its process is known to have ended.
    pub has_ended: bool,
}

impl Member {
    pub fn is_living(&self) -> bool {
        self.silence < TERM
    }
}

impl Directory {
    /// The URL of the network's owner, unless it has none that is still renewing.
    pub fn owner_of(&self, network: &Id) -> Option<&str> {
        let Lease::Current { url, member } = &self.networks.get(network)?.lease else {
            return None;
        };
        let owner = member.and_then(|member| self.members.get(&member));
        owner.is_none_or(Member::is_living).then_some(url)
    }

    /// The URL of a living server that is not a member, and so makes no promises.
    pub fn outsider(&self) -> Option<&str> {
        let is_member =
            |url: &str| self.members.values().any(|member| member.is_living() && member.url == url);
        self.living_servers.iter().map(String::as_str).find(|url| !is_member(url))
    }

    /// The most networks that a server has when they are spread evenly.
    pub fn share(&self) -> usize {
        self.networks.len().div_ceil(self.living_servers.len().max(1))
    }
}
