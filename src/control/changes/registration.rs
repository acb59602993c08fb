//! Deciding whether a client may have a lease, and which rows that takes.

use std::sync::Arc;

use super::{batch::Batch, floors};
use crate::{
    control::{
        leases::Holders,
        refusal::{Refusal, Resource},
        registry::{Links, Registry, Sources},
        rows::{Edit, HolderRecord, SourceRecord},
    },
    model::{Id, Invalid, Source, Within, did_you_mean},
    protocol::{Claim, Registration},
};

/// A registration that is late, or that changes nothing, takes no rows.
pub(super) fn plan(
    batch: &mut Batch,
    Registration { lease, sequence, claim, only_if_vacant }: &Registration,
    principal: Option<&Id>,
    registry: &Registry,
    holders: &Holders,
) -> Result<Vec<Edit>, Refusal> {
    let id = claim.source_id();
    let current = registry.sources().get(id).map(|entry| entry.record());
    let current_lease = current.as_ref().and_then(|record| record.holder.as_ref());
    for affected in current_lease.into_iter().chain([lease]) {
        holders.check_principal(affected, principal)?;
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
    }

    let standing = current.as_ref().is_some_and(|record| record.standing);
    let source = match (claim, &current) {
        // A source that the file has dropped stays for the client that holds it.
        (Claim::Standing(_), Some(record)) if standing || holder.is_some() => record.source.clone(),
        (Claim::Standing(_), _) => return Err(no_standing_source(id, registry.sources())),
        (Claim::Own(_), _) if standing => return Err(Refusal::Standing(id.clone())),
        (Claim::Own(source), _) => {
            let source = routed(source.clone(), registry.links()).within("source")?;
            registry.settings().algorithm.check([&source]).within("source")?;
            let old = current.as_ref().map(|record| &*record.source);
            floors::reserve(batch, &source, old, registry)?;
            Arc::new(source)
        }
    };

    let holder = match holder {
        Some(holder) => holder.record(&source.paths),
        None => HolderRecord {
            source: id.clone(),
            principal: principal.cloned(),
            term: holders.term(),
            paths: source.paths.clone(),
        },
    };
    let record = SourceRecord { source, standing, holder: Some(lease.clone()) };
    if current.as_ref() == Some(&record) {
        return Ok(Vec::new());
    }
    Ok(vec![Edit::Holder(lease.clone(), Some(holder)), Edit::Source(id.clone(), Some(record))])
}

fn no_standing_source(id: &Id, sources: &Sources) -> Refusal {
    let hint = match did_you_mean(id, sources.standing().map(|source| &*source.id)) {
        hint if hint.is_empty() => "; to register a new source, give its paths".into(),
        hint => hint,
    };
    Refusal::NotFound { kind: Resource::StandingSource, id: id.clone(), hint }
}

/// Validates a source against the links, and finds its paths if it names end nodes.
fn routed(mut source: Source, links: &Links) -> Result<Source, Invalid> {
    source.validate()?;
    if source.ends.is_some() {
        links.route(&mut source)?;
    }
    source.validate_links(|id| links.link(id).is_some(), links.iter().map(|link| &link.id))?;
    Ok(source)
}
