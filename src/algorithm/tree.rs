//! The groups in the form that the methods use: a tree in which each group has a small number.

use std::{collections::BTreeMap, ops::Index};

use super::LinkIndex;
use crate::model::{Group, Id};

pub(crate) type GroupIndex = u32;

/// The parent of the outermost groups, and the group of a source that names none.
pub(crate) const ROOT: GroupIndex = 0;

/// A group keeps its index until it is closed, and the index is then used again.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tree {
    /// The node of index `n` is at `n − 1`, since the root has none.
    nodes: Vec<GroupNode>,
    by_id: BTreeMap<Id, GroupIndex>,
    vacant: Vec<GroupIndex>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct GroupNode {
    pub id: Id,
    pub parent: GroupIndex,
    pub weight: f64,
    /// A group's `max_rate` is one more link, which is on every path of the sources inside the group.
    pub cap: Option<LinkIndex>,
}

impl Tree {
    /// One more than the highest index, which is the length of a list by group.
    pub fn index_count(&self) -> usize {
        self.nodes.len() + 1
    }

    pub fn find(&self, id: &str) -> Option<GroupIndex> {
        self.by_id.get(id).copied()
    }

    /// The index of a group. It is added if it is new, with weight 1, and so are the groups around it.
    pub fn open(&mut self, id: &str) -> GroupIndex {
        self.find(id).unwrap_or_else(|| {
            Group::lineage(id)
                .fold(ROOT, |parent, id| self.find(id).unwrap_or_else(|| self.add(id, parent)))
        })
    }

    fn add(&mut self, id: &str, parent: GroupIndex) -> GroupIndex {
        let id = Id::new(id).expect("the parts of a group's id are not empty");
        let node = GroupNode { id: id.clone(), parent, weight: 1.0, cap: None };
        let index = self.vacant.pop().unwrap_or(self.index_count() as GroupIndex);
        match self.nodes.get_mut(index as usize - 1) {
            Some(vacant) => *vacant = node,
            None => self.nodes.push(node),
        }
        self.by_id.insert(id, index);
        index
    }

    /// Removes a group, which must have nothing inside it.
    pub fn close(&mut self, group: GroupIndex) {
        self.by_id.remove(&self.nodes[group as usize - 1].id);
        self.vacant.push(group);
    }

    pub fn set_terms(&mut self, group: GroupIndex, weight: f64, cap: Option<LinkIndex>) {
        let node = &mut self.nodes[group as usize - 1];
        (node.weight, node.cap) = (weight, cap);
    }

    /// In order of id, so that a group comes before those inside it.
    pub fn groups(&self) -> impl DoubleEndedIterator<Item = GroupIndex> {
        self.by_id.values().copied()
    }

    /// The ids of the groups inside a group, at any depth.
    pub fn inside(&self, id: &str) -> impl Iterator<Item = &Id> {
        // "0" is the character after "/".
        let (first, end) = (format!("{id}/"), format!("{id}0"));
        let bounds = (std::ops::Bound::Included(&*first), std::ops::Bound::Excluded(&*end));
        self.by_id.range::<str, _>(bounds).map(|(id, _)| id)
    }

    /// A group, and then each group around it. The root is left out.
    pub fn lineage(&self, group: GroupIndex) -> impl Iterator<Item = GroupIndex> + Clone {
        let below_root = |group: GroupIndex| (group != ROOT).then_some(group);
        std::iter::successors(below_root(group), move |&group| below_root(self[group].parent))
    }

    /// These groups and all those around them, each once. A group that is not here is left out.
    pub fn lineages(&self, ids: &[Id]) -> Vec<GroupIndex> {
        let groups = ids.iter().filter_map(|id| self.find(id));
        let mut all: Vec<_> = groups.flat_map(|group| self.lineage(group)).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// The caps that a source in this group crosses.
    pub fn caps(&self, group: GroupIndex) -> impl Iterator<Item = LinkIndex> + Clone {
        self.lineage(group).filter_map(|group| self[group].cap)
    }
}

impl Index<GroupIndex> for Tree {
    type Output = GroupNode;

    fn index(&self, group: GroupIndex) -> &GroupNode {
        &self.nodes[group as usize - 1]
    }
}
