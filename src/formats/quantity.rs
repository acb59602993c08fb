//! Rates in files, flags and tables: how they are read, and how they are shown.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, de};

use super::{rate, speed};
use crate::model::{
    Invalid,
    number::MAX_RATE,
    unit::{PREFIXES, Unit},
};

/// A rate in a file, whose meaning may depend on the network's unit.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Quantity {
    Number(f64),
    Text(String),
}

impl Quantity {
    /// The rate as text with a prefix, if that is exact and short, and otherwise as a number.
    pub fn short(rate: f64, unit: &str) -> Self {
        if Unit::parse(unit).has_prefix() {
            return Self::Number(rate);
        }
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

/// Reads a rate such as `2.5 Gbit/s`, or the speed of a port such as `10GE`, into `unit`.
pub(crate) fn parse(text: &str, unit: &str) -> Result<f64, Invalid> {
    rate::parse(text, unit).or_else(|invalid| match speed::of_port(text, unit) {
        Some(bits) => speed::in_unit(bits, unit)
            .map_err(|why| Invalid::new(format!("{text:?} is a speed in bit/s, but {why}"))),
        None => Err(invalid),
    })
}

/// Writes a number exactly, in the short form that a network file would use.
pub(crate) fn short(number: f64, unit: &str) -> String {
    match Quantity::short(number, unit) {
        Quantity::Text(text) => text,
        Quantity::Number(number) => format!("{number:?}").trim_end_matches(".0").into(),
    }
}

/// Shows a rate to four significant digits, with its unit.
pub(crate) fn show(rate: f64, unit: &str) -> String {
    let prefixed = PREFIXES.iter().rev().find(|(_, power)| rate >= 0.99995 * 10f64.powi(*power));
    let parts = Unit::parse(unit);
    let takes_prefix = parts.data.is_some() && parts.seconds.is_some() && !parts.has_prefix();
    match prefixed {
        Some(&(prefix, power)) if takes_prefix => {
            format!("{} {prefix}{unit}", significant(rate / 10f64.powi(power)))
        }
        _ => format!("{} {unit}", significant(rate)),
    }
}

/// Shows a price as the rate that a weight of 1 buys at it, under a `log` utility.
pub(crate) fn buys(price: f64, unit: &str) -> String {
    match 1.0 / price {
        rate if rate.abs() > MAX_RATE => "free".into(),
        rate if rate < 0.0 => "-".into(),
        rate => show(rate, unit),
    }
}

/// Shows a price within a sentence, as `gives 600 Mbit/s for weight 1 (price 1.667e-9)` or `is free`.
pub(crate) fn describe_price(price: f64, unit: &str) -> String {
    match buys(price, unit) {
        free if free == "free" => "is free".into(),
        rate => format!("gives {rate} for weight 1 (price {})", significant(price)),
    }
}

/// Shows an amount such as a number of `bit` or of `requests`. Data is shown in bytes.
pub(crate) fn show_volume(volume: f64, unit: &str) -> String {
    let Some(data) = Unit::parse(unit).data else {
        return format!("{} {unit}", significant(volume));
    };
    let bytes =
        volume * data.bits / 8.0 * 10f64.powi(data.prefix.power) * data.prefix.binary_factor();
    show(bytes, "B/s").trim_end_matches("/s").into()
}

/// Shows any number to at least four significant digits.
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
