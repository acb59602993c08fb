//! Deciding whether an override may be set or cleared, and whether a file would change its meaning.

use std::sync::Arc;

use crate::{
    control::{
        refusal::{Refusal, Resource},
        registry::Registry,
        rows::Edit,
    },
    model::{Network, Override, Subject, Within, unit},
};

const MAX_OVERRIDES: usize = 1000;

pub(super) fn set(new: &Arc<Override>, registry: &Registry) -> Result<Edit, Refusal> {
    new.validate().within("adjustment")?;
    match &new.subject {
        Subject::Link(id) => drop(registry.links().find(id)?),
        Subject::Group(id) => registry.groups().listed().check_exists(id).within("group_id")?,
    }
    let calendar = registry.calendar();
    if calendar.overrides().len() >= MAX_OVERRIDES && calendar.override_of(&new.subject).is_none() {
        return Err(Refusal::TooMany { kind: Resource::Override, most: MAX_OVERRIDES });
    }
    Ok(Edit::Override(new.subject.clone(), Some(new.clone())))
}

pub(super) fn clear(subject: &Subject, registry: &Registry) -> Result<Edit, Refusal> {
    match registry.calendar().override_of(subject) {
        Some(_) => Ok(Edit::Override(subject.clone(), None)),
        None => Err(Refusal::NoOverride(subject.clone())),
    }
}

/// An override's rate is a number in the unit that there was when it was set, so that unit must stay.
pub(super) fn check_units(network: &Network, registry: &Registry) -> Result<(), Refusal> {
    for Override { subject, .. } in registry.calendar().overrides().map(|it| &**it) {
        let link = network.links.iter().find(|link| *subject == Subject::Link(link.id.clone()));
        let new = link.and_then(|link| link.unit.as_ref()).unwrap_or(&network.unit);
        let is_gone = link.is_none() && matches!(subject, Subject::Link(_));
        let is_back = matches!(subject, Subject::Link(id) if registry.links().link(id).is_none());
        if !is_gone && !is_back && !unit::is_same(registry.unit_of(subject), new) {
            return Err(Refusal::UnitOverridden(subject.clone()));
        }
    }
    Ok(())
}

/// Warns of each of a file's `rows` that an override hides, and returns the rows that end the overrides of the links
/// that it removes. Such a link might come back in another unit.
pub(super) fn follow_file(
    rows: &[Edit],
    registry: &Registry,
    warnings: &mut Vec<String>,
) -> Vec<Edit> {
    let mut ended = Vec::new();
    for row in rows {
        let subject = match row {
            Edit::Link(id, _) => Subject::Link(id.clone()),
            Edit::Group(id, Some(_)) => Subject::Group(id.clone()),
            _ => continue,
        };
        if registry.calendar().override_of(&subject).is_none() {
            continue;
        }
        if matches!(row, Edit::Link(_, None)) {
            warnings.push(format!("the override of {subject} ends, since the link is removed"));
            ended.push(Edit::Override(subject, None));
        } else {
            warnings
                .push(format!("{subject} is overridden, which outranks the file while it lasts"));
        }
    }
    ended
}
