//! Deciding whether a change may be made, and which rows it takes. Nothing here changes memory.

use std::sync::Arc;

use super::{
    apply,
    batch::{Batch, Change},
    commit,
    difference::{Alteration, Difference},
    registration,
};
use crate::{
    algorithm::Algorithm,
    control::{
        leases::Holders,
        refusal::Refusal,
        registry::{Links, Registry, Sources},
        rows::{Edit, LinkRecord, Settings},
    },
    model::{Id, Link},
};

const MAX_LINKS: usize = 1_000_000;

/// Adds a change to a batch, and says how it alters the configuration.
pub(in crate::control) fn plan(
    batch: &mut Batch,
    change: &Change,
    registry: &Registry,
    holders: &Holders,
) -> Result<Difference, Refusal> {
    let mut difference = Difference::default();
    let rows = match change {
        Change::Register { registration, principal } => {
            registration::plan(batch, registration, principal.as_ref(), registry, holders)?
        }
        Change::RegisterLink { link, agent } => vec![register_link(link, agent, registry.links())?],
        Change::ReleaseLink { link, agent } => {
            Vec::from_iter(release_link(link, agent, registry.links()))
        }
        Change::RemoveLink(id) => vec![remove_link(id, registry.sources())?],
        Change::SetMethod(algorithm) => vec![set_method(algorithm, registry)?],
        Change::Apply(network) if network.links.len() > MAX_LINKS => {
            return Err(Refusal::TooManyLinks(MAX_LINKS));
        }
        Change::Apply(network) => apply::plan(network, &mut difference, registry, holders)?,
    };
    // Leases are no part of the configuration.
    if change.lease().is_none() {
        let alteration =
            |new: &Edit| Alteration::between(&commit::row(new.key(), registry, holders), new);
        difference.alterations = rows.iter().filter_map(alteration).collect();
    }
    batch.add(change, rows);
    Ok(difference)
}

/// An agent sets its link's capacity. End nodes and a congestion cost stay unless it gives them too.
fn register_link(link: &Link, agent: &Id, links: &Links) -> Result<Edit, Refusal> {
    let mut link = link.clone();
    if let Some(known) = links.link(&link.id) {
        link.ends = link.ends.or_else(|| known.ends.clone());
        if link.congestion_cost == 0.0 {
            link.congestion_cost = known.congestion_cost;
        }
    } else if links.len() >= MAX_LINKS {
        return Err(Refusal::TooManyLinks(MAX_LINKS));
    }
    let record = LinkRecord { link, agent: Some(agent.clone()), released: false };
    Ok(Edit::Link(record.link.id.clone(), Some(record)))
}

/// An agent that has been displaced has nothing to release.
fn release_link(id: &Id, agent: &Id, links: &Links) -> Option<Edit> {
    let record = links.record(id).filter(|record| record.agent.as_ref() == Some(agent))?;
    Some(Edit::Link(id.clone(), Some(LinkRecord { released: true, ..record })))
}

fn remove_link(id: &Id, sources: &Sources) -> Result<Edit, Refusal> {
    let mut sources = sources.iter().map(|entry| entry.source());
    match sources.find(|source| source.paths.iter().flatten().any(|link| link == id)) {
        Some(user) => Err(Refusal::LinkInUse { link: id.clone(), user: user.id.clone() }),
        None => Ok(Edit::Link(id.clone(), None)),
    }
}

fn set_method(algorithm: &Algorithm, registry: &Registry) -> Result<Edit, Refusal> {
    algorithm.check(registry.sources().iter().map(|entry| &**entry.source()))?;
    let settings =
        Settings { algorithm: algorithm.clone(), ..Settings::clone(registry.settings()) };
    Ok(Edit::Settings(Arc::new(settings)))
}
