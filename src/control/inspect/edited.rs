//! Applies a proposed change to a copy of the allocator's problem, so that a what-if can solve it.

use std::{collections::HashMap, sync::Arc};

use crate::{
    algorithm::LinkIndex,
    control::{
        roster::Roster,
        rows::Edit,
        terms::{LinkTerms, SourceTerms},
    },
    model::{Group, Id},
};

/// Schedules and overrides must already have been applied to the rows. Whatever stays keeps its slot, and no
/// slot is used again, so that the two rosters can be compared slot by slot.
pub(super) fn edited(original: &Roster, rows: &[Edit]) -> Roster {
    let mut roster = original.clone();
    let links = original.real_links().map(|(slot, link)| (link.id.clone(), slot));
    let sources = original.sources.iter().map(|(slot, terms)| (terms.source.id.clone(), slot));
    let (mut links, mut sources): (HashMap<_, _>, HashMap<_, _>) =
        (links.collect(), sources.collect());
    for row in rows {
        match row {
            Edit::Settings(settings) => roster.algorithm = settings.algorithm.clone(),
            Edit::Link(id, record) => {
                let slot = *links.entry(id.clone()).or_insert(roster.links.len());
                roster.links.resize(roster.links.len().max(slot + 1), None);
                let slot = &mut roster.links[slot];
                let background = slot.as_ref().map_or(0.0, |link| link.background);
                *slot = record.as_ref().map(|record| LinkTerms::new(&record.link, background));
            }
            Edit::Group(id, group) => put_group(&mut roster, id, group.as_deref()),
            Edit::Source(id, record) => {
                let slot = *sources.entry(id.clone()).or_insert(roster.sources.len());
                let cap = roster.source(slot).and_then(|terms| terms.cap);
                let terms = record.as_ref().map(|record| {
                    if let Some(group) = record.source.group() {
                        Arc::make_mut(&mut roster.tree).open(group);
                    }
                    let slot_of = |link: &Id| links[link] as LinkIndex;
                    SourceTerms::new(record.source.clone(), &roster.tree, slot_of).with_cap(cap)
                });
                roster.sources.set(slot, terms);
            }
            Edit::Holder(..) | Edit::Override(..) => {}
        }
    }
    let moved =
        roster.sources.iter().filter_map(|(slot, terms)| Some((slot, terms.under(&roster.tree)?)));
    for (slot, terms) in moved.collect::<Vec<_>>() {
        roster.sources.set(slot, Some(terms));
    }
    roster
}

fn put_group(roster: &mut Roster, id: &Id, group: Option<&Group>) {
    let tree = Arc::make_mut(&mut roster.tree);
    let (index, max_rate) = (tree.open(id), group.and_then(|group| group.max_rate));
    let slot = tree[index].cap.or(max_rate.map(|_| roster.links.len() as LinkIndex));
    if let Some(slot) = slot.map(|slot| slot as usize) {
        roster.links.resize(roster.links.len().max(slot + 1), None);
        roster.links[slot] = max_rate.map(|rate| LinkTerms::of_cap(id, rate));
    }
    tree.set_terms(index, group.map_or(1.0, |group| group.weight), max_rate.and(slot));
}
