//! The groups: those that the network file lists, and those that exist only while something is in them.

use std::sync::Arc;

use super::{changed::Changed, links::Links};
use crate::{
    algorithm::{GroupIndex, Tree},
    model::{Group, Groups, Id, Outlook},
};

#[derive(Default)]
pub(in crate::control) struct GroupTable {
    listed: Arc<Groups>,
    /// The same under their schedules and overrides, and any other group that is overridden.
    in_force: Arc<Groups>,
    /// It has every group that is pinned.
    tree: Arc<Tree>,
    /// By group: how many terms in force, sources and leases need it, or a group inside it.
    pins: Vec<usize>,
}

impl GroupTable {
    pub fn listed(&self) -> &Arc<Groups> {
        &self.listed
    }

    pub fn in_force(&self) -> &Arc<Groups> {
        &self.in_force
    }

    pub fn tree(&self) -> &Arc<Tree> {
        &self.tree
    }

    /// Returns the index of a group, which stays its own until [`Self::unpin`].
    pub(super) fn pin(&mut self, id: &Id) -> GroupIndex {
        let group = self.tree.find(id).unwrap_or_else(|| Arc::make_mut(&mut self.tree).open(id));
        self.pins.resize(self.tree.index_count(), 0);
        self.tree.lineage(group).for_each(|group| self.pins[group as usize] += 1);
        group
    }

    pub(super) fn unpin(&mut self, id: &Id) {
        for id in Group::lineage(id).rev() {
            let Some(group) = self.tree.find(id) else { continue };
            self.pins[group as usize] -= 1;
            if self.pins[group as usize] == 0 {
                Arc::make_mut(&mut self.tree).close(group);
            }
        }
    }

    /// Adds, replaces or removes a listed group. It takes effect with [`Self::enforce`].
    pub(super) fn list(&mut self, id: &Id, group: Option<Arc<Group>>) {
        Arc::make_mut(&mut self.listed).put(id, group);
    }

    /// Puts a group's terms in force, as the file and the calendar have them. Its cap takes a slot among the links.
    pub(super) fn enforce(
        &mut self,
        id: &Id,
        outlook: Option<Outlook>,
        links: &mut Links,
    ) -> Changed {
        let listed = self.listed.get(id);
        let adjusted = |terms| Group::adjusted(id, listed.map(|it| &**it), terms);
        let group = outlook.map(|it| Arc::new(adjusted(it.now))).or_else(|| listed.cloned());
        let max_rate = match outlook {
            Some(outlook) => adjusted(outlook.granted).max_rate,
            None => listed.and_then(|group| group.max_rate),
        };
        let cap = self.tree.find(id).and_then(|index| self.tree[index].cap);
        if self.in_force.get(id) == group.as_ref()
            && cap.map(|slot| links[slot as usize].capacity()) == max_rate
        {
            return Changed::Nothing;
        }
        let index = self.pin(id);
        let cap = links.put_cap(cap, id, index, max_rate);
        let weight = group.as_ref().map_or(1.0, |group| group.weight);
        Arc::make_mut(&mut self.tree).set_terms(index, weight, cap);

        let has_terms = group.is_some();
        if Arc::make_mut(&mut self.in_force).put(id, group).is_some() {
            self.unpin(id);
        }
        if !has_terms {
            self.unpin(id);
        }
        Changed::Problem
    }
}
