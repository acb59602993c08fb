//! Checking that floors fit on their links, and under the caps of their groups.
//!
//! A link's capacity may be cut below the floors on it, by an outage or by a file. Those floors may then be
//! kept, but not added to. A group's cap is the operator's own choice, and may not be set below its floors.

use std::{collections::BTreeMap, sync::Arc};

use super::batch::Batch;
use crate::{
    algorithm::Supply,
    control::{refusal::Refusal, registry::Registry, rows::LinkRecord},
    model::{Group, Groups, Id, Source},
};

/// Checks the floor of a source that replaces `old`, together with the floors that `batch` adds
/// already. If it fits, it is added to those.
pub(super) fn reserve(
    batch: &mut Batch,
    new: &Source,
    old: Option<&Source>,
    registry: &Registry,
) -> Result<(), Refusal> {
    let former = old.map(|old| floor_loads(old, registry)).unwrap_or_default();
    let mut raises = Vec::new();
    for (slot, load) in floor_loads(new, registry) {
        let raise = load - former.get(&slot).unwrap_or(&0.0);
        if raise > 0.0 {
            let (entry, added) = (&registry.links()[slot], batch.added_floors(slot));
            let floors = registry.sources().floors_on(slot) + (added + raise);
            let (id, capacity) = (entry.id().clone(), entry.capacity());
            match entry.capped_group() {
                _ if fits(floors, capacity) => raises.push((slot, raise)),
                Some(_) => return Err(Refusal::FloorAboveCap { group: id, floors, cap: capacity }),
                None => return Err(Refusal::FloorDoesNotFit { link: id, floors, capacity }),
            }
        }
    }
    raises.into_iter().for_each(|(slot, raise)| batch.add_floor(slot, raise));
    Ok(())
}

/// What a source's floor puts on each link and cap, by slot.
fn floor_loads(source: &Source, registry: &Registry) -> BTreeMap<usize, f64> {
    let links = source.floor_links().iter().filter_map(|link| {
        Some((registry.links().slot_of(link)?, source.min_rate * source.uses().of(link)))
    });
    let tree = registry.groups().tree();
    let groups = source.group().filter(|_| source.min_rate > 0.0).into_iter();
    let caps = groups.flat_map(|id| Group::lineage(id)).filter_map(|id| tree[tree.find(id)?].cap);
    links.chain(caps.map(|cap| (cap as usize, source.min_rate))).collect()
}

/// Checks the floors of a network that is to have exactly these links, groups and sources.
pub(super) fn check_all<'a>(
    links: &BTreeMap<Id, LinkRecord>,
    groups: &Groups,
    sources: impl Iterator<Item = &'a Arc<Source>>,
    registry: &Registry,
) -> Result<(), Refusal> {
    let floored: Vec<_> = sources.filter(|source| source.min_rate > 0.0).collect();
    if let Some((group, floors)) = groups.overfull(floored.iter().map(|source| &***source)) {
        let cap = group.max_rate.unwrap_or_default();
        return Err(Refusal::FloorAboveCap { group: group.id.clone(), floors, cap });
    }
    let mut floors = BTreeMap::<&Id, f64>::new();
    for source in floored {
        for link in source.floor_links() {
            *floors.entry(link).or_default() += source.min_rate * source.uses().of(link);
        }
    }
    floors.into_iter().try_for_each(|(link, floors)| {
        let (slot, capacity) = (registry.links().slot_of(link), links[link].link.capacity);
        let before = slot.map_or(0.0, |slot| registry.sources().floors_on(slot));
        if fits(floors, before.max(capacity)) {
            return Ok(());
        }
        Err(Refusal::FloorDoesNotFit { link: link.clone(), floors, capacity })
    })
}

fn fits(floors: f64, capacity: f64) -> bool {
    Supply::of_cap(capacity).holds(floors)
}
