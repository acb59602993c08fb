//! Deciding whether a change may be made, and which rows it takes. Nothing here changes memory.

use std::sync::Arc;

use super::{
    Batch, Controller, Difference, Edit, HolderRecord, Key, LinkRecord, Refusal, Resource,
    Settings, SourceRecord,
};
use crate::{
    algorithm::{Algorithm, Supply},
    model::{Id, Invalid, Link, Network, Router, Source, Within, did_you_mean},
    protocol::{Claim, Registration},
};

/// Something that must be stored before it is acknowledged.
#[derive(Debug)]
pub(crate) enum Change {
    /// With the name of the client's token.
    Register(Registration, Option<Id>),
    RegisterLink {
        link: Link,
        agent: Id,
    },
    ReleaseLink {
        link: Id,
        agent: Id,
    },
    RemoveLink(Id),
    SetMethod(Algorithm),
    Apply(Network),
}

const MAX_LINKS: usize = 1_000_000;

impl Change {
    /// The rows that a registration depends on. Other changes depend on all.
    fn claims(&self) -> Option<Vec<Key>> {
        match self {
            Self::Register(Registration { lease, claim, .. }, _) => {
                Some(vec![Key::Holder(lease.clone()), Key::Source(claim.source_id().clone())])
            }
            Self::RegisterLink { link, .. } => Some(vec![Key::Link(link.id.clone())]),
            Self::ReleaseLink { link, .. } => Some(vec![Key::Link(link.clone())]),
            _ => None,
        }
    }
}

impl Batch {
    /// Whether the change can share a transaction with those already planned.
    pub fn admits(&self, change: &Change) -> bool {
        !self.closed
            && match change.claims() {
                Some(keys) => !keys.iter().any(|key| self.claimed.contains(key)),
                None => self.claimed.is_empty(),
            }
    }
}

impl Controller {
    /// Whether the change would add a lease.
    pub fn is_newcomer(&self, change: &Change) -> bool {
        matches!(change, Change::Register(registration, _) if !self.holders.contains_key(&registration.lease))
    }

    /// Adds a change that the batch admits. A refused one leaves the batch as it was.
    pub fn plan(&mut self, batch: &mut Batch, change: &Change) -> Result<Difference, Refusal> {
        let mut difference = Difference::default();
        let rows = match change {
            Change::Register(registration, principal) => {
                self.plan_registration(batch, registration, principal.as_ref())?
            }
            Change::RegisterLink { link, .. }
                if self.ledger.accounts.len() >= MAX_LINKS
                    && self.ledger.link(&link.id).is_none() =>
            {
                return Err(Refusal::TooManyLinks(MAX_LINKS));
            }
            Change::Apply(network) if network.links.len() > MAX_LINKS => {
                return Err(Refusal::TooManyLinks(MAX_LINKS));
            }
            Change::RegisterLink { link, agent } => self.plan_agent(link, agent),
            Change::ReleaseLink { link, agent } => self.plan_release(link, agent),
            Change::RemoveLink(id) => self.plan_removal(id)?,
            Change::SetMethod(algorithm) => {
                algorithm.check(self.sources.values().map(|entry| &*entry.terms.source))?;
                vec![Edit::Settings(Arc::new(Settings {
                    algorithm: algorithm.clone(),
                    ..(*self.settings).clone()
                }))]
            }
            Change::Apply(network) => self.plan_apply(network, &mut difference)?,
        };
        if !matches!(change, Change::Register(..)) {
            difference.alterations = self.alterations(&rows);
        }
        batch.planned.extend(rows);
        match change.claims() {
            Some(keys) => batch.claimed.extend(keys),
            None => batch.closed = true,
        }
        Ok(difference)
    }

    fn plan_registration(
        &mut self,
        batch: &mut Batch,
        Registration { lease, sequence, claim, only_if_vacant }: &Registration,
        principal: Option<&Id>,
    ) -> Result<Vec<Edit>, Refusal> {
        let id = claim.source_id();
        let current = self.sources.get(id).map(|entry| entry.record());
        let mut affected = current.iter().flat_map(|record| &record.holder).chain([lease]);
        affected.try_for_each(|lease| self.check_principal(lease, principal))?;
        if let Some(holder) = self.holders.get(lease) {
            if holder.source != *id {
                return Err(Invalid::at("lease_id", "is in use for another source").into());
            }
            self.check_current(lease)?;
            if *sequence < holder.terms_sequence {
                return Ok(Vec::new());
            }
        } else if self.ended.contains(lease) {
            return Err(Refusal::NoLease);
        } else if *only_if_vacant && current.as_ref().is_some_and(|source| source.holder.is_some())
        {
            return Err(Refusal::Displaced { kind: Resource::Source, id: id.clone() });
        }

        let standing = current.as_ref().is_some_and(|record| record.standing);
        let holds_it = self.holders.contains_key(lease);
        let source = match (claim, &current) {
            (Claim::Standing(_), Some(record)) if standing || holds_it => record.source.clone(),
            (Claim::Standing(_), _) => return Err(self.no_standing_source(id)),
            (Claim::Own(_), _) if standing => return Err(Refusal::Standing(id.clone())),
            (Claim::Own(source), _) => {
                let source = self.route(source.clone()).within("source")?;
                self.settings.algorithm.check([&source]).within("source")?;
                self.reserve_floor(batch, &source, current.as_ref().map(|record| &*record.source))?;
                Arc::new(source)
            }
        };

        let holder = match self.holders.get(lease) {
            Some(holder) => holder.record(&source.paths),
            None => HolderRecord {
                source: id.clone(),
                principal: principal.cloned(),
                term: self.term,
                paths: source.paths.clone(),
            },
        };
        let record = SourceRecord { source, standing, holder: Some(lease.clone()) };
        if current.as_ref() == Some(&record) {
            return Ok(Vec::new());
        }
        Ok(vec![Edit::Holder(lease.clone(), Some(holder)), Edit::Source(id.clone(), Some(record))])
    }

