//! The rows that make a network match a file, while its clients carry on.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use super::{
    Alteration, Controller, Edit, LinkRecord, Refusal, Resource, Settings, SourceRecord,
    plan::check_floors,
};
use crate::{
    algorithm::Algorithm,
    model::{Id, Link, Network, Router, Source, unit},
};

/// What applying a file changes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Difference {
    pub links: Tally,
    pub sources: Tally,
    pub alterations: Vec<Alteration>,
    /// Where the network will not be as the file says.
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub added: u64,
    pub changed: u64,
    pub removed: u64,
}

const MAX_WARNINGS: usize = 20;

impl Controller {
    pub(super) fn plan_apply(
        &self,
        network: &Network,
        difference: &mut Difference,
    ) -> Result<Vec<Edit>, Refusal> {
        self.check_unit(&network.unit)?;
        let in_file: HashSet<_> = network.sources.iter().map(|source| &source.id).collect();
        let others =
            self.sources.values().filter(|entry| !in_file.contains(&entry.terms.source.id));
        let (leased, dropped): (Vec<_>, Vec<_>) = others.partition(|entry| entry.holder.is_some());
        let leased: Vec<_> = leased.into_iter().map(|entry| &entry.terms.source).collect();

        let links = self.links_to_keep(network, &leased, &mut difference.warnings)?;
        let leased = self.rerouted(&leased, &links)?;
        self.check_floors_after(&links, network.sources.iter().chain(&leased))?;

        let algorithm = Algorithm::live(&network.method)?;
        algorithm.check(network.sources.iter().chain(&leased).map(|source| &**source))?;

        let mut rows = Vec::from_iter(self.settings_row(network, algorithm));
        for (id, record) in &links {
            let old = self.link_record(id);
            if difference.links.count(old.as_ref(), record) {
                rows.push(Edit::Link(id.clone(), Some(record.clone())));
            }
        }
        let standing = network.sources.iter().map(|source| (source, true));
        for (source, standing) in standing.chain(leased.iter().map(|source| (source, false))) {
            self.source_rows(source, standing, &mut rows, &mut difference.sources);
        }
        for entry in dropped {
            difference.sources.removed += 1;
            rows.push(Edit::Source(entry.terms.source.id.clone(), None));
        }
        for link in self.ledger.links().filter(|link| !links.contains_key(&link.id)) {
            difference.links.removed += 1;
            rows.push(Edit::Link(link.id.clone(), None));
        }
        if difference.warnings.len() > MAX_WARNINGS {
            let more = difference.warnings.split_off(MAX_WARNINGS).len();
            difference.warnings.push(format!("and {more} more"));
        }
        Ok(rows)
    }

    /// The file's links, and those of agents. A live agent knows its capacity better than a file.
    fn links_to_keep(
        &self,
        network: &Network,
        leased: &[&Arc<Source>],
        warnings: &mut Vec<String>,
    ) -> Result<BTreeMap<Id, LinkRecord>, Refusal> {
        let record = |link: &Link| {
            (link.id.clone(), LinkRecord { link: link.clone(), agent: None, released: false })
        };
        let mut links: BTreeMap<_, _> = network.links.iter().map(record).collect();
        for account in self.ledger.accounts.values() {
            let Some(live) = self.link_record(&account.id).filter(|_| account.has_live_agent())
            else {
                continue;
            };
            let (id, capacity) = (&account.id, live.link.capacity);
            if !links.contains_key(id) {
                warnings.push(format!(
                    "link {id:?} is not in the file, and stays while its agent is heard from"
                ));
            }
            let record = links.entry(id.clone()).or_insert_with(|| live.clone());
            if record.link.capacity != capacity {
                warnings.push(format!(
                    "link {id:?} keeps its agent's capacity of {capacity}, until that agent exits or has been silent for a lease"
                ));
            }
            (record.link.capacity, record.agent) = (capacity, live.agent);
        }
        for source in leased.iter().filter(|source| source.ends.is_none()) {
            for link in source.paths.iter().flatten() {
                if !links.contains_key(link) {
                    let of_agent = self.link_record(link).filter(|record| record.agent.is_some());
                    let in_use =
                        || Refusal::LinkInUse { link: link.clone(), user: source.id.clone() };
                    links.insert(link.clone(), of_agent.ok_or_else(in_use)?);
                }
            }
        }
        Ok(links)
    }

