//! Refusals of files that no reader takes, which say as much as can be told about what they are.

use super::sheet::{DELIMITERS, MAX_TITLE_ROWS, Row, SPACE, rows_of};
use crate::{formats::FileError, model::Invalid};

/// The refusal of a file in a format that is not read. `found` says what it is, or is empty.
pub(super) fn format(found: &str) -> FileError {
    let found = if found.is_empty() { String::new() } else { format!(" (it is {found})") };
    Invalid::new(format!(
        "the format of this file is not known{found}; `import` reads GraphML, GML, node-link JSON, \
         SNDlib, REPETITA, and CSV tables and matrices"
    ))
    .into()
}

/// The refusal of text in which no header was found. `needed` says which columns a table needs.
pub(super) fn no_header(text: &str, needed: &str) -> FileError {
    if DELIMITERS.into_iter().any(|delimiter| delimiter != SPACE && is_tabular(text, delimiter)) {
        return Invalid::new(format!(
            "found no header row; a table needs the columns {needed}, and --column FIELD=NAME \
             reads a column of another name; a matrix needs the same names in its first row and column"
        ))
        .into();
    }
    let is_network_file =
        text.lines().any(|line| line.starts_with("[[links]]") || line.starts_with("links = ["));
    format(if is_network_file { "a network file already" } else { "" })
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
    data.len() >= other.len().max(1) && !text.contains("nodedef>")
}

/// Whether the text is in the language of Graphviz.
pub(super) fn is_dot(text: &str) -> bool {
    let is_comment = |line: &&str| line.starts_with(['#', '/', '*']);
    let mut lines =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !is_comment(line));
    let opening =
        format!("{} {}", lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
    opening.split_once('{').is_some_and(|(before, _)| {
        let first = before.split_whitespace().next();
        matches!(first, Some("graph" | "digraph" | "strict")) && !before.contains(['[', ','])
    })
}
