//! The fleet's tables in memory. Each method does what the statement of that name does in Postgres.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    model::Id,
    ownership::{Claim, Directory, Epoch, Lease, Member, MemberId, Placement, Renewal, TERM},
    protocol::Time,
};

pub struct Database {
    ownerships: BTreeMap<Id, Ownership>,
    members: BTreeMap<MemberId, Renewed>,
    /// When each server's row expires.
    servers: BTreeMap<String, Time>,
    last_epoch: Epoch,
}

#[derive(Default)]
struct Ownership {
    epoch: Epoch,
    server: String,
    /// Zero if it was released.
    expires: Time,
    version: u64,
}

struct Renewed {
    url: String,
    renewal: Renewal,
    at: Time,
}

/// Who sends a statement.
#[derive(Clone)]
pub struct Caller {
    pub url: String,
    /// `None` for a server of release 0.1.0.
    pub member: Option<MemberId>,
}

impl Database {
    pub fn new(networks: usize) -> Self {
        let names = (0..networks).map(|nth| Id::new(&format!("n{nth}")).unwrap());
        Self {
            ownerships: names.map(|name| (name, Ownership::default())).collect(),
            members: BTreeMap::new(),
            servers: BTreeMap::new(),
            last_epoch: 0,
        }
    }

    pub fn renew(&mut self, caller: &Caller, renewal: Renewal, now: Time) -> BTreeSet<Epoch> {
        let stored = caller.member.and_then(|member| self.members.get(&member));
        if stored.is_some_and(|stored| stored.renewal.number >= renewal.number) {
            return BTreeSet::new();
        }
        self.servers.insert(caller.url.clone(), now + TERM);
        let mut extended = BTreeSet::new();
        for row in self.ownerships.values_mut() {
            if renewal.epochs.contains(&row.epoch) && !row.expires.is_zero() {
                (row.expires, row.version) = (now + renewal.length, row.version + 1);
                extended.insert(row.epoch);
            }
        }
        if let Some(member) = caller.member {
            self.members.insert(member, Renewed { url: caller.url.clone(), renewal, at: now });
        }
        extended
    }

    pub fn directory(&self, caller: &Caller, now: Time) -> Directory {
        let members = || self.members.iter().filter(|_| caller.member.is_some());
        let place = |row: &Ownership| {
            let holder = members().find(|(_, stored)| stored.renewal.held.contains(&row.epoch));
            let lease = match row.expires {
                Time::ZERO => Lease::Released,
                expires if expires <= now => Lease::Expired,
                _ => Lease::Current { url: row.server.clone(), member: holder.map(|(id, _)| *id) },
            };
            Placement { version: row.version, lease }
        };
        let describe = |Renewed { url, renewal, at }: &Renewed| Member {
            url: url.clone(),
            renewal: renewal.number,
            silence: now - *at,
            guarantors: renewal.guarantors.clone(),
            has_ended: false,
        };
        let living = self.servers.iter().filter(|(_, expires)| **expires > now);
        Directory {
            networks: self
                .ownerships
                .iter()
                .map(|(name, row)| (name.clone(), place(row)))
                .collect(),
            members: members().map(|(id, stored)| (*id, describe(stored))).collect(),
            servers: self.servers.keys().cloned().collect(),
            living_servers: living.map(|(url, _)| url.clone()).collect(),
        }
    }

    pub fn acquire(&mut self, caller: &Caller, claims: Vec<Claim>, now: Time) -> Vec<(Id, Epoch)> {
        let mut acquired = Vec::new();
        for Claim { network, version } in claims {
            let row = self.ownerships.get_mut(&network).unwrap();
            // Release 0.1.0 goes by the expiry alone.
            if if caller.member.is_some() { row.version == version } else { row.expires <= now } {
                self.last_epoch += 1;
                *row = Ownership {
                    epoch: self.last_epoch,
                    server: caller.url.clone(),
                    expires: now + TERM,
                    version: row.version + 1,
                };
                acquired.push((network, row.epoch));
            }
        }
        acquired
    }

    pub fn release(&mut self, epochs: &[Epoch]) {
        for row in self.ownerships.values_mut().filter(|row| epochs.contains(&row.epoch)) {
            (row.expires, row.version) = (Time::ZERO, row.version + 1);
        }
    }
}
