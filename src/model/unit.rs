//! What a unit such as `MiB/s` or `requests/min` says: what is counted, and over which period.
//!
//! A network's unit may be any label. Only the parts that are understood here allow a conversion.

use super::Invalid;

/// The decimal prefixes, each with its power of ten.
pub(crate) const PREFIXES: &[(&str, i32)] = &[("k", 3), ("M", 6), ("G", 9), ("T", 12), ("P", 15)];
const DECIMAL_WORDS: &[&str] = &["kilo", "mega", "giga", "tera", "peta"];
const BINARY_WORDS: &[&str] = &["kibi", "mebi", "gibi", "tebi", "pebi"];
const NUMBER_WORDS: &[&str] = &["thousand", "million", "billion", "trillion"];

/// The periods that have a fixed length, each with its length in seconds.
const PERIODS: &[(&[&str], f64)] = &[
    (&["ms", "msec", "millisecond"], 1e-3),
    (&["s", "sec", "second"], 1.0),
    (&["min", "minute"], 60.0),
    (&["h", "hr", "hour"], 3600.0),
    (&["d", "day"], 86_400.0),
    (&["w", "wk", "week"], 604_800.0),
];

/// The letters that stand for requests, queries, tokens or transactions, and packets, as in `rps`.
const INITIALS: [char; 4] = ['r', 'q', 't', 'p'];

/// A multiple of `10^power · 1024^binary_power`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Prefix {
    pub power: i32,
    pub binary_power: i32,
}

impl Prefix {
    pub const NONE: Self = Self { power: 0, binary_power: 0 };

    fn decimal(power: i32) -> Self {
        Self { power, binary_power: 0 }
    }

    fn binary(binary_power: i32) -> Self {
        Self { power: 0, binary_power }
    }

    pub fn binary_factor(self) -> f64 {
        1024f64.powi(self.binary_power)
    }

    /// Every way to read `text` as a prefix and a rest, beginning with no prefix.
    ///
    /// Only the caller can tell whether `kitems` is `k` and `items`, or `Ki` and `tems`.
    pub fn splits(text: &str) -> impl Iterator<Item = (Self, &str)> {
        let after = move |start: &str| {
            let (first, rest) = text.split_at_checked(start.len())?;
            first.eq_ignore_ascii_case(start).then_some(rest)
        };
        let words = move |words: &'static [&'static str], prefix: fn(i32) -> Self| {
            (1..).zip(words).filter_map(move |(nth, word)| Some((prefix(nth), after(word)?)))
        };
        let letters = PREFIXES.iter().filter_map(move |&(letter, power)| {
            let rest = after(letter)?;
            // A small m means a thousandth, but nobody counts thousandths of a bit.
            let is_milli = text.starts_with('m') && bits_in(rest.trim_start()) != Some(1.0);
            let decimal = (!is_milli).then_some((Self::decimal(power), rest));
            let binary = rest.strip_prefix(['i', 'I']).map(|rest| (Self::binary(power / 3), rest));
            Some(decimal.into_iter().chain(binary))
        });
        std::iter::once((Self::NONE, text))
            .chain(words(DECIMAL_WORDS, |nth| Self::decimal(3 * nth)))
            .chain(words(NUMBER_WORDS, |nth| Self::decimal(3 * nth)))
            .chain(words(BINARY_WORDS, Self::binary))
            .chain(letters.flatten())
            .map(|(prefix, rest)| (prefix, rest.trim_start()))
    }
}

/// The parts of a unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unit<'a> {
    /// What is counted, with any prefix: the `MiB` of `MiB/s`.
    pub amount: &'a str,
    /// Set if the amount is one of bits or bytes.
    pub data: Option<Data>,
    /// The length of the period, if the unit has one.
    pub seconds: Option<f64>,
}

/// An amount of data, such as a `MiB`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Data {
    pub prefix: Prefix,
    /// 1 for bits, and 8 for bytes.
    pub bits: f64,
}

impl<'a> Unit<'a> {
    pub fn parse(text: &'a str) -> Self {
        let (amount, seconds) = split_period(text).unzip();
        let amount = amount.unwrap_or(text);
        let data = data_in(amount);
        // A "10 Gbit" link carries that much each second, whereas "10 GB" is only a size.
        let implied = data.filter(|data| data.bits == 1.0).map(|_| 1.0);
        Self { amount, data, seconds: seconds.or(implied) }
    }

    /// Whether it begins with a prefix, as `Mbit/s`, `MiB/s` and `MW` do, and `TPS` does not.
    pub fn has_prefix(&self) -> bool {
        let is_physical = |rest| ["W", "Wh", "VA", "Hz"].contains(&rest);
        match self.data {
            Some(data) => data.prefix != Prefix::NONE,
            None => Prefix::splits(self.amount).skip(1).any(|(_, rest)| is_physical(rest)),
        }
    }

