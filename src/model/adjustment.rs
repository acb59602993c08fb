//! What a schedule or an override changes of a link or a group.

use super::{Group, Invalid, Link, Priority, Within, number};

/// A term that is `None` is left as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Adjustment {
    /// This is for a link, and the others are for a group.
    pub capacity: Option<f64>,
    pub weight: Option<f64>,
    /// Infinity lifts the cap.
    pub max_rate: Option<f64>,
    pub priority: Option<Priority>,
}

impl Adjustment {
    pub fn of_link(link: &Link) -> Self {
        Self { capacity: Some(link.capacity), ..Self::default() }
    }

    pub fn of_group(group: &Group) -> Self {
        let max_rate = Some(group.max_rate.unwrap_or(f64::INFINITY));
        Self { capacity: None, weight: Some(group.weight), max_rate, priority: group.priority }
    }

    /// These terms, and those of `base` where there are none.
    pub fn over(self, base: Self) -> Self {
        Self {
            capacity: self.capacity.or(base.capacity),
            weight: self.weight.or(base.weight),
            max_rate: self.max_rate.or(base.max_rate),
            priority: self.priority.or(base.priority),
        }
    }

    /// Only the terms that differ from those of `former`.
    pub fn beyond(self, former: Self) -> Self {
        Self {
            capacity: self.capacity.filter(|_| self.capacity != former.capacity),
            weight: self.weight.filter(|_| self.weight != former.weight),
            max_rate: self.max_rate.filter(|_| self.max_rate != former.max_rate),
            priority: self.priority.filter(|_| self.priority != former.priority),
        }
    }

    /// These terms, with a capacity and a cap that are no higher than those of `other`.
    pub fn held_to(self, other: Self) -> Self {
        let lower = |own: Option<f64>, other: Option<f64>| Some(own?.min(other.unwrap_or(own?)));
        Self {
            capacity: lower(self.capacity, other.capacity),
            max_rate: lower(self.max_rate, other.max_rate),
            ..self
        }
    }

    pub fn on_link(self, link: &Link) -> Link {
        Link { capacity: self.capacity.unwrap_or(link.capacity), ..link.clone() }
    }

    pub fn on_group(self, group: &Group) -> Group {
        Group {
            weight: self.weight.unwrap_or(group.weight),
            max_rate: self.max_rate.or(group.max_rate).filter(|rate| rate.is_finite()),
            priority: self.priority.or(group.priority),
            ..group.clone()
        }
    }

    pub fn validate_for_link(&self) -> Result<(), Invalid> {
        let of_groups = [
            ("weight", self.weight.is_some()),
            ("max_rate", self.max_rate.is_some()),
            ("priority", self.priority.is_some()),
        ];
        if let Some((key, _)) = of_groups.into_iter().find(|&(_, is_given)| is_given) {
            return Err(Invalid::at(key, "is for a group; a link has a `capacity`"));
        }
        let capacity = self.capacity.ok_or_else(|| Invalid::at("capacity", "is missing"))?;
        number::rate(capacity).within("capacity")
    }

    pub fn validate_for_group(&self) -> Result<(), Invalid> {
        if self.capacity.is_some() {
            return Err(Invalid::at("capacity", "is for a link; a group has a `max_rate`"));
        } else if *self == Self::default() {
            return Err(Invalid::new("needs a `weight`, a `max_rate` or a `priority`"));
        }
        self.weight.map(Group::validate_weight).transpose().within("weight")?;
        let cap = self.max_rate.filter(|&rate| rate != f64::INFINITY);
        cap.map_or(Ok(()), number::rate).within("max_rate")
    }
}
