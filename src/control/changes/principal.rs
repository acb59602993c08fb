//! What a token allows of the leases that are taken with it.

use crate::{
    control::refusal::Refusal,
    model::{Group, Id, Priority, Source, TokenLimits},
};

/// A token, as far as a network needs to know it.
#[derive(Clone, Debug)]
pub(crate) struct Principal {
    pub name: Id,
    /// Its sources are in this group, or below it.
    pub group: Option<Id>,
    /// The highest priority that its sources may state, unless they inherit a higher one. `None` allows any.
    pub max_priority: Option<Priority>,
    /// How many leases it may hold on one network.
    pub max_leases: Option<usize>,
    /// The most that the floors of its sources on one network may add up to.
    pub max_floors: Option<f64>,
}

impl Principal {
    fn may_use(&self, group: Option<&Id>) -> bool {
        let is_within = |own: &Id| group.is_some_and(|group| Group::is_within(group, own));
        self.group.as_ref().is_none_or(is_within)
    }

    /// Puts a source that is on its client's terms in the token's group, and under the token's limits.
    pub(super) fn confine(&self, source: &mut Source) {
        if !self.may_use(source.group()) {
            source.policy.get_or_insert_default().group.clone_from(&self.group);
        }
        if let Some(policy) = &mut source.policy {
            policy.limits =
                TokenLimits { is_confined: self.group.is_some(), max_priority: self.max_priority };
        }
    }

    /// Checks that a source, once it is placed, has the priority that it states.
    pub(super) fn check_priority(&self, source: &Source) -> Result<(), Refusal> {
        match source.policy.as_ref().and_then(|policy| policy.priority) {
            Some(stated) if stated > source.priority() => Err(self.refuse(format!(
                "a priority of at most {} here, not {stated}; `token create --max-priority` gives the right to more",
                source.priority()
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn check_standing(&self, source: &Source) -> Result<(), Refusal> {
        match &self.group {
            Some(group) if !self.may_use(source.group()) => Err(self.refuse(format!(
                "sources in group {group:?}, and the standing source {:?} is outside it",
                source.id
            ))),
            _ => Ok(()),
        }
    }

    /// Checks that it may take one more lease, given how many it has.
    pub(super) fn check_lease_count(&self, count: usize) -> Result<(), Refusal> {
        match self.max_leases.filter(|&most| count >= most) {
            Some(most) => Err(Refusal::TooManyLeases { token: self.name.clone(), most }),
            None => Ok(()),
        }
    }

    /// Checks what the floors of all its sources would add up to.
    pub(super) fn check_floors(&self, floors: f64) -> Result<(), Refusal> {
        match self.max_floors.filter(|&most| floors > most * (1.0 + 1e-9)) {
            Some(most) => {
                Err(self.refuse(format!("floors of {most} in all, and these would be {floors}")))
            }
            None => Ok(()),
        }
    }

    fn refuse(&self, allowed: String) -> Refusal {
        Refusal::Forbidden { token: self.name.clone(), allowed }
    }
}
