//! Schedules as a network file has them, and what they or an override set.

use serde::{Deserialize, Deserializer, Serialize};

use super::{
    keys::{Unknown, refuse_unknown},
    quantity::{self, Quantity, show, significant},
};
use crate::model::{Adjustment, Invalid, Priority, Span, Within, read_each};

/// The `max_rate` that lifts a cap.
pub(crate) const UNLIMITED: &str = "unlimited";

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default, expecting = "a span, with `from`, `to` and the terms that hold then")]
pub(crate) struct SpanEntry {
    #[serde(deserialize_with = "days", skip_serializing_if = "Option::is_none")]
    days: Option<String>,
    #[serde(deserialize_with = "time", skip_serializing_if = "Option::is_none")]
    from: Option<String>,
    #[serde(deserialize_with = "time", skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) time_zone: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) capacity: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) max_rate: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    priority: Option<i32>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

fn days<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = r#"expected days, as in "mon-fri" or ["sat", "sun"]"#)]
    enum Written {
        Text(String),
        List(Vec<String>),
    }
    Ok(Option::deserialize(deserializer)?.map(|days| match days {
        Written::Text(text) => text,
        Written::List(list) => list.join(","),
    }))
}

fn time<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = r#"expected a time of day, as in "08:00""#)]
    enum Written {
        Text(String),
        Toml(toml::value::Datetime),
    }
    Ok(Option::deserialize(deserializer)?.map(|time| match time {
        Written::Text(text) => text,
        Written::Toml(time) => time.to_string(),
    }))
}

impl SpanEntry {
    pub(super) fn of(Span { days, from, to, time_zone, adjustment }: &Span) -> Self {
        Self {
            days: Some(days.to_string()),
            from: Some(from.to_string()),
            to: Some(to.to_string()),
            time_zone: Some(time_zone.to_string()),
            ..Self::of_adjustment(*adjustment)
        }
    }

    /// An entry with no times, which is how an override's terms are stored and printed.
    pub fn of_adjustment(Adjustment { capacity, weight, max_rate, priority }: Adjustment) -> Self {
        let cap = |rate: f64| match rate.is_finite() {
            true => Quantity::Number(rate),
            false => Quantity::Text(UNLIMITED.into()),
        };
        Self {
            capacity: capacity.map(Quantity::Number),
            weight,
            max_rate: max_rate.map(cap),
            priority: priority.map(Priority::get),
            ..Self::default()
        }
    }

    pub(super) fn read_all(entries: &[Self], unit: &str) -> Result<Vec<Span>, Invalid> {
        const KEYS: &[&str] =
            &["days", "from", "to", "time_zone", "capacity", "weight", "max_rate", "priority"];
        read_each(entries, "schedule", |entry| {
            refuse_unknown(&entry.unknown, KEYS)?;
            let times = [&entry.days, &entry.from, &entry.to, &entry.time_zone];
            Span::parse(times.map(Option::as_deref), entry.read_adjustment(unit)?)
        })
    }

    pub fn read_adjustment(&self, unit: &str) -> Result<Adjustment, Invalid> {
        let cap = |rate: &Quantity| match rate {
            Quantity::Text(text) => parse_cap(text, unit),
            Quantity::Number(rate) => Ok(*rate),
        };
        let capacity = self.capacity.as_ref().map(|rate| rate.in_unit(unit));
        Ok(Adjustment {
            capacity: capacity.transpose().within("capacity")?,
            weight: self.weight,
            max_rate: self.max_rate.as_ref().map(cap).transpose().within("max_rate")?,
            priority: Priority::parse(self.priority)?,
        })
    }
}

pub(crate) fn parse_cap(text: &str, unit: &str) -> Result<f64, Invalid> {
    match text.trim() {
        UNLIMITED => Ok(f64::INFINITY),
        rate if rate.contains(char::is_numeric) => quantity::parse(rate, unit),
        _ => Err(Invalid::new(format!("{text:?} is neither a rate nor {UNLIMITED:?}"))),
    }
}

/// Such as `max_rate 100 Mbit/s, priority -1`.
pub(crate) fn describe(adjustment: Adjustment, unit: &str) -> String {
    let cap = |rate: f64| if rate.is_finite() { show(rate, unit) } else { UNLIMITED.into() };
    let terms = [
        adjustment.capacity.map(|rate| format!("capacity {}", show(rate, unit))),
        adjustment.weight.map(|weight| format!("weight {}", significant(weight))),
        adjustment.max_rate.map(|rate| format!("max_rate {}", cap(rate))),
        adjustment.priority.map(|priority| format!("priority {priority}")),
    ];
    terms.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
