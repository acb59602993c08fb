//! Times in flags, and times in tables.

use std::{str::FromStr, time::Duration};

use jiff::{
    Timestamp, ToSpan,
    civil::{Date, DateTime},
    tz::TimeZone,
};

use super::Failure;
use crate::model::{Days, Network, TimeOfDay, time_zone, timeline::first_reading};

const WEEK: Duration = Duration::from_hours(7 * 24);

/// A time as a user writes it.
#[derive(Clone, Copy, Debug)]
pub(super) enum When {
    Exact(Timestamp),
    OnTheClock(Date, TimeOfDay),
    /// The nearest such time.
    Weekly(Days, TimeOfDay),
    /// So far from now.
    Away(Duration),
}

impl FromStr for When {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let weekly = || {
            let (days, time) = text.trim().rsplit_once(' ').unwrap_or(("mon-sun", text));
            Some(Self::Weekly(Days::parse(days).ok()?, TimeOfDay::parse(time).ok()?))
        };
        let on_the_clock = |reading: DateTime| {
            let seconds = reading.duration_since(reading.start_of_day()).as_secs();
            Self::OnTheClock(reading.date(), TimeOfDay(seconds as u32))
        };
        (text.parse().ok().map(Self::Exact))
            .or_else(|| text.parse().ok().map(|zoned: jiff::ZonedDateTime| Self::Exact(zoned.timestamp())))
            .or_else(|| text.parse().ok().map(on_the_clock))
            .or_else(weekly)
            .or_else(|| humantime::parse_duration(text).ok().map(Self::Away))
            .ok_or(r#"expected a time such as 03:00, "sat 03:00", "2027-01-31 03:00" or 2027-01-31T03:00Z, or a length such as 2h"#)
    }
}

impl When {
    /// The time that is meant, from now on.
    pub fn ahead(self, flag: &str, zone: &TimeZone) -> Result<Timestamp, Failure> {
        self.resolve(Timestamp::now(), 1, zone).ok_or_else(|| out_of_range(flag))
    }

    /// The time that is meant, up to now.
    pub fn behind(self, flag: &str, zone: &TimeZone) -> Result<Timestamp, Failure> {
        self.resolve(Timestamp::now(), -1, zone).ok_or_else(|| out_of_range(flag))
    }

    fn resolve(self, now: Timestamp, sign: i64, zone: &TimeZone) -> Option<Timestamp> {
        match self {
            Self::Exact(time) => Some(time),
            Self::OnTheClock(day, time) => first_reading(zone, day, time),
            Self::Away(length) if sign > 0 => now.checked_add(length).ok(),
            Self::Away(length) => now.checked_sub(length).ok(),
            Self::Weekly(days, time) => {
                let today = zone.to_datetime(now).date();
                let near = (0..=7).filter_map(|away| today.checked_add((sign * away).days()).ok());
                (near.filter(|day| days.0[day.weekday().to_monday_zero_offset() as usize]))
                    .filter_map(|day| first_reading(zone, day, time))
                    .find(|&found| (found >= now) == (sign > 0))
            }
        }
    }
}

fn out_of_range(flag: &str) -> Failure {
    Failure::BadInput(format!("{flag}: that time is out of range"))
}

/// The time zone of that name, or else this machine's.
pub(super) fn zone(name: Option<&str>) -> TimeZone {
    let named = name.and_then(|name| time_zone(name).ok());
    named.or_else(|| TimeZone::try_system().ok()).unwrap_or(TimeZone::UTC)
}

/// Such as `Fri 08:00 CET`, or with the date if it is not within the next six days.
pub(super) fn show(time: Timestamp, zone: &TimeZone) -> String {
    let (now, time) = (Timestamp::now(), time.to_zoned_datetime(zone.clone()));
    let day = if (now..now + 6 * WEEK / 7).contains(&time.timestamp()) { "%a" } else { "%F" };
    let seconds = if time.second() == 0 { "" } else { ":%S" };
    time.strftime(&format!("{day} %H:%M{seconds} %Z")).to_string()
}

/// Such as `2h 5m`: to the second below an hour, and to the minute above.
pub(super) fn show_length(seconds: f64) -> String {
    let step = if seconds < 3600.0 { 1 } else { 60 };
    let rounded = Duration::from_secs((seconds / step as f64).round() as u64 * step);
    match (rounded.as_secs() / 3600, rounded.as_secs() / 60 % 60) {
        (0, _) => humantime::format_duration(rounded).to_string(),
        (hours, 0) => format!("{hours}h"),
        (hours, minutes) => format!("{hours}h {minutes}m"),
    }
}

#[derive(clap::Args)]
pub(super) struct AtFlag {
    /// Follow the schedules to this time, such as 03:00, "sat 03:00" or "2027-01-31 03:00", in their time zone
    /// [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<When>,
}

impl AtFlag {
    /// Says on standard error which time it is taken to mean.
    pub fn resolve(&self, network: &Network) -> Result<Option<Timestamp>, Failure> {
        let zone = zone(network.spans().next().map(|span| &*span.time_zone));
        let time = self.at.map(|at| at.ahead("--at", &zone)).transpose()?;
        if let Some(time) = time {
            super::output::note(format_args!(
                "at {}",
                time.to_zoned_datetime(zone).strftime("%a %F %T %Z")
            ));
        }
        Ok(time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_a_time_is_read_in_its_zone() {
        // This is a Thursday, at 13:00 in Berlin.
        let (now, berlin) = ("2026-01-08T12:00Z".parse().unwrap(), zone(Some("Europe/Berlin")));
        let read = |text: &str, sign| {
            let time = text.parse::<When>().unwrap().resolve(now, sign, &berlin).unwrap();
            time.strftime("%m-%d %H:%M").to_string()
        };
        for (text, ahead, behind) in [
            ("03:00", "01-09 02:00", "01-08 02:00"),
            ("thu 12:30", "01-15 11:30", "01-08 11:30"),
            ("Saturday 3:00", "01-10 02:00", "01-03 02:00"),
            ("90m", "01-08 13:30", "01-08 10:30"),
            ("2026-07-01", "06-30 22:00", "06-30 22:00"),
            ("2026-07-01 09:00", "07-01 07:00", "07-01 07:00"),
            ("2026-07-01T09:00:00-04:00", "07-01 13:00", "07-01 13:00"),
            ("2026-07-01T09:00[Asia/Tokyo]", "07-01 00:00", "07-01 00:00"),
        ] {
            assert_eq!([read(text, 1), read(text, -1)], [ahead, behind], "{text}");
        }
        assert!(
            ["soon", "25:00", "2026-02-30", ""].iter().all(|text| text.parse::<When>().is_err())
        );
    }
}