    fn rerouted(
        &self,
        leased: &[&Arc<Source>],
        links: &BTreeMap<Id, LinkRecord>,
    ) -> Result<Vec<Arc<Source>>, Refusal> {
        let links = || links.values().map(|record| &record.link);
        let mut router = (!links().eq(self.ledger.links())).then(|| Router::new(links()));
        let reroute = |&source: &&Arc<Source>| match &mut router {
            Some(router) if source.ends.is_some() => {
                let mut source = source.as_written();
                match router.route(&mut source) {
                    Ok(()) => Ok(Arc::new(source)),
                    Err(invalid) => {
                        Err(Refusal::Stranded { id: source.id, reason: invalid.reason })
                    }
                }
            }
            _ => Ok(source.clone()),
        };
        leased.iter().map(reroute).collect()
    }

    /// A file may cut a capacity below the floors on it, as an outage would. It may not add to
    /// floors that do not fit.
    fn check_floors_after<'a>(
        &self,
        links: &BTreeMap<Id, LinkRecord>,
        sources: impl Iterator<Item = &'a Arc<Source>>,
    ) -> Result<(), Refusal> {
        let mut floors = BTreeMap::<&Id, f64>::new();
        for source in sources {
            source
                .floor_links()
                .iter()
                .for_each(|l| *floors.entry(l).or_default() += source.min_rate);
        }
        floors.into_iter().try_for_each(|(link, floors)| {
            let before = self.ledger.accounts.get(link).map_or(0.0, |account| account.floors.get());
            check_floors(link, floors, before).or(check_floors(
                link,
                floors,
                links[link].link.capacity,
            ))
        })
    }

    /// Clients have converted their rates to the unit that they found.
    fn check_unit(&self, new: &Id) -> Result<(), Refusal> {
        if unit::is_same(new, &self.settings.unit) {
            return Ok(());
        }
        let leased = self
            .holders
            .values()
            .map(|holder| &holder.source)
            .min()
            .map(|id| (Resource::Source, id));
        let mut reported = self.ledger.accounts.values().filter(|account| account.has_live_agent());
        let user = leased.or_else(|| Some((Resource::Link, &reported.next()?.id)));
        user.map_or(Ok(()), |(kind, id)| {
            let (old, new) = (self.settings.unit.clone(), new.clone());
            Err(Refusal::UnitInUse { old, new, kind, id: id.clone() })
        })
    }

    fn settings_row(&self, network: &Network, algorithm: Algorithm) -> Option<Edit> {
        let settings =
            Settings { unit: network.unit.clone(), algorithm, nodes: network.nodes[..].into() };
        (settings != *self.settings).then(|| Edit::Settings(settings.into()))
    }

    fn source_rows(
        &self,
        source: &Arc<Source>,
        standing: bool,
        rows: &mut Vec<Edit>,
        tally: &mut Tally,
    ) {
        let old = self.sources.get(&source.id).map(|entry| entry.record());
        let holder = old.as_ref().and_then(|old| old.holder.clone());
        let new = SourceRecord { source: source.clone(), standing, holder };
        if !tally.count(old.as_ref(), &new) {
            return;
        }
        if let Some(lease) = &new.holder {
            rows.push(Edit::Holder(lease.clone(), Some(self.holders[lease].record(&source.paths))));
        }
        rows.push(Edit::Source(source.id.clone(), Some(new)));
    }
}

impl Tally {
    /// Counts a row that stays or comes, and says whether it must be written.
    fn count<T: PartialEq>(&mut self, old: Option<&T>, new: &T) -> bool {
        self.added += u64::from(old.is_none());
        self.changed += u64::from(old.is_some_and(|old| old != new));
        old != Some(new)
    }
}
