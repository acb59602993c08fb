//! Deciding whether a change may be made, and which rows it takes. Nothing here changes memory.

use std::sync::Arc;

use super::{
    apply,
    batch::{Batch, Change},
    commit,
    difference::{Alteration, Difference},
    overrides, registration,
};
use crate::{
    algorithm::Algorithm,
    control::{
        leases::Holders,
        refusal::{Refusal, Resource},
        registry::{Links, Registry},
        rows::{Edit, LinkRecord, Settings},
    },
    model::{Id, Invalid, Link, Within, unit},
};

const MAX_LINKS: usize = 1_000_000;
const MAX_GROUPS: usize = 100_000;
const TOO_MANY_LINKS: Refusal = Refusal::TooMany { kind: Resource::Link, most: MAX_LINKS };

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
        Change::RegisterLink { link, agent } => vec![register_link(link, agent, registry)?],
        Change::ReleaseLink { link, agent } => {
            Vec::from_iter(release_link(link, agent, registry.links()))
        }
        Change::RemoveLink(id) => vec![remove_link(id, registry)?],
        Change::SetMethod(algorithm) => vec![set_method(algorithm, registry)?],
        Change::SetOverride { new, summary } => {
            difference.event = Some(summary.clone());
            vec![overrides::set(new, registry)?]
        }
        Change::ClearOverride(subject) => {
            difference.event = Some(format!("override of {subject} cleared"));
            vec![overrides::clear(subject, registry)?]
        }
        Change::Apply(network) if network.links.len() > MAX_LINKS => return Err(TOO_MANY_LINKS),
        Change::Apply(network) if network.groups.len() > MAX_GROUPS => {
            return Err(Refusal::TooMany { kind: Resource::Group, most: MAX_GROUPS });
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

/// An agent sets its link's capacity. End nodes and a congestion cost stay unless it gives them too. It
/// cannot change the link's unit or its schedule.
fn register_link(link: &Link, agent: &Id, registry: &Registry) -> Result<Edit, Refusal> {
    let (mut link, links, network_unit) =
        (link.clone(), registry.links(), &registry.settings().unit);
    link.validate_period(network_unit).within("link")?;
    link.schedule = links.link(&link.id).map(|known| known.schedule.clone()).unwrap_or_default();
    if let Some(known) = links.link(&link.id) {
        let counted_in = known.unit_in(network_unit);
        if let Some(given) = link.unit.as_ref().filter(|given| !unit::is_same(given, counted_in)) {
            let reason = format!("link {:?} is counted in {counted_in:?}, not {given:?}", link.id);
            return Err(Invalid::at("unit", reason)).within("link").map_err(Refusal::from);
        }
        link.unit.clone_from(&known.unit);
        link.ends = link.ends.or_else(|| known.ends.clone());
        if link.congestion_cost == 0.0 {
            link.congestion_cost = known.congestion_cost;
        }
    } else if links.len() >= MAX_LINKS {
        return Err(TOO_MANY_LINKS);
    }
    let record = LinkRecord { link, agent: Some(agent.clone()), released: false };
    Ok(Edit::Link(record.link.id.clone(), Some(record.into())))
}

/// An agent that has been displaced has nothing to release.
fn release_link(id: &Id, agent: &Id, links: &Links) -> Option<Edit> {
    let record = links.record(id).filter(|record| record.agent.as_ref() == Some(agent))?;
    Some(Edit::Link(id.clone(), Some(LinkRecord { released: true, ..record }.into())))
}

fn remove_link(id: &Id, registry: &Registry) -> Result<Edit, Refusal> {
    if let Some(group) = registry.groups().listed().iter().find(|group| group.names_link(id)) {
        return Err(Refusal::LinkInGroup { link: id.clone(), group: group.id.clone() });
    }
    let mut sources = registry.sources().iter().map(|entry| entry.source());
    match sources.find(|source| source.paths.iter().flatten().any(|link| link == id)) {
        Some(user) => Err(Refusal::LinkInUse { link: id.clone(), user: user.id.clone() }),
        None => Ok(Edit::Link(id.clone(), None)),
    }
}

fn set_method(algorithm: &Algorithm, registry: &Registry) -> Result<Edit, Refusal> {
    algorithm.check_groups(registry.groups().listed())?;
    algorithm.check(registry.sources().iter().map(|entry| &**entry.source()))?;
    let settings =
        Settings { algorithm: algorithm.clone(), ..Settings::clone(registry.settings()) };
    Ok(Edit::Settings(Arc::new(settings)))
}
