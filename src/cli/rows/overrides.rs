//! Overrides, and the changes that they and schedules will bring.

use std::{fmt, io};

use jiff::Timestamp;
use serde::Serialize;

use crate::{
    cli::{
        output::{self, Column},
        when,
    },
    formats::schedule::{self, SpanEntry},
    wire::{pb, read_date},
};

/// Terms that hold from some time, or until then.
#[derive(Serialize)]
struct Terms {
    /// With the keys of a network file.
    #[serde(flatten)]
    entry: SpanEntry,
    #[serde(skip)]
    adjustment: crate::model::Adjustment,
}

#[derive(Serialize)]
pub(in crate::cli) struct OverrideRow {
    kind: &'static str,
    id: String,
    #[serde(flatten)]
    terms: Terms,
    unit: String,
    until: String,
    #[serde(skip)]
    end: Timestamp,
    reason: Option<String>,
    author: String,
}

#[derive(Serialize)]
pub(in crate::cli) struct NextChangeRow {
    time: String,
    #[serde(flatten)]
    terms: Terms,
    pub cut_early: bool,
    /// The time in the zone of the schedule.
    #[serde(skip)]
    shown: String,
}

impl Terms {
    fn of(adjustment: Option<pb::Adjustment>) -> Self {
        let adjustment = adjustment.unwrap_or_default().read().unwrap_or_default();
        Self { entry: SpanEntry::of_adjustment(adjustment), adjustment }
    }
}

fn date(time: Option<prost_types::Timestamp>) -> Timestamp {
    read_date(time.unwrap_or_default()).unwrap_or_default()
}

impl From<pb::Override> for OverrideRow {
    fn from(
        pb::Override { link_id, group_id, adjustment, unit, until, reason, author }: pb::Override,
    ) -> Self {
        let (kind, id) = if link_id.is_empty() { ("group", group_id) } else { ("link", link_id) };
        Self {
            kind,
            id,
            terms: Terms::of(adjustment),
            unit,
            until: output::time(until),
            end: date(until),
            reason: Some(reason).filter(|reason| !reason.is_empty()),
            author,
        }
    }
}

impl OverrideRow {
    fn terms(&self) -> String {
        schedule::describe(self.terms.adjustment, &self.unit)
    }

    fn end(&self) -> String {
        let left = Timestamp::now().duration_until(self.end).as_secs_f64().max(0.0);
        format!("{} (in {})", when::show(self.end, &when::zone(None)), when::show_length(left))
    }
}

impl fmt::Display for OverrideRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} has {} until {}", self.kind, self.id, self.terms(), self.end())?;
        self.reason.iter().try_for_each(|reason| write!(f, ": {reason}"))
    }
}

pub(in crate::cli) fn print_overrides(overrides: &[OverrideRow]) -> io::Result<()> {
    let all = || overrides.iter();
    output::columns([
        Column::text("KIND", all().map(|it| it.kind.into())),
        Column::text("ID", all().map(|it| it.id.clone())),
        Column::text("TERMS", all().map(OverrideRow::terms)),
        Column::text("UNTIL", all().map(OverrideRow::end)),
        Column::text("BY", all().map(|it| it.author.clone())),
        Column::text("REASON", all().map(|it| it.reason.clone().unwrap_or_default()))
            .unless_all(""),
    ])
}

impl NextChangeRow {
    pub fn of(next: pb::NextChange, schedule: &[pb::Span]) -> Self {
        let pb::NextChange { time, adjustment, cut_early } = next;
        let zone = when::zone(schedule.first().map(|span| &*span.time_zone));
        Self {
            time: output::time(time),
            terms: Terms::of(adjustment),
            cut_early,
            shown: when::show(date(time), &zone),
        }
    }

    /// Such as `Fri 08:00 CET: max_rate 100 Mbit/s`.
    pub fn describe(&self, unit: &str) -> String {
        let early = if self.cut_early { " (grants are cut already)" } else { "" };
        match &*schedule::describe(self.terms.adjustment, unit) {
            "" => format!("{}: its inherited priority{early}", self.shown),
            terms => format!("{}: {terms}{early}", self.shown),
        }
    }
}
