//! Writes the state of a group as protobuf.

use super::pb::{self, group_state::Rule};
use crate::{
    algorithm::GroupRule,
    control::{GroupView, Limit},
};

impl pb::GroupState {
    /// `has_load` says whether a link was asked about.
    pub(crate) fn of(view: GroupView, has_load: bool) -> Self {
        let (bottleneck_link, bottleneck_group) = write_limit(view.bottleneck);
        Self {
            group: Some((&*view.group).into()),
            listed: view.listed,
            rate: view.rate,
            sources: view.sources as u64,
            share: view.share,
            priority: view.priority.get(),
            rule: Rule::from(view.rule).into(),
            bottleneck_link,
            bottleneck_group,
            load: has_load.then_some(view.load),
            held_rate: view.held_rate,
            overcommitted: view.overcommitted,
            overridden: view.overridden,
            next_change: view.next_change.map(Into::into),
        }
    }
}

impl From<GroupRule> for Rule {
    fn from(rule: GroupRule) -> Self {
        match rule {
            GroupRule::Idle => Self::Idle,
            GroupRule::Satisfied => Self::Satisfied,
            GroupRule::Floor => Self::Floor,
            GroupRule::NoRoom => Self::NoRoom,
            GroupRule::Priority => Self::Priority,
            GroupRule::Share => Self::Share,
            GroupRule::Cap => Self::Cap,
        }
    }
}

/// The fields `bottleneck_link` and `bottleneck_group`.
pub(super) fn write_limit(limit: Option<Limit>) -> (String, String) {
    match limit {
        Some(Limit::Link(link)) => (link.to_string(), String::new()),
        Some(Limit::Cap(group)) => (String::new(), group.to_string()),
        None => Default::default(),
    }
}
