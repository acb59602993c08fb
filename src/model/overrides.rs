//! Overrides: changes to a link or a group that outrank everything else, and end by themselves.

use std::fmt;

use jiff::Timestamp;

use super::{Adjustment, Id, Invalid};

/// What has a schedule, an override or a record of its usage.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Subject {
    Link(Id),
    Group(Id),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Override {
    pub subject: Subject,
    pub adjustment: Adjustment,
    pub until: Timestamp,
    pub reason: Option<Id>,
    /// Who set it.
    pub author: String,
}

impl Subject {
    /// The inverse of [`Self::kind`] and [`Self::id`].
    pub fn parse(kind: &str, id: &str) -> Result<Self, Invalid> {
        match kind {
            "link" => Id::new(id).map(Self::Link),
            "group" => Id::new(id).map(Self::Group),
            _ => Err(Invalid::new(format!("{kind:?} is neither a link nor a group"))),
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Link(_) => "link",
            Self::Group(_) => "group",
        }
    }

    pub fn id(&self) -> &Id {
        let (Self::Link(id) | Self::Group(id)) = self;
        id
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.kind(), self.id())
    }
}

impl Override {
    pub fn validate(&self) -> Result<(), Invalid> {
        match self.subject {
            Subject::Link(_) => self.adjustment.validate_for_link(),
            Subject::Group(_) => self.adjustment.validate_for_group(),
        }
    }
}
