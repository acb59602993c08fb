//! The speeds that engineers give to ports and circuits: `10GE`, `E1`, `45 Mbps DS-3`, `2x10Gb/s`.
//!
//! Text counts as a speed only if it states exactly one. A range, a bound or a choice does not.

use super::rate;
use crate::model::{Invalid, unit};

const BITS: &str = "bit/s";
/// Longer text is a description, and is not searched.
const MAX_BYTES: usize = 120;
/// Two names for one speed may differ by this share, as 45 Mbit/s and DS-3 do.
const ROUNDING: f64 = 0.05;
const TIMES: [char; 4] = ['x', 'X', '×', '*'];

/// Each name is in capitals and has no hyphens or spaces. The speeds are in bit/s.
const NAMES: &[(&[&str], f64)] = &[
    (&["DS0", "E0"], 64e3),
    (&["T1", "DS1"], 1.544e6),
    (&["T2", "DS2"], 6.312e6),
    (&["T3", "DS3"], 44.736e6),
    (&["E1"], 2.048e6),
    (&["E2"], 8.448e6),
    (&["E3"], 34.368e6),
    (&["E4"], 139.264e6),
    (&["FE", "FASTE", "FASTETHERNET"], 1e8),
    (&["GE", "GBE", "GIGE", "GIGABITETHERNET"], 1e9),
    (&["TENGIGE", "TENGIGABITETHERNET"], 1e10),
    (&["FORTYGIGE", "FORTYGIGABITETHERNET"], 4e10),
    (&["HUNDREDGIGE", "HUNDREDGIGABITETHERNET"], 1e11),
];
/// The optical carriers, which are multiples of these speeds: OC-192 is 192 times the first.
const CARRIERS: &[(&str, f64)] = &[("OC", 51.84e6), ("STS", 51.84e6), ("STM", 155.52e6)];
/// What follows the number of gigabits in the name of an Ethernet port.
const GIGABITS: &[&str] = &["GE", "GBE", "GIG", "GIGE", "GETHERNET", "GIGABITETHERNET"];

/// Words that say how a link is built, and nothing about its speed.
const MEDIA: &[&str] = &[
    "atm", "copper", "dwdm", "eth", "ethernet", "fiber", "fibre", "lacp", "lag", "link", "mpls",
    "pdh", "port", "pos", "qsfp", "qsfp28", "sdh", "sfp", "sfp28", "sonet", "wave", "wdm",
];
/// Words after which the speed that is named is not the link's.
const HEDGES: &[&str] = &[
    "above",
    "below",
    "between",
    "double",
    "dual",
    "four",
    "fractional",
    "half",
    "least",
    "less",
    "max",
    "min",
    "more",
    "multiple",
    "or",
    "over",
    "several",
    "three",
    "to",
    "two",
    "under",
    "upto",
    "x",
];

/// What text may hold beside the speed itself.
#[derive(Clone, Copy)]
struct Leeway {
    /// Whether `10G` means 10 Gbit/s.
    bare_prefix: bool,
    /// Whether any words may stand around the speed, and not only those of [`MEDIA`].
    any_words: bool,
}

/// The speed in bit/s, for text that is given as a rate in a network that counts in `unit`.
pub(super) fn of_port(text: &str, unit: &str) -> Option<f64> {
    total(text, Leeway { bare_prefix: unit::is_same(unit, BITS), any_words: false })
}

/// The speed in bit/s, for a label that may say more, as `Dark fibre (10 Gbps)` does.
pub(super) fn in_label(label: &str) -> Option<f64> {
    let whole = rate::parse(label, BITS).ok().filter(|_| label.trim().parse::<f64>().is_err());
    // Among other words, "4G" may be a mobile network.
    let among_words = || total(label, Leeway { bare_prefix: false, any_words: true });
    whole.filter(|&bits| bits > 0.0).or_else(|| of_port(label, BITS)).or_else(among_words)
}

/// Converts a speed in bit/s to a network's unit.
pub(super) fn in_unit(bits: f64, unit: &str) -> Result<f64, Invalid> {
    unit::per_byte(unit)?;
    rate::parse(&format!("{bits} {BITS}"), unit)
}

