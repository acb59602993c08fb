//! A source's place in the policy: its group, its priority and its uses.

use std::{fmt, ops::RangeInclusive};

use super::{Group, Id, Invalid, Uses, Within};

/// Sources of a higher priority are served first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Priority(i8);

impl Priority {
    pub const LOWEST: Self = Self(-8);
    const RANGE: RangeInclusive<i64> = -8..=8;

    pub fn new(number: impl Into<i64>) -> Result<Self, Invalid> {
        let (number, low, high) = (number.into(), Self::RANGE.start(), Self::RANGE.end());
        if !Self::RANGE.contains(&number) {
            return Err(Invalid::new(format!("must be between {low} and {high}, not {number}")));
        }
        Ok(Self(number as i8))
    }

    /// Reads the optional key `priority`.
    pub fn parse(number: Option<impl Into<i64>>) -> Result<Option<Self>, Invalid> {
        number.map(Self::new).transpose().within("priority")
    }

    pub fn get(self) -> i32 {
        self.0.into()
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A source that states none of a group, a priority and uses has no `Policy`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Policy {
    /// These three are as the source states them.
    pub group: Option<Id>,
    pub priority: Option<Priority>,
    pub uses: Uses,
    /// They are kept, so that they still hold when the operator changes the group.
    pub limits: TokenLimits,
    /// [`Groups::place`](super::Groups::place) fills this in.
    pub in_force: InForce,
}

/// What the token of a source's client allows. A source with no token has no limits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct TokenLimits {
    /// The source has its group's paths, whichever it asks for. It may also take less than 1 of a link
    /// only where its group has a use for that link.
    pub is_confined: bool,
    /// The highest priority that it may state, unless it inherits a higher one.
    pub max_priority: Option<Priority>,
}

/// What follows from a source's own statements together with those of its groups.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct InForce {
    /// The source's paths are those of a group.
    pub inherits_paths: bool,
    pub priority: Priority,
    /// Only for links on its paths.
    pub uses: Uses,
}

impl Policy {
    /// Reads the keys `group`, `priority` and `uses`.
    pub fn parse<'a>(
        group: Option<&str>,
        priority: Option<impl Into<i64>>,
        uses: impl IntoIterator<Item = (&'a String, &'a f64)>,
    ) -> Result<Option<Box<Self>>, Invalid> {
        let policy = Self {
            group: group.map(Group::parse_id).transpose().within("group")?,
            priority: Priority::parse(priority)?,
            uses: Uses::parse(uses).within("uses")?,
            ..Self::default()
        };
        Ok((policy != Self::default()).then(|| policy.into()))
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        self.group.as_ref().map(Group::validate_id).transpose().within("group")?;
        self.uses.validate().within("uses")
    }
}
