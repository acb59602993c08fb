//! Writes the state of a group as protobuf.

use super::pb::{self, group_state::Rule};
use crate::{
    algorithm::GroupRule,
    control::{GroupView, Limit},
};

impl pb::GroupState {
    /// `has_load` says whether a link was asked about.
    pub(crate) fn of(view: GroupView, has_load: bool) -> Self {
        let rule = match view.rule {
            GroupRule::Idle => Rule::Idle,
            GroupRule::Satisfied => Rule::Satisfied,
            GroupRule::Floor => Rule::Floor,
            GroupRule::NoRoom => Rule::NoRoom,
            GroupRule::Priority => Rule::Priority,
            GroupRule::Share => Rule::Share,
            GroupRule::Cap => Rule::Cap,
        };
        let (bottleneck_link, bottleneck_group) = match view.bottleneck {
            Some(Limit::Link(link)) => (link.to_string(), String::new()),
            Some(Limit::Cap(group)) => (String::new(), group.to_string()),
            None => Default::default(),
        };
        Self {
            group: Some((&*view.group).into()),
            listed: view.listed,
            rate: view.rate,
            sources: view.sources as u64,
            share: view.share,
            priority: view.priority.get(),
            rule: rule.into(),
            bottleneck_link,
            bottleneck_group,
            load: has_load.then_some(view.load),
            held_rate: view.held_rate,
            overcommitted: view.overcommitted,
        }
    }
}
