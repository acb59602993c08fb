//! A number with a unit, such as `10G`, `512KiB/s` or `600/min`, as a rate in a network's unit.

use crate::model::{
    Invalid,
    unit::{Prefix, Unit},
};

/// Multiplies by `10^power · times / over`. The parts stay apart so that round rates stay exact.
struct Conversion {
    power: i32,
    times: f64,
    over: f64,
}

impl Conversion {
    fn of(prefix: Prefix) -> Self {
        Self { power: prefix.power, times: prefix.binary_factor(), over: 1.0 }
    }

    fn scaled(self, times: f64, over: f64) -> Self {
        Self { times: self.times * times, over: self.over * over, ..self }
    }
}

/// Reads a number, then an optional prefix, then an optional unit, and converts it to `unit`.
pub(super) fn parse(text: &str, unit: &str) -> Result<f64, Invalid> {
    let noun = if unit.is_empty() { "number" } else { "rate" };
    let refuse = |why: &str| Invalid::new(format!("{text:?} is not a {noun}: {why}"));
    if text.trim().parse().is_ok_and(f64::is_infinite) && !text.contains(char::is_numeric) {
        return Err(refuse("it must be finite"));
    }
    let (digits, suffix) = split_number(text.trim());
    let digits = without_separators(digits).ok_or_else(|| {
        refuse("a comma may only separate thousands; write decimals with a point")
    })?;
    let number: f64 = digits.parse().map_err(|_| refuse("it must start with a number"))?;
    let suffix = suffix.trim();
    let Conversion { power, times, over } =
        conversion(suffix, unit).ok_or_else(|| refuse(&why_not(suffix, unit)))?;
    // The power of ten is applied as text, so that 1.1G is exactly the number that 1.1e9 is.
    let scaled = format!("{digits}e{power}").parse().unwrap_or(number * 10f64.powi(power));
    Ok(if times == over { scaled } else { scaled * times / over })
}

/// Whether the text is a number with a prefix and no unit, as `10G` is.
pub(super) fn has_only_prefix(text: &str) -> bool {
    let (digits, suffix) = split_number(text.trim());
    !digits.is_empty() && is_prefix(suffix.trim())
}

pub(super) fn is_prefix(text: &str) -> bool {
    Prefix::splits(text).skip(1).any(|(_, rest)| rest.is_empty())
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

fn conversion(suffix: &str, unit: &str) -> Option<Conversion> {
    if suffix.is_empty() || suffix == unit {
        return Some(Conversion::of(Prefix::NONE));
    }
    let (written, own) = (Unit::parse(suffix), Unit::parse(unit));
    let periods = own.seconds.zip(written.seconds);
    if let (Some(from), Some(to), Some((own_period, period))) = (written.data, own.data, periods) {
        let prefix = Prefix {
            power: from.prefix.power - to.prefix.power,
            binary_power: from.prefix.binary_power - to.prefix.binary_power,
        };
        return Some(Conversion::of(prefix).scaled(from.bits * own_period, to.bits * period));
    }
    if let Some((prefix, _)) =
        Prefix::splits(suffix).find(|&(_, rest)| rest.is_empty() || rest == unit)
    {
        return may_multiply(prefix, unit).then(|| Conversion::of(prefix));
    }
    let (own_period, period) = periods?;
    let (prefix, _) =
        Prefix::splits(written.amount).find(|&(_, rest)| rest.is_empty() || own.counts(rest))?;
    let is_clear = prefix == Prefix::NONE || !own.has_prefix();
    is_clear.then(|| Conversion::of(prefix).scaled(own_period, period))
}

/// Whether a prefix with no unit after it is clear. In `Mbit/s`, "10G" could be either of two rates.
fn may_multiply(prefix: Prefix, unit: &str) -> bool {
    let own = Unit::parse(unit);
    // Files that release 0.1.0 wrote have "2k" for 2,000 in units such as GB/day and MB/sec.
    let spells_period = ["/s", "ps"].iter().all(|short| !unit.to_lowercase().ends_with(short));
    !own.has_prefix() || (prefix.power == 3 && own.amount != unit && spells_period)
}

/// Says why `suffix` does not convert to `unit`, and what to write instead.
fn why_not(suffix: &str, unit: &str) -> String {
    let (written, own) = (Unit::parse(suffix), Unit::parse(unit));
    let is_data_rate = own.data.is_some() && own.seconds.is_some();
    let has_period = suffix.contains('/') || suffix.contains("per ");
    if unit.is_empty() {
        "after the number may come only k, M, G, T or P, or Ki, Mi and so on".into()
    } else if is_data_rate && (suffix.ends_with("BPS") || suffix.ends_with("B/S")) {
        "write bps for bits, or B/s for bytes".into()
    } else if is_data_rate && written.data.is_some() {
        format!("it is an amount of data; give it a period, as in {suffix}/s")
    } else if has_period && written.seconds.is_none() && own.seconds.is_some() {
        "the period may be s, min, hour, day or week, or a number of them, as in /30d".into()
    } else if is_prefix(written.amount) && is_data_rate && own.has_prefix() {
        let example = if own.data.is_some_and(|data| data.bits == 1.0) { "Gbit/s" } else { "GB/s" };
        format!(
            "in a network counted in {unit}, give a bare number or a whole unit, such as {example}"
        )
    } else if own.has_prefix() && !is_data_rate {
        format!("in a network counted in {unit}, give a bare number")
    } else if written.seconds.is_some() {
        format!(
            "it does not convert to the network's unit, {unit:?}, \
             which the key `unit` or `import --unit` sets"
        )
    } else {
        format!("after the number may come k, M, G, T or P, and the unit, {unit:?}")
    }
}
