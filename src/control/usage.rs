//! What links and groups have been granted and have used, and when they were at their limits.

use super::{
    allocator::Allocation,
    leases::{Leases, Volume},
    registry::Registry,
};
use crate::{
    algorithm::summarise,
    model::{Id, Subject},
};

/// The usage of one link or group over some time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Usage {
    pub subject: Subject,
    /// The unit of its rates.
    pub unit: Id,
    /// These two are rates times seconds.
    pub granted: f64,
    pub used: f64,
    /// For how long a group wanted more than it got, or a link was full.
    pub limited_seconds: f64,
}

/// Empties the ledger's meters into one entry for each link and each group that the file lists or implies. There is
/// no end to the subgroups that sources open, so those count only in the groups around them.
pub(super) fn take(registry: &Registry, leases: &mut Leases) -> Vec<Usage> {
    let (of_links, of_groups) = leases.take_volumes();
    let (tree, listed) = (registry.groups().tree(), registry.groups().listed());
    let links = registry.links().after("");
    let links = links.map(|(slot, entry)| (Subject::Link(entry.id().clone()), of_links.get(slot)));
    let groups = tree.groups().filter(|&group| listed.is_standing(&tree[group].id));
    let groups = groups.map(|it| (Subject::Group(tree[it].id.clone()), of_groups.get(it as usize)));
    let usage = |(subject, volume): (Subject, Option<&Volume>)| {
        let Volume { granted, used } = volume.copied().unwrap_or_default();
        let unit = registry.unit_of(&subject).clone();
        Usage { subject, unit, granted, used, limited_seconds: 0.0 }
    };
    links.chain(groups).map(usage).collect()
}

impl Allocation {
    /// The links that are full, and the groups that want more than they get. It reads every source.
    pub fn limited(&self) -> Vec<Subject> {
        let Self { roster, layout, result, .. } = self;
        let full = roster.real_links().filter(|&(slot, _)| self.is_full(slot));
        let mut limited: Vec<_> = full.map(|(_, link)| Subject::Link(link.id.clone())).collect();
        if roster.policy_count > 0 {
            let (tree, summaries) =
                (&roster.tree, summarise(&**roster, &roster.tree, layout, result, None));
            let held = tree.groups().filter(|&group| summaries[group as usize].rule.holds_back());
            limited.extend(held.map(|group| Subject::Group(tree[group].id.clone())));
        }
        limited
    }
}
