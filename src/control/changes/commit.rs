//! Moving rows between memory and a batch.

use super::batch::Batch;
use crate::{
    control::{
        leases::{Holders, Leases},
        registry::Registry,
        rows::{Edit, Key},
    },
    model::Subject,
    protocol::Time,
};

/// A row as memory has it now.
pub(super) fn row(key: Key, registry: &Registry, holders: &Holders) -> Edit {
    match key {
        Key::Settings => Edit::Settings(registry.settings().clone()),
        Key::Link(id) => Edit::Link(id.clone(), registry.links().record(&id).map(Box::new)),
        Key::Group(id) => Edit::Group(id.clone(), registry.groups().listed().get(&id).cloned()),
        Key::Override(subject) => {
            Edit::Override(subject.clone(), registry.calendar().override_of(&subject).cloned())
        }
        Key::Holder(id) => Edit::Holder(id.clone(), holders.get(&id).map(|it| it.record().into())),
        Key::Source(id) => {
            Edit::Source(id.clone(), registry.sources().get(&id).map(|entry| entry.record()))
        }
    }
}

/// Opens a batch with the rows in which the store may be behind memory.
pub(in crate::control) fn begin(registry: &mut Registry, leases: &mut Leases) -> Batch {
    let holders = leases.take_unsaved().into_iter().map(Key::Holder);
    let keys = registry.take_unsaved().into_iter().chain(holders);
    Batch::new(keys.map(|key| row(key, registry, leases.holders())).collect())
}

/// Marks every row of a batch as unsaved.
pub(in crate::control) fn abandon(batch: &Batch, registry: &mut Registry, leases: &mut Leases) {
    for row in batch.rows() {
        match row.key() {
            Key::Holder(lease) => leases.mark_unsaved(lease),
            key => registry.mark_unsaved(key),
        }
    }
}

pub(in crate::control) fn all_rows(registry: &Registry, holders: &Holders) -> Batch {
    let links = registry.links().iter().map(|link| Key::Link(link.id.clone()));
    let sources = registry.sources().iter().map(|entry| Key::Source(entry.source().id.clone()));
    let groups = registry.groups().listed().iter().map(|group| Key::Group(group.id.clone()));
    let overrides = registry.calendar().overrides().map(|it| Key::Override(it.subject.clone()));
    let leases = holders.leases().cloned().map(Key::Holder);
    let keys = [Key::Settings]
        .into_iter()
        .chain(links)
        .chain(groups)
        .chain(overrides)
        .chain(leases)
        .chain(sources);
    Batch::new(keys.map(|key| row(key, registry, holders)).collect())
}

/// Gives memory rows that the store has.
pub(in crate::control) fn commit(
    rows: Vec<Edit>,
    registry: &mut Registry,
    leases: &mut Leases,
    now: Time,
) {
    let has_groups = rows
        .iter()
        .any(|row| matches!(row, Edit::Group(..) | Edit::Override(Subject::Group(_), _)));
    for row in rows {
        match row {
            Edit::Settings(settings) => registry.put_settings(settings),
            Edit::Link(id, record) => {
                registry.put_link(&id, record.map(|record| *record), now);
                leases.follow_link();
            }
            Edit::Group(id, group) => {
                registry.put_group(&id, group);
                leases.follow_link();
            }
            Edit::Override(subject, new) => {
                registry.put_override(&subject, new);
                leases.follow_link();
            }
            Edit::Holder(lease, Some(record)) => leases.put(lease, *record, registry, now),
            Edit::Holder(lease, None) => leases.release(&lease, registry),
            Edit::Source(id, record) => {
                let former = registry.sources().get(&id).and_then(|entry| entry.holder.clone());
                match record {
                    Some(record) => registry.put_source(record),
                    None => registry.remove_source(&id),
                }
                leases.follow_source(&id, former, registry);
            }
        }
    }
    if has_groups {
        registry.follow_groups();
    }
}