/// Adds up the parts of a bundle such as `4x1 Gbps + 2x STM-1`.
fn total(text: &str, leeway: Leeway) -> Option<f64> {
    if text.len() > MAX_BYTES || text.trim_start().starts_with('-') {
        return None;
    }
    text.replace("SFP+", "SFP").split('+').map(|part| only_speed(part, leeway)).sum()
}

/// The speed on which all the terms in `text` agree. A figure is preferred to a carrier's name.
fn only_speed(text: &str, leeway: Leeway) -> Option<f64> {
    let (mut rest, mut speeds) = (text, Vec::new());
    while let Some(first) = rest.chars().next() {
        let end_of_word = rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(rest.len());
        let length = if first.is_whitespace() || "-/(),:".contains(first) {
            first.len_utf8()
        } else if let Some((length, speed)) = longest_term(rest, leeway) {
            speeds.insert(if first.is_ascii_digit() { 0 } else { speeds.len() }, speed);
            length
        } else if first.is_alphabetic() && leeway.allows(&rest[..end_of_word]) {
            end_of_word
        } else {
            return None;
        };
        rest = &rest[length..];
    }
    let &speed = speeds.first()?;
    speeds.iter().all(|other| (other - speed).abs() <= ROUNDING * speed).then_some(speed)
}

impl Leeway {
    fn allows(self, word: &str) -> bool {
        let word = word.to_lowercase();
        MEDIA.contains(&&*word) || (self.any_words && !HEDGES.contains(&&*word))
    }
}

/// The length and the speed of the longest run of whole words that starts `text` and is a speed.
fn longest_term(text: &str, leeway: Leeway) -> Option<(usize, f64)> {
    let ends = text.char_indices().filter(|(_, c)| !c.is_alphanumeric()).map(|(at, _)| at);
    let mut ends = ends.chain([text.len()]).rev();
    ends.find_map(|end| Some((end, bundle(text[..end].trim_end(), leeway)?)))
}

/// One speed, with an optional count before or after it: `2x10G` or `STM-64x2`.
fn bundle(term: &str, leeway: Leeway) -> Option<f64> {
    let times = |count: &str, each: &str| {
        let count = count.trim().parse::<u16>().ok().filter(|&count| count > 0)?;
        Some(f64::from(count) * single(each.trim(), leeway)?)
    };
    single(term, leeway)
        .or_else(|| term.split_once(TIMES).and_then(|(count, each)| times(count, each)))
        .or_else(|| term.rsplit_once(TIMES).and_then(|(each, count)| times(count, each)))
}

fn single(term: &str, leeway: Leeway) -> Option<f64> {
    let name_at = term.find(|c: char| !c.is_ascii_digit() && c != '.')?;
    let (number, name) = term.split_at(name_at);
    let compact = name.to_uppercase().replace([' ', '-'], "");
    if number.is_empty() {
        // Without this check the range "OC-3-12" would be read as OC-312.
        let numbers = term.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty());
        return named(&compact).filter(|_| numbers.count() <= 1);
    }
    // The medium in a name such as 10GBASE-LR is one word.
    let is_base = |start: &str| compact.starts_with(start) && !name.trim().contains(' ');
    if GIGABITS.contains(&&*compact) || is_base("GBASE") {
        return rate::parse(&format!("{number}G"), BITS).ok();
    }
    if is_base("BASE") {
        return rate::parse(&format!("{number}M"), BITS).ok();
    }
    // Labels often write GB/s for gigabits, so bytes are not trusted here.
    let written = unit::Unit::parse(name.trim_start_matches(|c| "0123456789,. ".contains(c)));
    let is_bits = written.data.is_some_and(|data| data.bits == 1.0);
    let is_clear = is_bits || (leeway.bare_prefix && rate::has_only_prefix(term));
    rate::parse(term, BITS).ok().filter(|_| is_clear)
}

fn named(name: &str) -> Option<f64> {
    let carrier = CARRIERS.iter().find_map(|(family, base)| {
        let multiple = name.strip_prefix(family)?.trim_end_matches('C');
        Some(f64::from(multiple.parse::<u16>().ok()?) * base)
    });
    carrier.or_else(|| NAMES.iter().find(|(names, _)| names.contains(&name)).map(|known| known.1))
}
