//! Checking that floors fit on their links.
//!
//! A capacity may be cut below the floors on it, by an outage or by a file. Those floors may then be
//! kept, but not added to.

use std::{collections::BTreeMap, sync::Arc};

use super::batch::Batch;
use crate::{
    algorithm::Supply,
    control::{refusal::Refusal, registry::Registry, rows::LinkRecord},
    model::{Id, Source},
};

/// Checks the floor of a source that replaces `old`, together with the floors that `batch` adds
/// already. If it fits, it is added to those.
pub(super) fn reserve(
    batch: &mut Batch,
    new: &Source,
    old: Option<&Source>,
    registry: &Registry,
) -> Result<(), Refusal> {
    let mut raises = Vec::new();
    for link in new.floor_links() {
        let Some(slot) = registry.links().slot_of(link) else { continue };
        let old = old.filter(|old| old.floor_links().contains(link));
        let raise = new.min_rate - old.map_or(0.0, |old| old.min_rate);
        if raise > 0.0 {
            let floors = registry.sources().floors_on(slot) + (batch.added_floors(link) + raise);
            check(link, floors, registry.links()[slot].capacity())?;
            raises.push((link, raise));
        }
    }
    raises.into_iter().for_each(|(link, raise)| batch.add_floor(link, raise));
    Ok(())
}

/// Checks the floors of a network that is to have exactly these links and sources.
pub(super) fn check_all<'a>(
    links: &BTreeMap<Id, LinkRecord>,
    sources: impl Iterator<Item = &'a Arc<Source>>,
    registry: &Registry,
) -> Result<(), Refusal> {
    let mut floors = BTreeMap::<&Id, f64>::new();
    for source in sources {
        for link in source.floor_links() {
            *floors.entry(link).or_default() += source.min_rate;
        }
    }
    floors.into_iter().try_for_each(|(link, floors)| {
        let slot = registry.links().slot_of(link);
        let before = slot.map_or(0.0, |slot| registry.sources().floors_on(slot));
        check(link, floors, before).or(check(link, floors, links[link].link.capacity))
    })
}

fn check(link: &Id, floors: f64, capacity: f64) -> Result<(), Refusal> {
    if (Supply { capacity, ..Supply::default() }).holds(floors) {
        return Ok(());
    }
    Err(Refusal::FloorDoesNotFit { link: link.clone(), floors, capacity })
}
