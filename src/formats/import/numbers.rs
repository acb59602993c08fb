//! Numbers as spreadsheets write them, where `1,500` may be one and a half or fifteen hundred.

use crate::model::Invalid;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// Marks that can only separate thousands.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\'', '’', '_'];

impl DecimalMark {
    /// The decimal mark itself, and the mark that then separates thousands.
    fn characters(self) -> (char, char) {
        if self == Self::Point { ('.', ',') } else { (',', '.') }
    }

    /// Rewrites the text with a decimal point and no separators. It gives `None` if the text is not
    /// a number under this convention.
    fn read(self, text: &str) -> Option<String> {
        let (mark, separator) = self.characters();
        let end = text
            .find(|c: char| !c.is_ascii_digit() && !".,+-".contains(c) && !SPACERS.contains(&c));
        let (digits, suffix) = text.split_at(end.unwrap_or(text.len()));
        // The space stays, or "2 E1" would turn into the number 2E1.
        let gap = if digits.ends_with(SPACERS) && !suffix.is_empty() { " " } else { "" };
        let digits = digits.trim_end_matches(SPACERS);
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, "0"));
        let groups: Vec<_> = whole.split(|c| c == separator || SPACERS.contains(&c)).collect();
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        let is_sound = (groups.len() == 1 || is_grouped) && !fraction.contains(['.', ',']);
        let fraction = if digits.contains(mark) { format!(".{fraction}") } else { String::new() };
        is_sound.then(|| format!("{}{fraction}{gap}{suffix}", groups.concat()))
    }

    /// The one convention under which the text is a number, if there is just one.
    fn shown_by(text: &str) -> Option<Self> {
        match (Self::Point.read(text), Self::Comma.read(text)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        }
    }

    /// The mark of a table: the one that its own numbers show, or else the one its delimiter implies.
    pub(super) fn of_table<'a>(
        mut numbers: impl Iterator<Item = &'a str>,
        delimiter: u8,
    ) -> Option<Self> {
        // Spreadsheets put semicolons between cells where the comma is the decimal mark.
        numbers.find_map(Self::shown_by).or((delimiter != b';').then_some(Self::Point))
    }
}

/// Rewrites the number that starts a cell with a decimal point and no separators. If the mark is
/// not known, the number must mean the same with either one.
pub(super) fn normalized(text: &str, mark: Option<DecimalMark>) -> Result<String, Invalid> {
    let either = || {
        let (point, comma) = DecimalMark::Point.read(text).zip(DecimalMark::Comma.read(text))?;
        Some(if point == comma {
            Ok(point)
        } else {
            Err(Invalid::new(format!(
                "{text:?} could be {point} or {comma}; say which with --decimal point or --decimal comma"
            )))
        })
    };
    let found = match mark {
        Some(mark) => mark.read(text).map(Ok),
        None => either(),
    };
    found.unwrap_or_else(|| {
        let which =
            mark.map(|mark| format!(" in a file whose decimal mark is {:?}", mark.characters().0));
        Err(Invalid::new(format!("{text:?} is not a number{}", which.unwrap_or_default())))
    })
}
