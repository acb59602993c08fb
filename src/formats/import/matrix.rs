//! A matrix with the names of nodes in its first row and column.
//!
//! Each cell is from the node of its row to the node of its column, unless the corner says that the rows are
//! destinations.

use std::collections::HashSet;

use super::{
    columns::TO,
    heading::{self, Heading, with_unit},
    item::{Item, is_missing},
    numbers::{DecimalMark, normalized},
    options::Options,
    sheet::{DELIMITERS, MAX_TITLE_ROWS, Row, rows_of},
    spelling::Spellings,
};
use crate::{
    formats::{FileError, quantity},
    model::{Invalid, did_you_mean},
};

/// What spreadsheets and pandas call the sums at the edges of a matrix.
const TOTALS: &[&str] = &["total", "totals", "grand total", "sum", "all"];

pub(super) struct Matrix {
    delimiter: u8,
    /// The first cell is the corner, and the others name the columns.
    header: Row,
    rows: Vec<Row>,
    /// The unit that the corner or a title gives, or nothing.
    unit: String,
    /// Its rows are destinations.
    is_transposed: bool,
    pub remarks: Vec<String>,
}

impl Matrix {
    /// Finds a row of names that the rows below it begin with, trying each delimiter in turn.
    pub fn find(text: &str, options: &Options) -> Result<Option<Self>, FileError> {
        for delimiter in DELIMITERS {
            let mut rows: Vec<_> = rows_of(text, delimiter).flatten().collect();
            let mut candidates = 0..rows.len().min(MAX_TITLE_ROWS);
            let Some((nth, header)) =
                candidates.find_map(|nth| Some((nth, as_header(&rows[nth], &rows[nth + 1..])?)))
            else {
                continue;
            };
            rows_of(text, delimiter).try_for_each(|row| row.map(drop))?;
            let captions = rows[..nth].iter().chain([&header]).rev().map(|row| &*row.cells[0]);
            let (unit, mut remarks) = unit_of(captions, options).unwrap_or_default();
            rows.drain(..=nth);
            let index_name = rows.first().filter(|row| row.filled() == 1);
            let is_transposed = names_destinations(&header.cells[0])
                || index_name.is_some_and(|row| Heading::named(&row.cells[0], &TO).is_some());
            remarks
                .extend(is_transposed.then(|| "the matrix has a row for each destination".into()));
            // A row with no values that names no column is a note, or the name of pandas' index.
            rows.retain(|row| row.filled() > 1 || header.cells[1..].contains(&row.cells[0]));
            let mut matrix = Self { delimiter, header, rows, unit, is_transposed, remarks };
            matrix.check_shape()?;
            matrix.drop_notes();
            matrix.drop_totals();
            return Ok(Some(matrix));
        }
        Ok(None)
    }

    fn names(&self) -> &[String] {
        &self.header.cells[1..]
    }

    fn check_shape(&self) -> Result<(), FileError> {
        let (mut columns, mut rows) = (HashSet::new(), HashSet::new());
        if let Some(name) =
            self.names().iter().find(|name| name.is_empty() || !columns.insert(*name))
        {
            return Err(FileError::on(
                self.header.line,
                format!("each column needs a name of its own, and {name:?} is not one"),
            ));
        }
        let width = self.names().len();
        for (nth, Row { line, cells }) in self.rows.iter().enumerate() {
            if cells[0].is_empty() || !rows.insert(&cells[0]) {
                return Err(FileError::on(
                    *line,
                    format!("each row needs a name of its own, and {:?} is not one", cells[0]),
                ));
            }
            // The rows of a lower triangle end at the diagonal, or just before it.
            let values = cells.len() - 1;
            let is_short = values < width && values != nth && values != nth + 1;
            if is_short || cells.iter().skip(width + 1).any(|cell| !cell.is_empty()) {
                return Err(FileError::on(
                    *line,
                    format!("this row has {values} values, and the matrix has {width} columns"),
                ));
            }
        }
        Ok(())
    }

    /// Drops the columns at the right that have no row of their name and hold no numbers.
    fn drop_notes(&mut self) {
        while let Some(name) = self.names().last() {
            let last = self.names().len();
            let is_number = |cell: &String| {
                cell.starts_with(char::is_numeric) || quantity::parse(cell, "bit/s").is_ok()
            };
            if self
                .rows
                .iter()
                .any(|row| row.cells[0] == *name || row.cells.get(last).is_some_and(is_number))
            {
                break;
            }
            self.remarks.push(format!("the column {name:?} is not read"));
            self.header.cells.pop();
            self.rows.iter_mut().for_each(|row| row.cells.truncate(last));
        }
    }

