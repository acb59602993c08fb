//! CSV as people save it: any delimiter, a title above the header, and blank rows anywhere.

use super::format;
use crate::{
    formats::{FileError, text::Lines},
    model::Invalid,
};

pub(super) const DELIMITERS: [u8; 4] = *b",;\t|";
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

    pub fn is_comment(&self) -> bool {
        self.cells[0].starts_with('#') && self.filled() == 1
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
        Ok(Row { line, cells: record.iter().map(unquoted).collect() })
    });
    rows.filter(|row| !row.as_ref().is_ok_and(|row| row.filled() == 0))
}

/// A quote that follows a space is not one to the CSV reader.
fn unquoted(cell: &str) -> String {
    let inside =
        cell.strip_prefix(' ').and_then(|cell| cell.trim().strip_prefix('"')?.strip_suffix('"'));
    inside.unwrap_or(cell).trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into()
}

/// The refusal of text in which no header was found. `needed` says which columns a table needs.
pub(super) fn no_header(text: &str, needed: &str) -> FileError {
    if DELIMITERS.into_iter().any(|delimiter| is_tabular(text, delimiter)) {
        return Invalid::new(format!(
            "found no header row; a table needs the columns {needed}, and --column FIELD=NAME \
             reads a column of another name"
        ))
        .into();
    }
    let is_network_file =
        text.lines().any(|line| line.starts_with("[[links]]") || line.starts_with("links = ["));
    format::unknown(if is_network_file { "a network file already" } else { "" })
}

/// Whether most of the first rows have several cells, and do not look like code or prose.
fn is_tabular(text: &str, delimiter: u8) -> bool {
    let is_data = |row: &Row| {
        let is_foreign = |cell: &String| {
            cell.contains(['{', '}', '=']) || cell.contains(": ") || cell.ends_with('.')
        };
        row.filled() > 1
            && !row.cells[0].starts_with(['[', '@', '*'])
            && !row.cells[..2].iter().any(is_foreign)
    };
    let rows =
        rows_of(text, delimiter).take(MAX_TITLE_ROWS).flatten().filter(|row| !row.is_comment());
    let (data, other): (Vec<_>, Vec<_>) = rows.partition(is_data);
    data.len() > other.len() && !text.contains("nodedef>")
}
