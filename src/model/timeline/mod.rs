//! How the terms of a link or a group go over time, under its schedule and its override.
//!
//! The date is always given, so nothing here reads a clock. Where spans overlap the later one wins, term by term, and an
//! override wins over them all.

#[cfg(test)]
mod tests;

use std::{ops::Range, sync::Arc, time::Duration};

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, DateTime},
    tz::{AmbiguousOffset, TimeZone},
};

use super::{Adjustment, Group, Link, Network, Override, Span, schedule::TimeOfDay, time_zone};

/// A weekly schedule that changes nothing for this long never does.
const HORIZON: Duration = Duration::from_hours(8 * 24);
/// The days around a date on which the spans begin that matter from then to the horizon.
const DAYS_AROUND: Range<i64> = -2..11;

pub(crate) struct Timeline<'a> {
    base: Adjustment,
    /// The most that a span may set.
    ceiling: Adjustment,
    schedule: &'a [Span],
    overridden: Option<&'a Override>,
}

/// A timeline as seen from one date.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Outlook {
    pub now: Adjustment,
    /// The same, but with the cuts made that are coming soon. Grants keep to this.
    pub granted: Adjustment,
    pub is_overridden: bool,
    pub next: Option<NextChange>,
    /// When any of this may next be different.
    pub review: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NextChange {
    pub time: Timestamp,
    /// Only the terms that change. A group that goes back to inheriting its priority has none here.
    pub adjustment: Adjustment,
    /// Grants keep to a cut already, which is due then or soon after.
    pub is_cut_early: bool,
}

impl<'a> Timeline<'a> {
    /// An agent knows what its link can carry, so a schedule may then only lower that. It is `None` if the link's
    /// terms never change.
    pub fn of_link(
        link: &'a Link,
        has_agent: bool,
        overridden: Option<&'a Override>,
    ) -> Option<Self> {
        let base = Adjustment::of_link(link);
        let ceiling = if has_agent { base } else { Adjustment::default() };
        Self { base, ceiling, schedule: &link.schedule, overridden }.if_it_varies()
    }

    pub fn of_group(group: &'a Group, overridden: Option<&'a Override>) -> Option<Self> {
        let (base, ceiling) = (Adjustment::of_group(group), Adjustment::default());
        Self { base, ceiling, schedule: &group.schedule, overridden }.if_it_varies()
    }

    fn if_it_varies(self) -> Option<Self> {
        (!self.schedule.is_empty() || self.overridden.is_some()).then_some(self)
    }

    /// Cuts are made `lead` before they are due.
    pub fn outlook(&self, date: Timestamp, lead: Duration) -> Outlook {
        let after = |date: Timestamp, time: Duration| date.checked_add(time).unwrap_or(date);
        let until = self.overridden.map(|it| it.until).filter(|&until| until > date);
        // An override may hide the schedule for months, so the week after its end is looked at too.
        let starts: Vec<_> = [date].into_iter().chain(until).collect();
        let mut periods = Vec::new();
        for span in self.schedule {
            let times = starts.iter().flat_map(|&start| occurrences(span, start));
            periods.extend(times.map(|time| (time, span.adjustment.held_to(self.ceiling))));
        }
        periods.extend(self.overridden.map(|it| (Timestamp::MIN..it.until, it.adjustment)));
        let terms_at = |time: Timestamp| {
            let active = periods.iter().filter(|(period, _)| period.contains(&time));
            active.fold(self.base, |terms, (_, adjustment)| adjustment.over(terms))
        };

        let is_in_sight = |time: &Timestamp| {
            *time > date
                && starts.iter().any(|&start| (start..after(start, HORIZON)).contains(time))
        };
        let edges = periods.iter().flat_map(|(period, _)| [period.start, period.end]);
        let mut edges: Vec<_> = edges.filter(is_in_sight).collect();
        edges.sort_unstable();
        let (soon, later) = edges.split_at(edges.partition_point(|&it| it <= after(date, lead)));
        let now = terms_at(date);
        let mut coming = edges.iter().map(|&time| (time, terms_at(time)));
        let warning = later.first().and_then(|time| time.checked_sub(lead).ok());
        let granted = soon.iter().fold(now, |terms, &time| terms.held_to(terms_at(time)));
        Outlook {
            now,
            granted,
            is_overridden: until.is_some(),
            next: (coming.find(|(_, terms)| *terms != now)).map(|(time, terms)| NextChange {
                time,
                adjustment: terms.beyond(now),
                is_cut_early: granted != now,
            }),
            review: edges.first().copied().into_iter().chain(warning).min(),
        }
    }
}

/// The times that a span covers, from shortly before `date` to beyond the horizon.
fn occurrences(span: &Span, date: Timestamp) -> impl Iterator<Item = Range<Timestamp>> {
    let zone = time_zone(&span.time_zone).unwrap_or(TimeZone::UTC);
    let today = zone.to_datetime(date).date();
    let days = DAYS_AROUND.filter_map(move |later| today.checked_add(later.days()).ok());
    let days = days.filter(|day| span.days.0[day.weekday().to_monday_zero_offset() as usize]);
    days.filter_map(move |day| {
        let last_day = if span.to > span.from { day } else { day.tomorrow().ok()? };
        Some(first_reading(&zone, day, span.from)?..first_reading(&zone, last_day, span.to)?)
    })
}

/// When the clocks first show this time or a later one. So a time that daylight saving repeats is its first
/// occurrence, and one that it skips is the moment of the jump.
pub(crate) fn first_reading(zone: &TimeZone, day: Date, time: TimeOfDay) -> Option<Timestamp> {
    let reading = DateTime::from(day).checked_add(Duration::from_secs(time.0.into())).ok()?;
    let candidates = zone.to_ambiguous_timestamp(reading);
    let earlier = candidates.earlier().ok()?;
    match candidates.offset() {
        AmbiguousOffset::Gap { .. } => Some(zone.following(earlier).next()?.timestamp()),
        _ => Some(earlier),
    }
}

impl Network {
    /// The network with the terms that its schedules give it at a date.
    pub fn at(mut self, date: Timestamp) -> Self {
        let now = |timeline: Timeline<'_>| timeline.outlook(date, Duration::ZERO).now;
        for link in &mut self.links {
            if let Some(terms) = Timeline::of_link(link, false, None).map(now) {
                *link = terms.on_link(link);
            }
        }
        let adjusted = |group: Arc<Group>| match Timeline::of_group(&group, None).map(now) {
            Some(terms) => terms.on_group(&group).into(),
            None => group,
        };
        self.groups = self.groups.into_values().map(adjusted).collect();
        self.sources.iter_mut().for_each(|source| self.groups.prioritise(source));
        self
    }

    pub fn spans(&self) -> impl Iterator<Item = &Span> {
        let of_groups = self.groups.iter().flat_map(|group| &group.schedule);
        self.links.iter().flat_map(|link| &link.schedule).chain(of_groups)
    }
}