    fn drop_totals(&mut self) {
        let is_total = |name: &String| TOTALS.iter().any(|total| name.eq_ignore_ascii_case(total));
        let row = self.rows.pop_if(|row| is_total(&row.cells[0]));
        let has_names = !self.names().is_empty();
        let column = self.header.cells.pop_if(|name| has_names && is_total(name));
        if let Some(name) = column.as_ref().or(row.as_ref().map(|row| &row.cells[0])) {
            self.remarks
                .push(format!("{name:?} is taken for the sums of the matrix, and left out"));
        }
    }

    /// Checks that rows and columns name the same nodes, since a misspelt one would be a new node.
    pub fn check_square(&self) -> Result<(), FileError> {
        let refuse = |line, name: &String, kind, others: Vec<&String>| {
            let hint = did_you_mean(name, others.into_iter().map(String::as_str));
            Err(FileError::on(line, format!("the matrix has no {kind} for {name:?}{hint}")))
        };
        let rows: Vec<_> = self.rows.iter().map(|row| &row.cells[0]).collect();
        if let Some(row) = self.rows.iter().find(|row| !self.names().contains(&row.cells[0])) {
            return refuse(row.line, &row.cells[0], "column", self.names().iter().collect());
        }
        match self.names().iter().find(|name| !rows.contains(name)) {
            Some(name) => refuse(self.header.line, name, "row", rows),
            None => Ok(()),
        }
    }

    /// An item with `from`, `to` and `field` for each cell off the diagonal that is not blank or 0.
    pub fn items(&self, field: &str, options: &Options) -> Result<Vec<Item>, FileError> {
        let numbers = self.rows.iter().flat_map(|row| &row.cells[1..]).map(String::as_str);
        let mark = options.decimal_mark.or_else(|| DecimalMark::of_table(numbers, self.delimiter));
        let mut items = Vec::new();
        for row in &self.rows {
            for (column, cell) in self.names().iter().zip(&row.cells[1..]) {
                let (from, to) = match self.is_transposed {
                    false => (&row.cells[0], column),
                    true => (column, &row.cells[0]),
                };
                if to == from || cell.is_empty() || is_missing(cell) {
                    continue;
                }
                let item = Item::on(row.line).with("from", from).with("to", to);
                let in_column =
                    |invalid: Invalid| Invalid::new(format!("in the column {column:?}: {invalid}"));
                let value = item.read(|| {
                    Ok(with_unit(&normalized(cell, mark).map_err(in_column)?, &self.unit))
                })?;
                if item.read(|| quantity::parse(&value, &options.unit).map_err(in_column))? != 0.0 {
                    items.push(item.with(field, &value));
                }
            }
        }
        Ok(items)
    }
}

/// Whether a corner such as `dst \ src` says that the rows are destinations. A lone `To` may be about the columns.
fn names_destinations(corner: &str) -> bool {
    let of_rows = corner.split_once(['\\', '/']).map(|(of_rows, _)| of_rows.trim());
    of_rows.is_some_and(|name| Heading::named(name, &TO).is_some())
}

/// The unit that the first of these captions to have one gives, with remarks on it.
fn unit_of<'a>(
    mut captions: impl Iterator<Item = &'a str>,
    options: &Options,
) -> Option<(String, Vec<String>)> {
    captions.find_map(|text| {
        // "O/D" and "S/D" stand for origin or source and destination, and not for a rate per day.
        let is_axes = text.len() == 3 && text.ends_with(['D', 'd']);
        let unit = heading::unit_in(text, options).filter(|_| !is_axes)?;
        let remark = heading::doubt(text, &unit)
            .unwrap_or(format!("{text:?} gives the matrix the unit {unit}"));
        Some((unit, vec![remark]))
    })
}

/// The row as a header with a corner, if most of its names also begin the rows `below`.
pub(super) fn as_header(row: &Row, below: &[Row]) -> Option<Row> {
    let mut cells = row.cells.clone();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    let first = below.first()?;
    // R and pandas leave the corner out when they print a matrix.
    if cells.first() == first.cells.first() && first.cells.len() == cells.len() + 1 {
        cells.insert(0, String::new());
    }
    let spellings = Spellings::in_any_case(below.iter().map(|row| &*row.cells[0]));
    let written: HashSet<_> = cells.iter().cloned().collect();
    for name in cells.iter_mut().skip(1) {
        if let Some(same) = spellings.find(name).filter(|same| !written.contains(*same)) {
            *name = same.into();
        }
    }
    let (corner, names) = cells.split_first()?;
    let starts: HashSet<_> =
        below.iter().map(|row| &row.cells[0]).filter(|name| !name.is_empty()).collect();
    let shared = names.iter().filter(|name| starts.contains(name)).collect::<HashSet<_>>().len();
    let is_caption =
        corner.is_empty() || (corner.parse::<f64>().is_err() && !starts.contains(corner));
    let is_enough = shared >= if corner.is_empty() { 1 } else { 2 }
        && 2 * shared >= names.len().min(starts.len());
    (names.len() > 1 && is_caption && is_enough).then_some(Row { line: row.line, cells })
}
