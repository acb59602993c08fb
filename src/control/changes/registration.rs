//! Deciding whether a client may have a lease, and which rows that takes.

use std::sync::Arc;

use super::{batch::Batch, floors, principal::Principal};
use crate::{
    control::{
        leases::Holders,
        refusal::{Refusal, Resource},
        registry::{Registry, Sources},
        rows::{Edit, HolderRecord, SourceRecord},
        tariff::Tariff,
    },
    model::{Group, Id, Invalid, Source, Within, did_you_mean},
    protocol::{Claim, Registration},
};

/// A registration that is late, or that changes nothing, takes no rows.
pub(super) fn plan(
    batch: &mut Batch,
    Registration { lease, sequence, claim, only_if_vacant }: &Registration,
    principal: Option<&Principal>,
    registry: &Registry,
    holders: &Holders,
) -> Result<Vec<Edit>, Refusal> {
    let (id, token) = (claim.source_id(), principal.map(|principal| &principal.name));
    let current = registry.sources().get(id).map(|entry| entry.record());
    let current_lease = current.as_ref().and_then(|record| record.holder.as_ref());
    for affected in current_lease.into_iter().chain([lease]) {
        holders.check_principal(affected, token)?;
    }
    let holder = holders.get(lease);
    if let Some(holder) = holder {
        if holder.source() != id {
            return Err(Invalid::at("lease_id", "is in use for another source").into());
        }
        if holders.current(lease)?.has_registration_after(*sequence) {
            return Ok(Vec::new());
        }
    } else if holders.has_ended(lease) {
        return Err(Refusal::NoLease);
    } else if *only_if_vacant && current_lease.is_some() {
        return Err(Refusal::Displaced { kind: Resource::Source, id: id.clone() });
    } else if let Some(principal) = principal {
        let name = &principal.name;
        principal.check_lease_count(holders.count_of(name) + batch.added_leases(name))?;
    }

    let standing = current.as_ref().is_some_and(|record| record.standing);
    let source = match (claim, &current) {
        // A source that the file has dropped stays for the client that holds it.
        (Claim::Standing(_), Some(record)) if standing || holder.is_some() => {
            principal.map(|principal| principal.check_standing(&record.source)).transpose()?;
            record.source.clone()
        }
        (Claim::Standing(_), _) => return Err(no_standing_source(id, registry.sources())),
        (Claim::Own(_), _) if standing => return Err(Refusal::Standing(id.clone())),
        (Claim::Own(source), _) => {
            let mut source = source.clone();
            principal.into_iter().for_each(|principal| principal.confine(&mut source));
            let mut source = Arc::new(placed(source, registry).within("source")?);
            registry.groups().in_force().prioritise(&mut source);
            principal.map(|principal| principal.check_priority(&source)).transpose()?;
            registry.settings().algorithm.check([&*source]).within("source")?;
            let old = current.as_ref().map(|record| &*record.source);
            let opened = groups_to_open(&source, batch, registry)?;
            let floored = principal.filter(|it| it.max_floors.is_some() && source.min_rate > 0.0);
            if let Some(principal) = floored {
                let others = floors_beside(id, &principal.name, batch, registry.sources(), holders);
                principal.check_floors(others + source.min_rate)?;
            }
            floors::reserve(batch, &source, old, registry)?;
            floored.into_iter().for_each(|it| batch.add_floor_of(&it.name, source.min_rate));
            batch.add_groups(opened);
            source
        }
    };

    let holder = match holder {
        Some(holder) => holder.record_for(&source),
        None => {
            token.into_iter().for_each(|token| batch.add_lease(token));
            HolderRecord {
                source: id.clone(),
                principal: token.cloned(),
                term: holders.term(),
                paths: source.paths.clone(),
                tariff: Tariff::of(&source),
            }
        }
    };
    let record = SourceRecord { source, standing, holder: Some(lease.clone()) };
    if current.as_ref() == Some(&record) {
        return Ok(Vec::new());
    }
    Ok(vec![
        Edit::Holder(lease.clone(), Some(holder.into())),
        Edit::Source(id.clone(), Some(record)),
    ])
}

fn no_standing_source(id: &Id, sources: &Sources) -> Refusal {
    let hint = match did_you_mean(id, sources.standing().map(|source| &*source.id)) {
        hint if hint.is_empty() => "; to register a new source, give its paths or its group".into(),
        hint => hint,
    };
    Refusal::NotFound { kind: Resource::StandingSource, id: id.clone(), hint }
}

/// The groups that a source would bring into being, if the open group around them has room for them.
///
/// Each group has its own count of the subgroups directly inside it, so one tenant cannot use up another's room.
fn groups_to_open(source: &Source, batch: &Batch, registry: &Registry) -> Result<Vec<Id>, Refusal> {
    let (listed, tree) = (registry.groups().listed(), registry.groups().tree());
    let Some(group) = source.group() else { return Ok(Vec::new()) };
    let is_new = |id: &&str| tree.find(id).is_none() && !batch.added_groups().contains(*id);
    let new: Vec<_> =
        Group::lineage(group).filter(is_new).map(Id::new).collect::<Result<_, _>>()?;
    let parent = new.first().and_then(|id| Group::parent_of(id));
    let Some((open, parent)) = listed.around(group).next_back().zip(parent) else { return Ok(new) };
    let most = open.max_subgroups.unwrap_or(Group::MAX_SUBGROUPS) as usize;
    let siblings = || {
        let all = tree.inside(parent).chain(batch.added_groups());
        all.filter(|id| Group::parent_of(id) == Some(parent))
    };
    // The first count is much the faster, and is never below the second.
    if siblings().count() >= most && siblings().filter(|id| !listed.is_standing(id)).count() >= most
    {
        return Err(Refusal::TooManySubgroups { group: Id::new(parent)?, most });
    }
    Ok(new)
}

/// The floors of the other sources whose terms this token's clients have set.
fn floors_beside(id: &Id, token: &Id, batch: &Batch, sources: &Sources, holders: &Holders) -> f64 {
    let others = holders.sources_of(token).filter(|&other| other != id);
    let leased = others.filter_map(|id| sources.get(id)).filter(|entry| !entry.standing);
    leased.map(|entry| entry.source().min_rate).sum::<f64>() + batch.added_floors_of(token)
}

/// Validates a source, finds its paths if it names end nodes, and gives it what it inherits.
fn placed(mut source: Source, registry: &Registry) -> Result<Source, Invalid> {
    let links = registry.links();
    source.validate()?;
    if source.ends.is_some() {
        links.route(&mut source)?;
    }
    registry.groups().listed().place(&mut source)?;
    source.validate_links(|id| links.link(id).is_some(), links.iter().map(|link| &link.id))?;
    Ok(source)
}
