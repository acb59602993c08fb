//! The groups that a network lists, and what a source inherits from them.

use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use super::{
    Group, Id, InForce, Invalid, Path, Policy, Priority, Source, Uses, Within, did_you_mean,
};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Groups(BTreeMap<Id, Arc<Group>>);

impl FromIterator<Arc<Group>> for Groups {
    fn from_iter<I: IntoIterator<Item = Arc<Group>>>(groups: I) -> Self {
        Self(groups.into_iter().map(|group| (group.id.clone(), group)).collect())
    }
}

impl Groups {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, id: &str) -> Option<&Arc<Group>> {
        self.0.get(id)
    }

    /// In order of id, so that a group comes before those inside it.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Group>> {
        self.0.values()
    }

    pub fn into_values(self) -> impl Iterator<Item = Arc<Group>> {
        self.0.into_values()
    }

    /// Adds, replaces or removes a group, and returns the former one.
    pub fn put(&mut self, id: &Id, group: Option<Arc<Group>>) -> Option<Arc<Group>> {
        match group {
            Some(group) => self.0.insert(id.clone(), group),
            None => self.0.remove(id),
        }
    }

    /// The listed groups that a group is in, outermost first. It is the last itself, if it is listed.
    pub fn around<'a>(&'a self, id: &'a str) -> impl DoubleEndedIterator<Item = &'a Arc<Group>> {
        Group::lineage(id).filter_map(|id| self.get(id))
    }

    /// Whether a group exists even with no sources, because it or a group inside it is listed.
    pub fn is_standing(&self, id: &str) -> bool {
        let has_subgroup = || {
            let prefix = format!("{id}/");
            let mut later = self.0.range::<str, _>((Bound::Included(&*prefix), Bound::Unbounded));
            later.next().is_some_and(|(next, _)| next.starts_with(&prefix))
        };
        self.0.contains_key(id) || has_subgroup()
    }

    /// Checks that a source may name this group.
    pub fn check_exists(&self, id: &Id) -> Result<(), Invalid> {
        let nearest = self.around(id).next_back();
        if self.is_standing(id) || nearest.is_some_and(|group| group.open) {
            return Ok(());
        }
        let known = self.0.keys().flat_map(|id| Group::lineage(id));
        let misspelt = did_you_mean(id, known.filter(|known| !Group::is_within(id, known)));
        let hint = match nearest {
            _ if !misspelt.is_empty() => misspelt,
            Some(group) => format!(", and {:?} is not open to new subgroups", group.id),
            None if self.is_empty() => "; the network file lists no groups".into(),
            None => format!("; the outermost groups are {}", self.name_outermost()),
        };
        Err(Invalid::new(format!("there is no group {id:?}{hint}")))
    }

    fn name_outermost(&self) -> String {
        const MOST: usize = 5;
        let mut names: Vec<_> = self.0.keys().filter_map(|id| id.split('/').next()).collect();
        names.sort_unstable();
        names.dedup();
        let more = if names.len() > MOST { " and others" } else { "" };
        let names: Vec<_> = names.iter().take(MOST).map(|name| format!("{name:?}")).collect();
        format!("{}{more}", names.join(", "))
    }

    /// The priority of a source in this group that states none.
    pub fn priority_in(&self, group: Option<&Id>) -> Priority {
        let stated = group.and_then(|id| self.around(id).rev().find_map(|group| group.priority));
        stated.unwrap_or_default()
    }

    /// The paths of a source in this group that states none.
    pub fn paths_in<'a>(&'a self, group: &'a str) -> Option<&'a [Path]> {
        self.around(group).rev().map(|group| &group.paths[..]).find(|paths| !paths.is_empty())
    }

    /// Gives a source what it inherits. It must be valid and routed, and must not have been placed yet.
    pub fn place(&self, source: &mut Source) -> Result<(), Invalid> {
        let Source { id, paths, ends, one_path, policy: Some(policy), .. } = source else {
            return Ok(());
        };
        let mut inherits_paths = false;
        if let Some(group) = &policy.group {
            self.check_exists(group).within("group").owned_by("source", id)?;
            match self.paths_in(group) {
                Some(inherited) if paths.is_empty() || policy.limits.is_confined => {
                    let inherited = if *one_path { &inherited[..1] } else { inherited };
                    (*paths, *ends, inherits_paths) = (inherited.into(), None, true);
                }
                None if paths.is_empty() => {
                    let reason = format!(
                        "needs a path, or else `from` and `to`, since group {group:?} has no paths"
                    );
                    return Err(Invalid::at("paths", reason)).owned_by("source", id);
                }
                _ => {}
            }
        }
        let priority = self.priority_of(policy);
        let uses = self.uses_of(policy).only(|link| paths.iter().flatten().any(|it| it == link));
        policy.in_force = InForce { inherits_paths, priority, uses };
        Ok(())
    }

    /// Gives a source that has been placed the priority that it has in these groups.
    pub fn prioritise(&self, source: &mut Arc<Source>) {
        if !self.is_prioritised(source)
            && let Some(policy) = &mut Arc::make_mut(source).policy
        {
            policy.in_force.priority = self.priority_of(policy);
        }
    }

    /// Whether the same groups state the same priorities here as in `other`, schedules aside.
    pub fn has_priorities_of(&self, other: &Self) -> bool {
        let stated = |group: &Arc<Group>| Some((group.id.clone(), group.priority?));
        self.iter().filter_map(stated).eq(other.iter().filter_map(stated))
    }

    pub fn is_prioritised(&self, source: &Source) -> bool {
        source.policy.as_ref().is_none_or(|it| it.in_force.priority == self.priority_of(it))
    }

    fn priority_of(&self, policy: &Policy) -> Priority {
        let inherited = self.priority_in(policy.group.as_ref());
        let stated = policy.priority.unwrap_or(inherited);
        policy.limits.max_priority.map_or(stated, |most| stated.min(most.max(inherited)))
    }

    /// Link by link, the use that is stated nearest to the source.
    fn uses_of(&self, policy: &Policy) -> Uses {
        let groups = policy.group.iter().flat_map(|id| self.around(id));
        let of_groups = groups.flat_map(|group| group.uses.iter());
        let inherited: Uses = of_groups.map(|(link, amount)| (link.clone(), amount)).collect();
        let own = policy.uses.iter().map(|(link, amount)| {
            let may_be_small = !policy.limits.is_confined || inherited.get(link).is_some();
            (link, if may_be_small { amount } else { amount.max(1.0) })
        });
        inherited.iter().chain(own).map(|(link, amount)| (link.clone(), amount)).collect()
    }

    /// The first group whose `max_rate` is below the floors inside it, with the sum of those floors.
    pub fn overfull<'a>(
        &self,
        sources: impl Iterator<Item = &'a Source>,
    ) -> Option<(&Arc<Group>, f64)> {
        let mut floors = BTreeMap::<&Id, f64>::new();
        for source in sources.filter(|source| source.min_rate > 0.0) {
            let around = source.group().into_iter().flat_map(|id| Group::lineage(id));
            for group in around.filter_map(|id| self.get(id)) {
                *floors.entry(&group.id).or_default() += source.min_rate;
            }
        }
        let mut sums = floors.into_iter().map(|(id, floors)| (&self.0[id], floors));
        sums.find(|(group, floors)| group.max_rate.is_some_and(|cap| *floors > cap * (1.0 + 1e-9)))
    }
}
