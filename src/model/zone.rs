//! Time zones, by their names in the IANA database.

use jiff::tz::{self, TimeZone};

use super::{Invalid, did_you_mean};

pub(crate) fn time_zone(name: &str) -> Result<TimeZone, Invalid> {
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let known: Vec<_> = tz::db().available().map(|zone| zone.to_string()).collect();
        let city = format!("/{}", name.replace(' ', "_").to_lowercase());
        let hint = match known.iter().find(|zone| zone.to_lowercase().ends_with(&city)) {
            Some(zone) => format!("; did you mean {zone:?}?"),
            None => did_you_mean(name, known.iter().map(String::as_str)),
        };
        let hint =
            if hint.is_empty() { r#"; name one such as "Europe/Berlin""#.into() } else { hint };
        Invalid::new(format!("there is no time zone {name:?}{hint}"))
    })
}
