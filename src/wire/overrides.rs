//! Writes overrides, coming changes and usage as protobuf, and reads whom a request is about.

use jiff::Timestamp;

use super::pb;
use crate::{
    control::Usage,
    model::{Group, Id, Invalid, NextChange, Override, Subject, Within, unit::Unit},
};

pub(crate) fn write_date(date: Timestamp) -> Option<prost_types::Timestamp> {
    std::time::SystemTime::try_from(date).ok().map(Into::into)
}

pub(crate) fn read_date(date: prost_types::Timestamp) -> Result<Timestamp, Invalid> {
    Timestamp::new(date.seconds, date.nanos).map_err(|_| Invalid::new("is out of range"))
}

pub(crate) fn read_subject(link_id: &str, group_id: &str) -> Result<Subject, Invalid> {
    match (link_id, group_id) {
        ("", "") => Err(Invalid::at("link_id", "is needed, or else `group_id`")),
        (link, "") => Id::new(link).map(Subject::Link).within("link_id"),
        ("", group) => Group::parse_id(group).map(Subject::Group).within("group_id"),
        _ => Err(Invalid::at("group_id", "cannot stand beside `link_id`")),
    }
}

/// The fields `link_id` and `group_id`.
pub(crate) fn write_subject(subject: &Subject) -> (String, String) {
    match subject {
        Subject::Link(id) => (id.to_string(), String::new()),
        Subject::Group(id) => (String::new(), id.to_string()),
    }
}

impl pb::Override {
    pub(crate) fn of(
        Override { subject, adjustment, until, reason, author }: &Override,
        unit: &str,
    ) -> Self {
        let (link_id, group_id) = write_subject(subject);
        Self {
            link_id,
            group_id,
            adjustment: Some((*adjustment).into()),
            unit: unit.into(),
            until: write_date(*until),
            reason: reason.as_deref().unwrap_or_default().into(),
            author: author.clone(),
        }
    }
}

impl From<NextChange> for pb::NextChange {
    fn from(NextChange { time, adjustment, is_cut_early }: NextChange) -> Self {
        Self {
            time: write_date(time),
            adjustment: Some(adjustment.into()),
            cut_early: is_cut_early,
        }
    }
}

impl From<Usage> for pb::Usage {
    fn from(Usage { subject, unit, granted, used, limited_seconds }: Usage) -> Self {
        let (unit, period) = match Unit::parse(&unit) {
            Unit { amount, seconds: Some(period), .. } if !amount.is_empty() => {
                (amount.into(), period)
            }
            _ => (format!("{unit}·s"), 1.0),
        };
        let id = subject.id().to_string();
        Self { id, unit, granted: granted / period, used: used / period, limited_seconds }
    }
}
