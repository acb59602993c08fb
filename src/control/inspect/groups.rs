//! Views of the groups, each with its rate and what holds it there.

use std::{collections::HashMap, sync::Arc};

use crate::{
    algorithm::{GroupRule, GroupSummary, LinkIndex, ROOT, Tree, summarise},
    control::{allocator::Allocation, registry::Calendar},
    model::{Group, Groups, Id, NextChange, Priority, Subject},
};

/// `model.proto` describes each field.
#[derive(Clone, Debug)]
pub(crate) struct GroupView {
    pub group: Arc<Group>,
    pub listed: bool,
    pub rate: f64,
    pub sources: usize,
    pub share: f64,
    pub priority: Priority,
    pub rule: GroupRule,
    pub bottleneck: Option<Limit>,
    /// What it puts on the link that was asked about, or 0 if none was.
    pub load: f64,
    pub held_rate: f64,
    pub overcommitted: bool,
    pub overridden: bool,
    pub next_change: Option<NextChange>,
}

/// What a rate can be held back by.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Limit {
    Link(Id),
    /// The `max_rate` of this group.
    Cap(Id),
}

impl GroupView {
    /// In order of id: the groups that are listed or implied, and those that have sources. `summaries` are by
    /// group, and `link_id` names a link that is not a cap.
    pub fn all(
        tree: &Tree,
        listed: &Groups,
        summaries: &[GroupSummary],
        link_id: impl Fn(usize) -> Option<Id>,
    ) -> Vec<Self> {
        let caps: HashMap<LinkIndex, &Id> =
            tree.groups().filter_map(|group| Some((tree[group].cap?, &tree[group].id))).collect();
        let limit = |link: LinkIndex| match caps.get(&link) {
            Some(&group) => Some(Limit::Cap(group.clone())),
            None => link_id(link as usize).map(Limit::Link),
        };
        let view = |group| {
            let (node, own) = (&tree[group], summaries[group as usize]);
            let (terms, parent_rate) = (listed.get(&node.id), summaries[node.parent as usize].rate);
            (own.sources > 0 || listed.is_standing(&node.id)).then(|| Self {
                group: terms.cloned().unwrap_or_else(|| Group::new(node.id.clone()).into()),
                listed: terms.is_some(),
                rate: own.rate,
                sources: own.sources,
                share: if parent_rate > 0.0 { own.rate / parent_rate } else { 0.0 },
                priority: listed.priority_in(Some(&node.id)),
                rule: own.rule,
                bottleneck: own.bottleneck.and_then(limit),
                load: own.load,
                held_rate: 0.0,
                overcommitted: false,
                overridden: false,
                next_change: None,
            })
        };
        tree.groups().filter_map(view).collect()
    }
}

/// What the views are made from. It is cheap to take, and [`Self::finish`] then reads every source, which is
/// best done away from the network's task.
pub(crate) struct GroupSurvey {
    pub(super) allocation: Arc<Allocation>,
    pub(super) listed: Arc<Groups>,
    pub(super) in_force: Arc<Groups>,
    pub(super) calendar: Calendar,
    /// The groups in which clients hold anything.
    pub(super) holdings: HashMap<Id, Holdings>,
    /// The link whose loads are wanted.
    pub(super) link: Option<LinkIndex>,
}

pub(super) struct Holdings {
    pub rate: f64,
    pub is_overcommitted: bool,
}

pub(crate) struct GroupReport {
    pub groups: Vec<GroupView>,
    /// What all sources put on the link that was asked about.
    pub link_load: f64,
}

impl GroupSurvey {
    pub fn finish(self) -> GroupReport {
        let Allocation { roster, layout, result, .. } = &*self.allocation;
        let summaries = summarise(&**roster, &roster.tree, layout, result, self.link);
        let link_id = |slot| roster.link(slot).map(|link| link.id.clone());
        let mut groups = GroupView::all(&roster.tree, &self.in_force, &summaries, link_id);
        for view in &mut groups {
            if let Some(outlook) = self.calendar.outlook(&Subject::Group(view.group.id.clone())) {
                view.listed = self.listed.get(&view.group.id).is_some();
                (view.overridden, view.next_change) = (outlook.is_overridden, outlook.next);
            }
            if let Some(holdings) = self.holdings.get(&view.group.id) {
                (view.held_rate, view.overcommitted) = (holdings.rate, holdings.is_overcommitted);
            }
        }
        GroupReport { groups, link_load: summaries[ROOT as usize].load }
    }
}
