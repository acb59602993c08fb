//! What a heading such as `Commit rate (Kbps)` says: which field its column holds, and in what unit.

use super::{
    columns::{Column, Kind},
    options::Options,
};
use crate::{formats::rate, model::unit::Unit};

/// Longer text is not a heading.
const MAX_BYTES: usize = 120;
const OPENING: [char; 3] = ['(', '[', '（'];
const CLOSING: [char; 3] = [')', ']', '）'];

#[derive(Clone)]
pub(super) struct Heading {
    pub column: &'static Column,
    /// The unit of the column's bare numbers. It is empty if the heading gives none.
    pub unit: String,
    pub certainty: Certainty,
    /// The place of the name among those of its column, which are listed best first.
    pub rank: usize,
}

/// Of two columns for one field, the one that is earlier here is read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    Chosen,
    Usual,
    Fallback,
}

impl Heading {
    /// Finds which of `columns` the text heads. A heading that is only a unit heads `main_rate`.
    pub fn of(
        text: &str,
        columns: &'static [Column],
        main_rate: &str,
        options: &Options,
    ) -> Option<Self> {
        if let Some(chosen) = columns.iter().find_map(|column| Self::chosen(text, column, options))
        {
            return Some(chosen);
        }
        if text.len() > MAX_BYTES || !text.contains(char::is_alphabetic) {
            return None;
        }
        let rates = || columns.iter().filter(|column| column.kind == Kind::Rate);
        let with_unit = |(name, unit): (&str, String)| match is_same_name(name, "") {
            true => {
                let is_rate = is_whole_unit(&unit, options) && has_period(&unit);
                let column = rates().find(|column| column.field == main_rate && is_rate)?;
                Some(Self { column, unit, certainty: Certainty::Fallback, rank: 0 })
            }
            false => Some(Self { unit, ..rates().find_map(|column| Self::named(name, column))? }),
        };
        let plain = columns.iter().filter_map(|column| Self::named(text, column));
        plain
            .min_by_key(|heading| heading.certainty)
            .or_else(|| splits(text, options).find_map(with_unit))
    }

    pub fn named(name: &str, column: &'static Column) -> Option<Self> {
        [(Certainty::Usual, column.names), (Certainty::Fallback, column.fallbacks)]
            .into_iter()
            .find_map(|(certainty, names)| {
                let rank = names.iter().position(|known| is_same_name(known, name))?;
                Some(Self { column, unit: String::new(), certainty, rank })
            })
    }

    /// The unit may be in the heading, or the user may add it, as in `capacity=CIR (kbps)`.
    fn chosen(text: &str, column: &'static Column, options: &Options) -> Option<Self> {
        let unit_after = |whole: &str, name: &str| {
            let mut splits = splits(whole, options).filter(|_| column.kind == Kind::Rate);
            splits.find(|(start, _)| is_same_name(start, name)).map(|(_, unit)| unit)
        };
        let mut choices = options.columns.iter().filter(|choice| choice.field == column.field);
        let unit = choices.find_map(|choice| match is_same_name(text, &choice.name) {
            true => Some(unit_in(text, options).unwrap_or_default()),
            false => unit_after(text, &choice.name).or_else(|| unit_after(&choice.name, text)),
        })?;
        (!text.is_empty()).then_some(Self { column, unit, certainty: Certainty::Chosen, rank: 0 })
    }
}

/// The unit with which any text ends, as the title `Traffic in Gbit/s` does.
pub(super) fn unit_in(text: &str, options: &Options) -> Option<String> {
    splits(text, options)
        .map(|(_, unit)| unit)
        .find(|unit| is_whole_unit(unit, options) || has_period(unit))
}

/// The unit in a cell of the column `unit`, unless that column is about something else.
pub(super) fn as_unit(cell: &str, options: &Options) -> Option<String> {
    Some(tidy(cell))
        .filter(|unit| is_whole_unit(unit, options) || has_period(unit) || rate::is_prefix(unit))
}

/// The remark that a unit needs if its case does not show whether it means bits or bytes.
pub(super) fn doubt(text: &str, unit: &str) -> Option<String> {
    let is_lower = !unit.contains(char::is_uppercase) && !unit.ends_with("ps");
    let is_unclear = text.contains("BPS") || (is_lower && Unit::parse(unit).amount.ends_with('b'));
    is_unclear.then(|| format!("the column {text:?} is read as bits, not bytes"))
}

/// Gives the unit of a column to a value that has none of its own.
pub(super) fn with_unit(value: &str, unit: &str) -> String {
    let is_product = |c: char| c.is_ascii_digit() || ". x×*".contains(c);
    if value.parse().is_ok_and(f64::is_finite) || value.chars().all(is_product) {
        return format!("{value} {unit}").trim_end().into();
    }
    let parts = Unit::parse(unit);
    if !rate::has_only_prefix(value) || unit.is_empty() || rate::is_prefix(unit) {
        return value.into();
    }
    // Under "Mbps", 2.5G can only be 2.5 Gbit/s. Under "MiB/s" it is unclear, and will be refused.
    let is_bits_a_second =
        parts.data.is_some_and(|data| data.bits == 1.0) && parts.seconds == Some(1.0);
    format!("{value} {}", if is_bits_a_second { "bit/s" } else { unit })
}

fn has_period(unit: &str) -> bool {
    unit.len() > 1 && Unit::parse(unit).seconds.is_some()
}

fn is_same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}

/// Every way to read the text as a name and then a unit, beginning with the longest unit.
fn splits<'a>(text: &'a str, options: &'a Options) -> impl Iterator<Item = (&'a str, String)> {
    let starts = text.char_indices().filter(|_| text.len() <= MAX_BYTES);
    starts.filter(|(_, c)| c.is_alphabetic() || *c == '/').filter_map(|(at, _)| {
        let (name, rest) = text.split_at(at);
        let unit = tidy(rest.trim_end_matches(CLOSING));
        let is_bracketed = name.trim_end().ends_with(OPENING) && rest.ends_with(CLOSING);
        let is_unit = if is_bracketed {
            // A single word in brackets is taken for a unit, so that a wrong one is refused.
            !unit.contains(' ') || is_whole_unit(&unit, options) || has_period(&unit)
        } else if name.ends_with(char::is_alphanumeric) && !rest.starts_with('/') {
            // In "capacityMbps" nothing marks where the unit starts.
            unit.len() > 3 && is_whole_unit(&unit, options)
        } else {
            is_whole_unit(&unit, options) || rate::is_prefix(&unit)
        };
        let name = name.trim_end_matches(|c: char| !c.is_alphanumeric());
        let is_in = |(_, last): &(&str, &str)| last.eq_ignore_ascii_case("in");
        let name =
            name.rsplit_once([' ', '_', '(', '[']).filter(is_in).map_or(name, |(name, _)| name);
        is_unit.then_some((name, unit))
    })
}

/// Undoes what happens to a unit in a heading: `MBPS`, `mbit_s` and `GB_per_day`.
fn tidy(unit: &str) -> String {
    let unit = unit.trim().replace("BPS", "bps").replace('_', " ");
    unit.strip_suffix(" s").map_or(unit.clone(), |amount| format!("{amount}/s"))
}

/// Whether the text is a unit of data, or one that converts to the network's. A prefix is not enough.
fn is_whole_unit(text: &str, options: &Options) -> bool {
    let unit = Unit::parse(text);
    let is_data = unit.data.is_some() && (unit.seconds.is_some() || text.ends_with('B'));
    let converts =
        || !rate::is_prefix(text) && rate::parse(&format!("1 {text}"), &options.unit).is_ok();
    text.len() > 1 && (is_data || converts())
}
