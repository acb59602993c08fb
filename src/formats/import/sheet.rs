//! CSV as people save it: any delimiter, a title above the header, and columns by any usual name.

use super::{DecimalMark, Item, numbers::normalized};
use crate::{
    formats::{FileError, quantity, text::Lines},
    model::{Invalid, Within, did_you_mean},
};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is looked for in this many rows.
const MAX_TITLE_ROWS: usize = 50;

pub(super) struct Column {
    /// The first is the key in each [`Item`].
    pub names: &'static [&'static str],
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Text,
    Number,
    /// Its heading may give the unit of its bare numbers, as `Capacity (Gbps)` does.
    Rate,
}

pub(super) struct Layout {
    pub columns: &'static [Column],
    /// A header has all the columns of one of these.
    pub required: &'static [&'static [&'static str]],
}

pub(super) struct Sheet {
    pub rows: Vec<Item>,
    /// On the columns that were not read, or whose unit was assumed.
    pub remarks: Vec<String>,
}

/// A row's line, and its cells.
type Row = (usize, Vec<String>);
/// A column that was recognised, and the unit in its heading.
type Heading = (&'static Column, String);

impl Layout {
    pub fn read(&self, text: &str, mark: Option<DecimalMark>) -> Result<Sheet, FileError> {
        let found = DELIMITERS.into_iter().find_map(|delimiter| {
            let mut rows = rows_of(text, delimiter);
            let header = rows
                .by_ref()
                .take(MAX_TITLE_ROWS)
                .flatten()
                .find(|(_, cells)| self.is_header(cells))?;
            Some((delimiter, header, rows))
        });
        let Some((delimiter, (line, header), rows)) = found else {
            let sets: Vec<_> = self.required.iter().map(|set| set.join(" and ")).collect();
            let reason =
                format!("found no header row; a table needs the columns {}", sets.join(", or "));
            return Err(Invalid::new(reason).into());
        };
        let headings: Vec<_> = header.iter().map(|cell| self.heading(cell)).collect();
        for (nth, (column, _)) in
            headings.iter().enumerate().filter_map(|(n, h)| Some((n, h.as_ref()?)))
        {
            let same = |other: &Option<Heading>| {
                other.as_ref().is_some_and(|other| other.0.names == column.names)
            };
            if let Some(first) = headings[..nth].iter().position(same) {
                let (a, b, key) = (&header[first], &header[nth], column.names[0]);
                return Err(FileError::on(
                    line,
                    format!("the columns {a:?} and {b:?} both mean `{key}`; rename one"),
                ));
            }
        }

        let is_comment =
            |cells: &[String]| cells[0].starts_with('#') && cells[1..].iter().all(String::is_empty);
        let mut rows: Vec<_> = rows.collect::<Result<_, _>>()?;
        rows.retain(|(_, cells)| *cells != header && !is_comment(cells));
        if delimiter == b',' {
            rows.iter().try_for_each(|row| check_commas(row, &headings))?;
        }
        let numbers = rows.iter().flat_map(|(_, cells)| cells.iter().zip(&headings));
        let mut numbers =
            numbers.filter(|(_, heading)| heading.as_ref().is_some_and(|h| h.0.kind != Kind::Text));
        // Only where the comma is the decimal mark do spreadsheets put semicolons between cells.
        let mark = mark
            .or_else(|| numbers.find_map(|(cell, _)| DecimalMark::shown_by(cell)))
            .or((delimiter != b';').then_some(DecimalMark::Point));

        let unread = header
            .iter()
            .zip(&headings)
            .filter(|(cell, heading)| !cell.is_empty() && heading.is_none());
        let ignored = unread.map(|(cell, _)| {
            let hint = did_you_mean(cell, self.columns.iter().map(|column| column.names[0]));
            format!("the column {cell:?} is not read{hint}")
        });
        let shouted = header
            .iter()
            .zip(&headings)
            .filter(|(cell, heading)| heading.is_some() && cell.contains("BPS"));
        let shouted =
            shouted.map(|(cell, _)| format!("the column {cell:?} is read as bits, not bytes"));
        let rows = rows.iter().map(|row| item_of(row, &header, &headings, mark));
        Ok(Sheet {
            rows: rows.collect::<Result<_, _>>()?,
            remarks: ignored.chain(shouted).collect(),
        })
    }

    fn is_header(&self, cells: &[String]) -> bool {
        let keys: Vec<_> =
            cells.iter().filter_map(|cell| Some(self.heading(cell)?.0.names[0])).collect();
        self.required.iter().any(|set| set.iter().all(|key| keys.contains(key)))
    }

    fn heading(&self, cell: &str) -> Option<Heading> {
        let column = |name: &str| {
            let letters =
                |name: &str| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
            let name = letters(name);
            self.columns
                .iter()
                .find(|column| column.names.iter().any(|known| letters(known) == name))
        };
        column(cell).map(|column| (column, String::new())).or_else(|| {
            let (name, unit) =
                cell.trim_end_matches([')', ']']).rsplit_once(['(', '[', '_', ' '])?;
            let unit = unit.replace("BPS", "bps");
            let is_unit = cell.ends_with([')', ']'])
                || quantity::parse(&format!("1 {unit}"), "bit/s").is_ok();
            let column = column(name.trim_end().trim_end_matches(" in"))
                .filter(|column| column.kind == Kind::Rate && is_unit)?;
            Some((column, unit.trim().into()))
        })
    }
}

/// The rows that are not blank.
fn rows_of(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row, FileError>> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut lines = Lines::new(text);
    // Text in memory, read with any number of cells to a row, gives the reader no cause to fail.
    let rows = reader.into_records().map_while(Result::ok).map(move |record| {
        // A record's position is that of any empty lines before it.
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let blank = text.bytes().skip(start).take_while(|byte| b"\r\n".contains(byte)).count();
        let line = lines.at(start + blank);
        // The reader lets a quote that is never closed swallow the lines after it.
        let is_closed = |cell: &str| {
            text.get(start..)
                .is_some_and(|rest| rest.contains(&format!("\"{}\"", cell.replace('"', "\"\""))))
        };
        if record.iter().any(|cell| cell.trim_end().contains('\n') && !is_closed(cell)) {
            return Err(FileError::on(line, "a quote opens a cell here, and nothing closes it"));
        }
        Ok((line, record.iter().map(unquoted).collect::<Vec<_>>()))
    });
    rows.filter(|row| !row.as_ref().is_ok_and(|(_, cells)| cells.iter().all(String::is_empty)))
}

/// Without quotes, `10,000 Mbit/s` is two cells, of which the second may fall into another column.
fn check_commas((line, cells): &Row, headings: &[Option<Heading>]) -> Result<(), FileError> {
    let is_rate = |heading: &Option<Heading>| {
        heading.as_ref().is_some_and(|heading| heading.0.kind == Kind::Rate)
    };
    for ([cell, next], [heading, next_heading]) in
        cells.array_windows().zip(headings.array_windows())
    {
        let is_thousands = next.len() == 3 && next.starts_with('0') && next.parse::<u8>().is_ok();
        let has_unit = next.parse::<f64>().is_err() && quantity::parse(next, "bit/s").is_ok();
        let is_bare = heading.as_ref().is_some_and(|(_, unit)| unit.is_empty());
        let is_rest = is_thousands || (has_unit && is_bare && !is_rate(next_heading));
        if is_rate(heading) && cell.len() <= 3 && cell.parse::<u16>().is_ok() && is_rest {
            let reason = format!(
                "\"{cell},{next}\" may be one rate or two cells; put it in quotes, or give {cell} a unit"
            );
            return Err(FileError::on(*line, reason));
        }
    }
    Ok(())
}

/// A quote that follows a space is not one to the CSV reader.
fn unquoted(cell: &str) -> String {
    let inside =
        cell.strip_prefix(' ').and_then(|cell| cell.trim().strip_prefix('"')?.strip_suffix('"'));
    inside.unwrap_or(cell).trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into()
}

fn item_of(
    (line, cells): &Row,
    header: &[String],
    headings: &[Option<Heading>],
    mark: Option<DecimalMark>,
) -> Result<Item, FileError> {
    let mut item = Item::on(*line);
    for (nth, cell) in cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
        if nth >= header.len() || (nth > 0 && header[nth].is_empty()) {
            let reason = format!(
                "the cell {cell:?} has no heading; a value that holds the delimiter needs quotes"
            );
            return Err(FileError::on(*line, reason));
        }
        let Some((column, unit)) = &headings[nth] else { continue };
        let key = column.names[0];
        let value = if column.kind == Kind::Text {
            cell.clone()
        } else {
            item.read(|| normalized(cell, mark).within(key))?
        };
        let unit = if value.parse::<f64>().is_ok() { unit } else { "" };
        item.set(key, &format!("{value} {unit}"));
    }
    Ok(item)
}