    fn no_standing_source(&self, id: &Id) -> Refusal {
        let standing = self.sources.values().filter(|entry| entry.standing);
        let hint = match did_you_mean(id, standing.map(|entry| &*entry.terms.source.id)) {
            hint if hint.is_empty() => "; to register a new source, give its paths".into(),
            hint => hint,
        };
        Refusal::NotFound { kind: Resource::StandingSource, id: id.clone(), hint }
    }

    /// Validates a source against the network, and finds its paths if it names end nodes.
    fn route(&mut self, mut source: Source) -> Result<Source, Invalid> {
        source.validate()?;
        if source.ends.is_some() {
            self.router
                .get_or_insert_with(|| Router::new(self.ledger.links()))
                .route(&mut source)?;
        }
        let known = self.ledger.links().map(|link| &link.id);
        source.validate_links(|id| self.ledger.link(id).is_some(), known)?;
        Ok(source)
    }

    /// A floor that a capacity cut has made unfit may be kept, but not raised.
    fn reserve_floor(
        &self,
        batch: &mut Batch,
        new: &Source,
        old: Option<&Source>,
    ) -> Result<(), Refusal> {
        let mut raises = Vec::new();
        for account in new.floor_links().iter().filter_map(|link| self.ledger.accounts.get(link)) {
            let old = old.filter(|old| old.floor_links().contains(&account.id));
            let raise = new.min_rate - old.map_or(0.0, |old| old.min_rate);
            if raise > 0.0 {
                let planned = batch.floors.get(&account.id).unwrap_or(&0.0) + raise;
                check_floors(&account.id, account.floors.get() + planned, account.capacity())?;
                raises.push((account.id.clone(), planned));
            }
        }
        batch.floors.extend(raises);
        Ok(())
    }

    /// An agent knows its link's capacity. Of the rest, it replaces only what it gives.
    fn plan_agent(&self, link: &Link, agent: &Id) -> Vec<Edit> {
        let mut link = link.clone();
        if let Some(known) = self.ledger.link(&link.id) {
            link.ends = link.ends.or_else(|| known.ends.clone());
            if link.congestion_cost == 0.0 {
                link.congestion_cost = known.congestion_cost;
            }
        }
        let record = LinkRecord { link, agent: Some(agent.clone()), released: false };
        vec![Edit::Link(record.link.id.clone(), Some(record))]
    }

    /// An agent that has been displaced has nothing to release.
    fn plan_release(&self, id: &Id, agent: &Id) -> Vec<Edit> {
        let held = self.link_record(id).filter(|record| record.agent.as_ref() == Some(agent));
        let released = held.map(|record| LinkRecord { released: true, ..record });
        Vec::from_iter(released.map(|record| Edit::Link(id.clone(), Some(record))))
    }

    fn plan_removal(&self, id: &Id) -> Result<Vec<Edit>, Refusal> {
        let mut sources = self.sources.values().map(|entry| &entry.terms.source);
        match sources.find(|source| source.paths.iter().flatten().any(|link| link == id)) {
            Some(user) => Err(Refusal::LinkInUse { link: id.clone(), user: user.id.clone() }),
            None => Ok(vec![Edit::Link(id.clone(), None)]),
        }
    }

    /// Checks that no client would be left holding a rate that nobody accounts for.
    pub fn check_deletion(&self) -> Result<(), Refusal> {
        let first = self.holders.values().map(|holder| &holder.source).min();
        first.map_or(Ok(()), |source| Err(Refusal::Leased(source.clone())))
    }
}

pub(super) fn check_floors(link: &Id, floors: f64, capacity: f64) -> Result<(), Refusal> {
    if (Supply { capacity, ..Supply::default() }).holds(floors) {
        return Ok(());
    }
    Err(Refusal::FloorDoesNotFit { link: link.clone(), floors, capacity })
}
