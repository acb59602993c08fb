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
    match unit {
        "bit/s" | "bits/s" | "b/s" | "bps" | "bit" => Some(1.0),
        "B/s" | "Bps" | "byte/s" | "bytes/s" => Some(8.0),
        _ => None,
    }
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
