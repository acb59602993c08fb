//! Weekly schedules, as they are written.

use std::fmt;

use super::{Adjustment, Id, Invalid, Within, read_each};

const MAX_SPANS: usize = 64;
const DAY_NAMES: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A time of each week, and the terms that hold during it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Span {
    /// The days on which it begins.
    pub days: Days,
    pub from: TimeOfDay,
    /// If this is not after `from`, it is on the next day.
    pub to: TimeOfDay,
    /// A name from the IANA database.
    pub time_zone: Id,
    pub adjustment: Adjustment,
}

/// From Monday.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Days(pub [bool; 7]);

/// Seconds from midnight, on the clock. It may be the midnight that ends the day.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct TimeOfDay(pub u32);

impl Span {
    /// Reads the keys `days`, `from`, `to` and `time_zone`.
    pub fn parse(
        [days, from, to, time_zone]: [Option<&str>; 4],
        adjustment: Adjustment,
    ) -> Result<Self, Invalid> {
        const NO_ZONE: &str = r#"is missing; a schedule needs one, such as "Europe/Berlin" or "UTC", here or at the top of the file"#;
        let span = Self {
            days: Days::parse(days.unwrap_or("mon-sun")).within("days")?,
            from: TimeOfDay::parse(from.unwrap_or("00:00")).within("from")?,
            to: TimeOfDay::parse(to.unwrap_or("24:00")).within("to")?,
            time_zone: time_zone.map_or(Err(Invalid::new(NO_ZONE)), Id::new).within("time_zone")?,
            adjustment,
        };
        if span.from == TimeOfDay::END {
            return Err(Invalid::at("from", r#"must be before "24:00"; a day begins at "00:00""#));
        }
        #[cfg(feature = "server")]
        super::time_zone(&span.time_zone).within("time_zone")?;
        Ok(span)
    }

    /// Checks the list under the key `schedule`.
    pub fn validate_all(
        spans: &[Self],
        validate: fn(&Adjustment) -> Result<(), Invalid>,
    ) -> Result<(), Invalid> {
        if spans.len() > MAX_SPANS {
            let reason = format!("has {} spans; the limit is {MAX_SPANS}", spans.len());
            return Err(Invalid::at("schedule", reason));
        }
        read_each(spans, "schedule", |span| validate(&span.adjustment)).map(drop)
    }
}

impl Days {
    /// Reads days and ranges of them, with commas between. A range may run over the end of the week.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let day = |name: &str| {
            let name = name.trim().to_lowercase();
            let found = DAY_NAMES.iter().position(|day| name.len() >= 3 && day.starts_with(&name));
            found.ok_or_else(|| {
                Invalid::new(format!(r#"{name:?} is not a day; write "mon-fri" or "sat,sun", say"#))
            })
        };
        let mut days = [false; 7];
        for part in text.split(',') {
            let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
            let (first, last) = (day(first)?, day(last)?);
            (0..=(last + 7 - first) % 7).for_each(|later| days[(first + later) % 7] = true);
        }
        Ok(Self(days))
    }
}

impl fmt::Display for Days {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let days: Vec<_> = (0..7).filter(|&day| self.0[day]).collect();
        let name = |day: usize| &DAY_NAMES[day][..3];
        let runs = days.chunk_by(|day, next| day + 1 == *next).map(|run| match *run {
            [first, .., last] => format!("{}-{}", name(first), name(last)),
            _ => name(run[0]).into(),
        });
        f.write_str(&runs.collect::<Vec<_>>().join(","))
    }
}

impl TimeOfDay {
    pub const END: Self = Self(86_400);

    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let number = |part: &str| {
            part.parse::<u32>().ok().filter(|_| part.len() <= 2 && !part.starts_with('+'))
        };
        let parts: Option<Vec<_>> = text.trim().split(':').map(number).collect();
        let time = match parts.as_deref() {
            Some(&[hour, minute @ ..60]) => Some(Self(3600 * hour + 60 * minute)),
            Some(&[hour, minute @ ..60, second @ ..60]) => {
                Some(Self(3600 * hour + 60 * minute + second))
            }
            _ => None,
        };
        time.filter(|&time| time <= Self::END).ok_or_else(|| {
            Invalid::new(format!(r#"{text:?} is not a time of day from "00:00" to "24:00""#))
        })
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}", self.0 / 3600, self.0 / 60 % 60)?;
        match self.0 % 60 {
            0 => Ok(()),
            second => write!(f, ":{second:02}"),
        }
    }
}
