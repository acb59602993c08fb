//! Rates as people write them: `10G`, `2.5 Gbit/s`, `10,000 Mbps`.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::model::{
    Invalid,
    unit::{PREFIXES, bits_in, has_prefix, split_prefix},
};

/// A rate in a file, whose meaning may depend on the network's unit.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Quantity {
    Number(f64),
    Text(String),
}

impl Quantity {
    /// With a prefix where that is exact and shorter.
    pub fn short(rate: f64, unit: &str) -> Self {
        let texts = PREFIXES.iter().rev().filter_map(|&(prefix, power)| {
            let scaled = rate / 10f64.powi(power);
            let text = format!("{scaled}{prefix}");
            (scaled >= 1.0 && text.len() <= 6 && parse(&text, unit) == Ok(rate)).then_some(text)
        });
        texts.map(Self::Text).next().unwrap_or(Self::Number(rate))
    }

    pub fn in_unit(&self, unit: &str) -> Result<f64, Invalid> {
        match self {
            Self::Number(number) => Ok(*number),
            Self::Text(text) => parse(text, unit),
        }
    }
}

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Quantity;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, or text such as \"10G\"")
            }
            fn visit_f64<E>(self, number: f64) -> Result<Quantity, E> {
                Ok(Quantity::Number(number))
            }
            fn visit_i64<E>(self, number: i64) -> Result<Quantity, E> {
                Ok(Quantity::Number(number as f64))
            }
            fn visit_u64<E>(self, number: u64) -> Result<Quantity, E> {
                Ok(Quantity::Number(number as f64))
            }
            fn visit_str<E>(self, text: &str) -> Result<Quantity, E> {
                Ok(Quantity::Text(text.into()))
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// Reads a number, then an optional prefix, then an optional unit. Bits and bytes convert.
pub(crate) fn parse(text: &str, unit: &str) -> Result<f64, Invalid> {
    let refuse = |why: &str| Invalid::new(format!("{text:?} is not a rate: {why}"));
    let (digits, suffix) = split_number(text.trim());
    let digits = without_separators(digits).ok_or_else(|| {
        refuse("a comma may only separate thousands; write decimals with a point")
    })?;
    let number: f64 = digits.parse().map_err(|_| refuse("it must start with a number"))?;
    let (power, conversion) = read_suffix(suffix.trim(), unit).ok_or_else(|| {
        match split_prefix(unit) {
            (1.., base) if bits_in(base).is_some() => {
                refuse(&format!("in a network counted in {unit}, give a bare number or a whole unit, such as G{base}"))
            }
            _ if unit.is_empty() => refuse("after the number may come only k, M, G, T or P"),
            _ if has_prefix(unit) => refuse(&format!("in a network counted in {unit}, give a bare number")),
            _ if suffix.ends_with("BPS") => refuse("write bps for bits, or B/s for bytes"),
            _ => refuse(&format!("after the number may come k, M, G, T or P, and the unit, {unit:?}")),
        }
    })?;
    // Through text, so that 1.1G is exactly the number that 1.1e9 is.
    let scaled = format!("{digits}e{power}").parse().unwrap_or(number * 10f64.powi(power));
    Ok(scaled * conversion)
}

fn split_number(text: &str) -> (&str, &str) {
    let starts_exponent =
        |rest: &str| rest.trim_start_matches(['+', '-']).starts_with(|c: char| c.is_ascii_digit());
    let end = text.char_indices().find(|&(at, c)| match c {
        '0'..='9' | '.' | ',' | '_' | '+' | '-' => false,
        'e' | 'E' => !starts_exponent(&text[at + 1..]),
        _ => true,
    });
    text.split_at(end.map_or(text.len(), |(at, _)| at))
}

fn without_separators(digits: &str) -> Option<String> {
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let thousands = whole.split(',').skip(1).all(|group| group.len() == 3);
    let misplaced = fraction.contains(',') || whole.starts_with(',') || whole.starts_with("0,");
    (thousands && !misplaced).then(|| digits.replace([',', '_'], ""))
}

/// The power of ten, and the factor into `unit`.
fn read_suffix(suffix: &str, unit: &str) -> Option<(i32, f64)> {
    if suffix.is_empty() || suffix == unit {
        return Some((0, 1.0));
    }
    let (power, written) = split_prefix(suffix);
    match (bits_in(written), split_prefix(unit)) {
        (Some(bits), (unit_power, base)) if bits_in(base).is_some() => {
            Some((power - unit_power, bits / bits_in(base)?))
        }
        // In a network counted in Mbit/s, "10G" could mean either of two rates.
        (None, _) if has_prefix(unit) => None,
        _ => (written.is_empty() || written == unit).then_some((power, 1.0)),
    }
}

/// Exactly, and as a file would have it.
pub(crate) fn short(number: f64, unit: &str) -> String {
    match Quantity::short(number, unit) {
        Quantity::Text(text) => text,
        Quantity::Number(number) => format!("{number:?}").trim_end_matches(".0").into(),
    }
}

/// A rate to four digits, with its unit.
pub(crate) fn show(rate: f64, unit: &str) -> String {
    let prefixed = PREFIXES.iter().rev().find(|(_, power)| rate >= 0.99995 * 10f64.powi(*power));
    match prefixed {
        Some(&(prefix, power)) if bits_in(unit).is_some() => {
            format!("{} {prefix}{unit}", significant(rate / 10f64.powi(power)))
        }
        _ => format!("{} {unit}", significant(rate)),
    }
}

/// Any number to four digits or more.
pub(crate) fn significant(number: f64) -> String {
    if number == 0.0 {
        return "0".into();
    }
    if !(1e-3..1e7).contains(&number.abs()) {
        return format!("{number:.3e}");
    }
    let decimals = (3.0 - number.abs().log10().floor()).max(0.0) as usize;
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}
