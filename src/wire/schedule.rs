//! Converts schedules, and what they set, to and from protobuf.

use super::pb;
use crate::model::{Adjustment, Invalid, Priority, Span, Within, number, read_each};

impl From<Adjustment> for pb::Adjustment {
    fn from(Adjustment { capacity, weight, max_rate, priority }: Adjustment) -> Self {
        Self {
            capacity,
            weight,
            max_rate: max_rate.filter(|rate| rate.is_finite()),
            unlimited: max_rate == Some(f64::INFINITY),
            priority: priority.map(Priority::get),
        }
    }
}

impl pb::Adjustment {
    pub(crate) fn read(self) -> Result<Adjustment, Invalid> {
        let Self { capacity, weight, max_rate, unlimited, priority } = self;
        if unlimited && max_rate.is_some() {
            return Err(Invalid::at("unlimited", "cannot stand beside `max_rate`"));
        }
        max_rate.map(number::rate).transpose().within("max_rate")?;
        let max_rate = max_rate.or(unlimited.then_some(f64::INFINITY));
        Ok(Adjustment { capacity, weight, max_rate, priority: Priority::parse(priority)? })
    }
}

pub(super) fn write_schedule(spans: &[Span]) -> Vec<pb::Span> {
    let write = |Span { days, from, to, time_zone, adjustment }: &Span| pb::Span {
        days: days.to_string(),
        from: from.to_string(),
        to: to.to_string(),
        time_zone: time_zone.to_string(),
        adjustment: Some((*adjustment).into()),
    };
    spans.iter().map(write).collect()
}

pub(super) fn read_schedule(spans: &[pb::Span]) -> Result<Vec<Span>, Invalid> {
    read_each(spans, "schedule", |pb::Span { days, from, to, time_zone, adjustment }| {
        let times =
            [days, from, to, time_zone].map(|text| Some(&**text).filter(|it| !it.is_empty()));
        Span::parse(times, adjustment.unwrap_or_default().read().within("adjustment")?)
    })
}
