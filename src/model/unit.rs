//! What the labels of rates mean, where they mean anything.

pub(crate) const PREFIXES: &[(&str, i32)] = &[("k", 3), ("M", 6), ("G", 9), ("T", 12), ("P", 15)];

/// The power of ten, and the rest. A small m means a thousandth, except of a bit.
pub(crate) fn split_prefix(text: &str) -> (i32, &str) {
    let found = PREFIXES.iter().find_map(|&(prefix, power)| {
        let (first, rest) = text.split_at_checked(1)?;
        let is_milli = first == "m" && bits_in(rest) != Some(1.0);
        (first.eq_ignore_ascii_case(prefix) && !is_milli).then(|| (power, rest.trim_start()))
    });
    found.unwrap_or((0, text))
}

/// For a unit of data with no prefix.
pub(crate) fn bits_in(unit: &str) -> Option<f64> {
    // Only the case of a lone b tells bits from bytes.
    let spells = |words: &[&str]| words.iter().any(|word| unit.eq_ignore_ascii_case(word));
    match unit {
        "b/s" | "bps" => Some(1.0),
        "B/s" | "Bps" => Some(8.0),
        _ if spells(&["bit/s", "bits/s", "bit"]) => Some(1.0),
        _ => spells(&["byte/s", "bytes/s"]).then_some(8.0),
    }
}

/// Whether the unit begins with a prefix, as `Mbit/s`, `MiB/s` and `MW` do, and `TPS` does not.
pub(crate) fn has_prefix(unit: &str) -> bool {
    let (power, base) = split_prefix(unit);
    let base = base.strip_prefix('i').unwrap_or(base);
    power > 0 && (bits_in(base).is_some() || ["B", "W", "Wh", "VA", "Hz"].contains(&base))
}

/// How much of a rate in this unit one byte a second is.
pub(crate) fn per_byte(unit: &str) -> Result<f64, super::Invalid> {
    let (power, base) = split_prefix(unit);
    bits_in(base).map(|bits| 8.0 / bits / 10f64.powi(power)).ok_or_else(|| {
        super::Invalid::new(format!(
            "the network counts in {unit:?}, which is not a rate of bits or bytes"
        ))
    })
}

/// Whether a number means the same in both, as in `bps` and `bit/s`.
pub(crate) fn is_same(a: &str, b: &str) -> bool {
    a == b || per_byte(a).is_ok_and(|factor| per_byte(b) == Ok(factor))
}

/// For a client that comes back to a network, and has its rates in the unit that it knew.
pub(crate) fn check_unchanged(known: &str, now: &str) -> Result<(), super::Invalid> {
    let reason = || format!("the network now counts in {now:?}, and this client in {known:?}");
    if is_same(known, now) { Ok(()) } else { Err(super::Invalid::new(reason())) }
}
