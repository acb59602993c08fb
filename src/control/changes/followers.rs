//! How leased sources follow a file that changes their links or their groups.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    control::{refusal::Refusal, registry::Registry, rows::LinkRecord},
    model::{Groups, Id, Invalid, Router, Source},
};

/// The leased sources as they are to be. Those that name end nodes are routed again if the links change, and
/// those in groups inherit anew if the groups do.
pub(super) fn follow(
    leased: &[&Arc<Source>],
    links: &BTreeMap<Id, LinkRecord>,
    groups: &Groups,
    registry: &Registry,
) -> Result<Vec<Arc<Source>>, Refusal> {
    let links = || links.values().map(|record| &record.link);
    let mut router = (!links().eq(registry.links().iter())).then(|| Router::new(links()));
    let groups_change = *groups != **registry.groups().listed();
    let follow_one = |&old: &&Arc<Source>| {
        let router = router.as_mut().filter(|_| old.ends.is_some());
        if router.is_none() && !(groups_change && old.group().is_some()) {
            return Ok(old.clone());
        }
        if let Some(group) = old.group().filter(|group| groups.check_exists(group).is_err()) {
            return Err(Refusal::GroupInUse { group: group.clone(), user: old.id.clone() });
        }
        let stranded =
            |invalid: Invalid| Refusal::Stranded { id: old.id.clone(), reason: invalid.reason };
        let mut source = old.as_written();
        match router {
            Some(router) => router.route(&mut source).map_err(stranded)?,
            None if source.ends.is_some() => source.paths.clone_from(&old.paths),
            None => {}
        }
        groups.place(&mut source).map_err(stranded)?;
        Ok(Arc::new(source))
    };
    leased.iter().map(follow_one).collect()
}
