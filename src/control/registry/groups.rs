//! The groups: those that the network file lists, and those that exist only while something is in them.

use std::sync::Arc;

use super::{changed::Changed, links::Links};
use crate::{
    algorithm::{GroupIndex, Tree},
    model::{Group, Groups, Id},
};

#[derive(Default)]
pub(in crate::control) struct GroupTable {
    listed: Arc<Groups>,
    /// It has every group that is pinned.
    tree: Arc<Tree>,
    /// By group: how many listings, sources and leases need it, or a group inside it.
    pins: Vec<usize>,
}

impl GroupTable {
    pub fn listed(&self) -> &Arc<Groups> {
        &self.listed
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

    /// Adds, replaces or removes a listed group. Its `max_rate` takes a slot among the links.
    pub(super) fn put(&mut self, id: &Id, group: Option<Arc<Group>>, links: &mut Links) -> Changed {
        if self.listed.get(id) == group.as_ref() {
            return Changed::Nothing;
        }
        let index = self.pin(id);
        let max_rate = group.as_ref().and_then(|group| group.max_rate);
        let cap = links.put_cap(self.tree[index].cap, id, index, max_rate);
        let weight = group.as_ref().map_or(1.0, |group| group.weight);
        Arc::make_mut(&mut self.tree).set_terms(index, weight, cap);

        let is_listed = group.is_some();
        if Arc::make_mut(&mut self.listed).put(id, group).is_some() {
            self.unpin(id);
        }
        if !is_listed {
            self.unpin(id);
        }
        Changed::Problem
    }
}
