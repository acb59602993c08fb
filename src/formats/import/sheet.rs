//! CSV as people save it: any delimiter, a title above the header, and blank rows anywhere.

use crate::formats::{FileError, text::Lines};

/// The delimiters, in the order in which they are tried.
pub(super) const DELIMITERS: [u8; 5] = [b',', b';', b'\t', b'|', SPACE];
/// Spaces line cells up, so any number of them is one delimiter.
pub(super) const SPACE: u8 = b' ';
/// The header is looked for in this many rows.
pub(super) const MAX_TITLE_ROWS: usize = 50;

pub(super) struct Row {
    pub line: usize,
    /// There is at least one, and none has spaces around it.
    pub cells: Vec<String>,
}

impl Row {
    /// How many cells are not blank.
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// Whether it is a comment, or the rule under the header of a table in Markdown.
    pub fn is_comment(&self) -> bool {
        let is_rule = |cell: &String| {
            cell.is_empty() || (cell.contains("--") && cell.trim_matches(['-', ':']).is_empty())
        };
        (self.cells[0].starts_with('#') && self.filled() == 1) || self.cells.iter().all(is_rule)
    }
}

/// The rows that are not blank.
pub(super) fn rows_of(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row, FileError>> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut lines = Lines::new(text);
    // Text in memory, read with any number of cells to a row, gives the reader no cause to fail.
    let rows = reader.into_records().map_while(Result::ok).map(move |record| {
        // The reader places a record at the start of any empty lines before it, so skip those.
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
        let cells = record.iter().filter(|cell| delimiter != SPACE || !cell.is_empty());
        Ok(Row { line, cells: cells.map(unquoted).collect() })
    });
    rows.filter(|row| !row.as_ref().is_ok_and(|row| row.filled() == 0))
}

/// Trims a cell. The CSV reader keeps quotes that follow a space, as in `a, "b"`, so they are
/// removed here.
fn unquoted(cell: &str) -> String {
    let inside =
        cell.strip_prefix(' ').and_then(|cell| cell.trim().strip_prefix('"')?.strip_suffix('"'));
    inside.unwrap_or(cell).trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into()
}
