//! Writes the answers to `apply`, `what-if`, `explain` and `bottlenecks` as protobuf messages.

use super::{pb, take_batch};
use crate::{
    control::{
        Binding, Bottleneck, Difference, Entry, Explanation, Forecast, Gains, LinkOutcome,
        ScarceLink, Shift, Tally,
    },
    model::{Id, Priority, Source},
};

/// Each list of changes, gainers, losers or links is cut off after this many items.
const MAX_LISTED: usize = 1000;
/// A bottleneck names so many of the sources, and of the groups, that would gain.
const MAX_GAINERS: usize = 5;

impl pb::Difference {
    pub(crate) fn of(difference: &Difference, created: bool) -> Self {
        use pb::difference::{GroupChange, LinkChange, SourceChange};
        let pairs = || {
            difference.alterations.iter().map(|alteration| (&alteration.before, &alteration.after))
        };
        let links = pairs().filter_map(|pair| {
            let (Entry::Link(_, before), Entry::Link(_, after)) = pair else { return None };
            Some(LinkChange {
                before: before.as_deref().map(Into::into),
                after: after.as_deref().map(Into::into),
            })
        });
        let groups = pairs().filter_map(|pair| {
            let (Entry::Group(_, before), Entry::Group(_, after)) = pair else { return None };
            Some(GroupChange {
                before: before.as_deref().map(Into::into),
                after: after.as_deref().map(Into::into),
            })
        });
        let written = |source: &Source| pb::Source::from(&source.as_written());
        let sources = pairs().filter_map(|pair| {
            let (Entry::Source(_, before), Entry::Source(_, after)) = pair else { return None };
            Some(SourceChange {
                before: before.as_deref().map(written),
                after: after.as_deref().map(written),
            })
        });
        let former = pairs().find_map(|(before, _)| match before {
            Entry::Settings(settings) => Some(settings),
            _ => None,
        });
        let tally =
            |Tally { added, changed, removed }| pb::difference::Tally { added, changed, removed };
        Self {
            created,
            links: Some(tally(difference.links)),
            groups: Some(tally(difference.groups)),
            group_changes: take_batch(&mut groups.peekable(), MAX_LISTED),
            sources: Some(tally(difference.sources)),
            settings_changed: former.is_some(),
            warnings: difference.warnings.clone(),
            link_changes: take_batch(&mut links.peekable(), MAX_LISTED),
            source_changes: take_batch(&mut sources.peekable(), MAX_LISTED),
            former_unit: former.map(|settings| settings.unit.to_string()).unwrap_or_default(),
            former_method: former.map(|settings| settings.algorithm.choice().clone().into()),
        }
    }
}

fn source_shift(Shift { id, before, after }: &Shift<f64>) -> pb::forecast::SourceShift {
    pb::forecast::SourceShift {
        source_id: id.to_string(),
        rate_before: *before,
        rate_after: *after,
    }
}

fn group_shift(Shift { id, before, after }: &Shift<f64>) -> pb::forecast::GroupShift {
    pb::forecast::GroupShift { group_id: id.to_string(), rate_before: *before, rate_after: *after }
}

impl pb::Bottleneck {
    /// `has_past` says whether the roll-ups could be read.
    pub(crate) fn of(ScarceLink { link, full_seconds, gains }: ScarceLink, has_past: bool) -> Self {
        let (scarce, Gains { sources, groups }) = (gains.is_some(), gains.unwrap_or_default());
        Self {
            state: Some(link.into()),
            full_seconds: has_past.then_some(full_seconds),
            scarce,
            gainer_count: sources.len() as u64,
            gainers: sources.iter().take(MAX_GAINERS).map(source_shift).collect(),
            groups: groups.iter().take(MAX_GAINERS).map(group_shift).collect(),
        }
    }
}

impl From<Forecast> for pb::Forecast {
    fn from(
        Forecast { progress: [before, after], converged, gainers, losers, links, groups }: Forecast,
    ) -> Self {
        let link = |Shift { id, before, after }: &Shift<LinkOutcome>| pb::forecast::LinkShift {
            link_id: id.to_string(),
            price_before: before.map(|link| link.price),
            price_after: after.map(|link| link.price),
            load_before: before.map(|link| link.load),
            load_after: after.map(|link| link.load),
        };
        Self {
            groups: groups.iter().take(MAX_LISTED).map(group_shift).collect(),
            before: Some(before.into()),
            after: Some(after.into()),
            converged,
            gainer_count: gainers.len() as u64,
            loser_count: losers.len() as u64,
            gainers: gainers.iter().take(MAX_LISTED).map(source_shift).collect(),
            losers: losers.iter().take(MAX_LISTED).map(source_shift).collect(),
            links: links.iter().take(MAX_LISTED).map(link).collect(),
        }
    }
}

impl From<Explanation> for pb::Explanation {
    fn from(explanation: Explanation) -> Self {
        use pb::explanation::{Rival, Rule};
        let rule = match explanation.binding {
            Binding::Price => Rule::Price,
            Binding::Floor => Rule::Floor,
            Binding::Cap => Rule::Cap,
            Binding::LowUse => Rule::LowUse,
            Binding::LinkDown => Rule::LinkDown,
            Binding::NoRoom => Rule::NoRoom,
            Binding::RaiseWaiting => Rule::RaiseWaiting,
            Binding::Satisfied => Rule::Satisfied,
            Binding::Priority => Rule::Priority,
            Binding::GroupCap => Rule::GroupCap,
        };
        let bottleneck =
            |Bottleneck { link, own_rate, rival_count, rivals, taken_by, if_wider, .. }| {
                pb::explanation::Bottleneck {
                    state: Some(link.into()),
                    own_rate,
                    rate_with_more_capacity: if_wider,
                    taken_by_priority: taken_by.map(Priority::get),
                    rival_count: rival_count as u64,
                    rivals: rivals
                        .into_iter()
                        .map(|rival| Rival {
                            source_id: rival.source.to_string(),
                            rate: rival.rate,
                            group: rival.group.as_ref().map(Id::to_string),
                            priority: rival.priority.get(),
                        })
                        .collect(),
                }
            };
        Self {
            rate_with_more_capacity: explanation.bottlenecks.first().and_then(|it| it.if_wider),
            overrides: explanation
                .overrides
                .iter()
                .map(|(it, unit)| pb::Override::of(it, unit))
                .collect(),
            state: Some(explanation.source.into()),
            rule: rule.into(),
            groups: explanation
                .groups
                .into_iter()
                .map(|view| pb::GroupState::of(view, false))
                .collect(),
            shut_out_by_priority: explanation.restraint.shut_out_by.map(Priority::get),
            capping_group: explanation
                .restraint
                .capping_group
                .as_deref()
                .unwrap_or_default()
                .into(),
            bottlenecks: explanation.bottlenecks.into_iter().map(bottleneck).collect(),
            rate_at_double_weight: explanation.at_double_weight,
            rate_with_all_wider: explanation.if_all_wider,
        }
    }
}
