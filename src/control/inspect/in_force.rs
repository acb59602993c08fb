//! Applies schedules and overrides to a proposed change, so that a what-if shows the terms that would really hold.

use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;

use crate::{
    control::{
        registry::Registry,
        rows::{Edit, LinkRecord},
    },
    model::{Group, Groups, Subject},
};

/// The rows that turn the present terms in force into those that `planned` would give, at `date` or else now.
pub(in crate::control) fn rows(
    registry: &Registry,
    planned: Vec<Edit>,
    date: Option<Timestamp>,
) -> Vec<Edit> {
    let present = registry.calendar();
    let calendar = date.map_or_else(|| present.clone(), |date| present.moved_to(date));
    let (mut links, mut groups, mut others) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
    for subject in present.subjects() {
        match subject.clone() {
            Subject::Link(id) => _ = links.insert(id.clone(), registry.links().record(&id)),
            Subject::Group(id) => {
                groups.insert(id.clone(), registry.groups().listed().get(&id).cloned());
            }
        }
    }
    for row in planned {
        match row {
            Edit::Link(id, record) => _ = links.insert(id, record.map(|record| *record)),
            Edit::Group(id, group) => _ = groups.insert(id, group),
            row => others.push(row),
        }
    }

    let adjusted =
        |record: LinkRecord| match calendar.foresee_link(&record.link, record.agent.is_some()) {
            Some(outlook) => LinkRecord { link: outlook.granted.on_link(&record.link), ..record },
            None => record,
        };
    let mut rows: Vec<_> = links
        .into_iter()
        .map(|(id, record)| Edit::Link(id, record.map(adjusted).map(Box::new)))
        .collect();
    let mut in_force = Groups::clone(registry.groups().in_force());
    let has_groups = !groups.is_empty();
    for (id, listed) in groups {
        let group = match calendar.foresee_group(&id, listed.as_deref()) {
            Some(outlook) => {
                Some(Arc::new(Group::adjusted(&id, listed.as_deref(), outlook.granted)))
            }
            None => listed,
        };
        in_force.put(&id, group.clone());
        rows.push(Edit::Group(id, group));
    }

    for entry in registry.sources().iter().take_while(|_| has_groups) {
        if !in_force.is_prioritised(entry.source()) {
            rows.push(Edit::Source(entry.source().id.clone(), Some(entry.record())));
        }
    }
    rows.extend(others);
    for row in &mut rows {
        if let Edit::Source(_, Some(record)) = row {
            in_force.prioritise(&mut record.source);
        }
    }
    rows
}