    /// Whether `noun` names what this unit counts, as `req` and `Request` do for `requests/s`.
    pub fn counts(&self, noun: &str) -> bool {
        let (own, other) = (singular(self.amount), singular(noun));
        let abbreviates = |short: &str, long: &str| {
            let is_initial = short.len() == 1 && short.starts_with(INITIALS);
            (is_initial || short.len() == 3) && long.starts_with(short)
        };
        self.data.is_none()
            && (own == other || abbreviates(&own, &other) || abbreviates(&other, &own))
    }
}

fn singular(noun: &str) -> String {
    let noun = noun.to_lowercase();
    match noun.strip_suffix("ies") {
        Some(stem) => format!("{stem}y"),
        None => noun.strip_suffix('s').filter(|stem| !stem.is_empty()).unwrap_or(&noun).into(),
    }
}

fn data_in(amount: &str) -> Option<Data> {
    Prefix::splits(amount).find_map(|(prefix, rest)| Some(Data { prefix, bits: bits_in(rest)? }))
}

/// The bits in one bit or byte, however it is spelt. Only a lone `b` depends on its case.
fn bits_in(word: &str) -> Option<f64> {
    let spells = |words: &[&str]| words.iter().any(|known| word.eq_ignore_ascii_case(known));
    match word {
        "b" => Some(1.0),
        "B" | "o" => Some(8.0),
        _ if spells(&["bit", "bits"]) => Some(1.0),
        _ => spells(&["byte", "bytes", "octet", "octets"]).then_some(8.0),
    }
}

/// Splits `MB/s`, `requests per hour`, `Mbps` or `rpm` into an amount and a period in seconds.
fn split_period(text: &str) -> Option<(&str, f64)> {
    let lower = text.to_ascii_lowercase();
    let per =
        lower.rfind(" per ").map(|at| (at, 5)).or(lower.starts_with("per ").then_some((0, 4)));
    if let Some((at, length)) = lower.rfind('/').map(|at| (at, 1)).or(per) {
        let amount = text[..at].trim_end();
        // In text that is all capitals, a B no longer tells bytes from bits.
        let is_unclear = amount.ends_with('B') && !text.contains(char::is_lowercase);
        return seconds_in(&lower[at + length..]).filter(|_| !is_unclear).map(|n| (amount, n));
    }
    if let Some(amount) = text.strip_suffix("ps").filter(|stem| data_in(stem).is_some()) {
        return Some((amount, 1.0));
    }
    let (amount, ending) = text.split_at_checked(text.len().checked_sub(2)?)?;
    let period = match &*ending.to_ascii_lowercase() {
        "ps" => "s",
        "pm" => "min",
        "ph" => "h",
        "pd" => "d",
        _ => return None,
    };
    let is_initial = |rest: &str| rest.len() == 1 && rest.to_lowercase().starts_with(INITIALS);
    let seconds = seconds_in(period)?;
    Prefix::splits(amount).any(|(_, rest)| is_initial(rest)).then_some((amount, seconds))
}

/// The length of a period such as `min`, `hours` or `5min`, which is given in lower case.
fn seconds_in(period: &str) -> Option<f64> {
    let period = period.trim();
    let (count, name) = period.split_at(period.find(|c: char| !c.is_ascii_digit())?);
    let count = if count.is_empty() { 1 } else { count.parse::<u32>().ok().filter(|&n| n > 0)? };
    let name = name.trim_start();
    let is_named = |known: &&str| *known == name || name.strip_suffix('s') == Some(known);
    let (_, seconds) = PERIODS.iter().find(|(names, _)| names.iter().any(is_named))?;
    Some(f64::from(count) * seconds)
}

/// The rate, in this unit, of one byte a second.
pub(crate) fn per_byte(unit: &str) -> Result<f64, Invalid> {
    match Unit::parse(unit) {
        Unit { data: Some(Data { prefix, bits }), seconds: Some(seconds), .. } => {
            Ok(8.0 / bits * seconds / prefix.binary_factor() / 10f64.powi(prefix.power))
        }
        _ => Err(Invalid::new(format!(
            "the network counts in {unit:?}, which is not a rate of bits or bytes"
        ))),
    }
}

/// The seconds in the unit's period: 60 for `requests/min`, and 1 for a unit that names none.
pub(crate) fn period(unit: &str) -> f64 {
    Unit::parse(unit).seconds.unwrap_or(1.0)
}

/// Whether a number means the same in both units, as it does in `bps` and `bit/s`.
pub(crate) fn is_same(a: &str, b: &str) -> bool {
    a == b || per_byte(a).is_ok_and(|factor| per_byte(b) == Ok(factor))
}

/// Checks that a client that comes back to a network still has its rates in the network's unit.
pub(crate) fn check_unchanged(known: &str, now: &str) -> Result<(), Invalid> {
    let reason = || format!("the network now counts in {now:?}, and this client in {known:?}");
    if is_same(known, now) { Ok(()) } else { Err(Invalid::new(reason())) }
}
