//! The rows that make a network match a file, while its clients carry on.

use std::{cell::LazyCell, collections::BTreeMap, sync::Arc};

use foldhash::HashSet;

use super::{difference::Difference, floors, followers, overrides};
use crate::{
    algorithm::Algorithm,
    control::{
        leases::Holders,
        refusal::{Refusal, Resource},
        registry::{Links, Registry},
        rows::{Edit, LinkRecord, Settings, SourceRecord},
    },
    model::{Id, Link, Network, Source, unit},
};

const MAX_WARNINGS: usize = 20;

/// Fills in the tallies and the warnings of `difference`, and returns the rows.
pub(super) fn plan(
    network: &Network,
    difference: &mut Difference,
    registry: &Registry,
    holders: &Holders,
) -> Result<Vec<Edit>, Refusal> {
    check_unit(&network.unit, registry, holders)?;
    overrides::check_units(network, registry)?;
    // A source that is not in the file stays if a client holds it, and is otherwise dropped.
    let ids = network.sources.iter().map(|source| &source.id);
    let in_file = LazyCell::new(|| ids.collect::<HashSet<_>>());
    let others = registry.sources().iter().filter(|entry| !in_file.contains(&entry.source().id));
    let (leased, dropped): (Vec<_>, Vec<_>) = others.partition(|entry| entry.holder.is_some());
    let leased: Vec<_> = leased.into_iter().map(|entry| entry.source()).collect();

    let links = links_to_keep(network, &leased, registry.links(), &mut difference.warnings)?;
    check_link_units(network, &leased, registry)?;
    let leased = followers::follow(&leased, &links, &network.groups, registry)?;
    floors::check_all(&links, &network.groups, network.sources.iter().chain(&leased), registry)?;
    let algorithm = Algorithm::live(&network.method)?;
    algorithm.check_groups(&network.groups)?;
    algorithm.check(network.sources.iter().chain(&leased).map(|source| &**source))?;

    let mut rows = Vec::new();
    let settings =
        Settings { unit: network.unit.clone(), algorithm, nodes: network.nodes[..].into() };
    if settings != **registry.settings() {
        rows.push(Edit::Settings(settings.into()));
    }
    for (id, record) in &links {
        if difference.links.count(registry.links().record(id).as_ref(), record) {
            rows.push(Edit::Link(id.clone(), Some(record.clone().into())));
        }
    }
    let listed = registry.groups().listed();
    for group in network.groups.iter() {
        if difference.groups.count(listed.get(&group.id), group) {
            rows.push(Edit::Group(group.id.clone(), Some(group.clone())));
        }
    }
    let keeps_priorities = network.groups.has_priorities_of(listed);
    rows.reserve(network.sources.len().saturating_sub(registry.sources().len()));
    let standing = network.sources.iter().map(|source| (source, true));
    for (source, standing) in standing.chain(leased.iter().map(|source| (source, false))) {
        let old = registry.sources().get(&source.id).map(|entry| entry.record());
        let holder = old.as_ref().and_then(|old| old.holder.clone());
        let mut new = SourceRecord { source: source.clone(), standing, holder };
        // Memory has the priority that schedules and overrides give, and that is no change of the file's.
        if keeps_priorities {
            registry.groups().in_force().prioritise(&mut new.source);
        }
        if difference.sources.count(old.as_ref(), &new) {
            rows.extend(holder_row(&new, holders));
            rows.push(Edit::Source(source.id.clone(), Some(new)));
        }
    }
    for entry in dropped {
        difference.sources.removed += 1;
        rows.push(Edit::Source(entry.source().id.clone(), None));
    }
    for group in listed.iter().filter(|group| network.groups.get(&group.id).is_none()) {
        difference.groups.removed += 1;
        rows.push(Edit::Group(group.id.clone(), None));
    }
    for link in registry.links().iter().filter(|link| !links.contains_key(&link.id)) {
        difference.links.removed += 1;
        rows.push(Edit::Link(link.id.clone(), None));
    }
    let ended = overrides::follow_file(&rows, registry, &mut difference.warnings);
    rows.extend(ended);
    if difference.warnings.len() > MAX_WARNINGS {
        let more = difference.warnings.split_off(MAX_WARNINGS).len();
        difference.warnings.push(format!("and {more} more"));
    }
    Ok(rows)
}

/// The row of a source's holder, which must cover the source's new terms before it gets a rate under them.
fn holder_row(record: &SourceRecord, holders: &Holders) -> Option<Edit> {
    let lease = record.holder.as_ref()?;
    Some(Edit::Holder(lease.clone(), Some(holders.get(lease)?.record_for(&record.source).into())))
}

/// The links that the network is to have: those of the file, those of live agents, and those of stale
/// agents that a leased source uses. A live agent knows its capacity better than a file does.
fn links_to_keep(
    network: &Network,
    leased: &[&Arc<Source>],
    present: &Links,
    warnings: &mut Vec<String>,
) -> Result<BTreeMap<Id, LinkRecord>, Refusal> {
    let record = |link: &Link| {
        (link.id.clone(), LinkRecord { link: link.clone(), agent: None, released: false })
    };
    let mut links: BTreeMap<_, _> = network.links.iter().map(record).collect();
    for live in present.with_live_agents().filter_map(|entry| entry.record()) {
        let (id, capacity) = (&live.link.id, live.link.capacity);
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
    for source in leased.iter().filter(|source| !source.has_derived_paths()) {
        for link in source.paths.iter().flatten() {
            if !links.contains_key(link) {
                let of_agent = present.record(link).filter(|record| record.agent.is_some());
                let in_use = || Refusal::LinkInUse { link: link.clone(), user: source.id.clone() };
                links.insert(link.clone(), of_agent.ok_or_else(in_use)?);
            }
        }
    }
    Ok(links)
}

/// A link's own unit may not change under its agent, or under a client that has stated a use of it.
fn check_link_units(
    network: &Network,
    leased: &[&Arc<Source>],
    registry: &Registry,
) -> Result<(), Refusal> {
    for link in &network.links {
        let Some(entry) = registry.links().slot_of(&link.id).map(|slot| &registry.links()[slot])
        else {
            continue;
        };
        let old =
            entry.link().and_then(|old| old.unit.as_ref()).unwrap_or(&registry.settings().unit);
        let new = link.unit.as_ref().unwrap_or(&network.unit);
        if unit::is_same(old, new) {
            continue;
        }
        let in_use = |kind, id: &Id| {
            Err(Refusal::UnitInUse { old: old.clone(), new: new.clone(), kind, id: id.clone() })
        };
        let states_use = |source: &&&Arc<Source>| {
            source.policy.as_ref().is_some_and(|policy| policy.uses.get(&link.id).is_some())
        };
        if entry.has_live_agent() {
            return in_use(Resource::Link, &link.id);
        } else if let Some(source) = leased.iter().find(states_use) {
            return in_use(Resource::Source, &source.id);
        }
    }
    Ok(())
}

/// The unit may not change under a client, which has converted its rates to the one that it found.
fn check_unit(new: &Id, registry: &Registry, holders: &Holders) -> Result<(), Refusal> {
    let old = &registry.settings().unit;
    if unit::is_same(new, old) {
        return Ok(());
    }
    let in_use = |kind, id: &Id| {
        Err(Refusal::UnitInUse { old: old.clone(), new: new.clone(), kind, id: id.clone() })
    };
    if let Some(source) = holders.first_source() {
        in_use(Resource::Source, source)
    } else if let Some(link) = registry.links().with_live_agents().next() {
        in_use(Resource::Link, link.id())
    } else {
        Ok(())
    }
}
