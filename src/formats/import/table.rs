//! A table with a header row, as one [`Item`] for each row below it.

use super::{
    columns::{Kind, Layout},
    heading::{self, Heading, with_unit},
    item::Item,
    matrix,
    numbers::{DecimalMark, normalized},
    options::Options,
    sheet::{DELIMITERS, MAX_TITLE_ROWS, Row, SPACE, rows_of},
    uses::{amounts_in, normalized_uses},
};
use crate::{
    formats::{FileError, rate},
    model::{Within, did_you_mean},
};

pub(super) struct Table {
    delimiter: u8,
    pub header: Row,
    rows: Vec<Row>,
    /// For each column, what it holds, unless it is not read.
    pub headings: Vec<Option<Heading>>,
}

impl Layout {
    pub fn headings(&self, header: &Row, options: &Options) -> Vec<Option<Heading>> {
        header
            .cells
            .iter()
            .map(|cell| Heading::of(cell, self.columns, self.main_rate, options))
            .collect()
    }

    /// Whether these headings have the fields that a table needs.
    pub fn is_complete<'a>(&self, headings: impl Iterator<Item = &'a Heading>) -> bool {
        let fields: Vec<_> = headings.map(|heading| heading.column.field).collect();
        self.required.iter().any(|set| set.iter().all(|field| fields.contains(field)))
    }

    /// The fields that a table needs, in words.
    pub fn needs(&self) -> String {
        self.required.iter().map(|set| set.join(" and ")).collect::<Vec<_>>().join(", or ")
    }
}

impl Table {
    /// Finds a header that suits `layout`, trying each delimiter in turn.
    pub fn find(text: &str, layout: &Layout, options: &Options) -> Result<Option<Self>, FileError> {
        for delimiter in DELIMITERS {
            let mut rows = rows_of(text, delimiter);
            let found = rows.by_ref().take(MAX_TITLE_ROWS).flatten().find_map(|row| {
                let headings = layout.headings(&row, options);
                // A sentence such as "from here to there" is not a header.
                let is_prose =
                    delimiter == SPACE && 2 * headings.iter().flatten().count() <= headings.len();
                (layout.is_complete(headings.iter().flatten()) && !is_prose)
                    .then_some((row, headings))
            });
            if let Some((header, headings)) = found {
                let mut rows: Vec<_> = rows.collect::<Result<_, _>>()?;
                rows.retain(|row| row.cells != header.cells && !row.is_comment());
                // The nodes of a matrix may well be called "source" and "sink".
                let is_matrix = matrix::as_header(&header, &rows).is_some();
                return Ok((!is_matrix).then_some(Self { delimiter, header, rows, headings }));
            }
        }
        Ok(None)
    }

    /// Leaves one column for each field: the most certain, and of several ids the best named.
    pub fn drop_rivals(&mut self) -> Result<(), FileError> {
        let mut found: Vec<_> = self
            .headings
            .iter()
            .enumerate()
            .filter_map(|(nth, heading)| {
                let Heading { column, certainty, rank, .. } = heading.as_ref()?;
                Some((
                    column.field,
                    (*certainty, if column.field == "id" { *rank } else { 0 }),
                    nth,
                ))
            })
            .collect();
        found.sort();
        for rivals in found.chunk_by(|a, b| a.0 == b.0) {
            if let [(field, best, first), (_, next, second), ..] = *rivals
                && best == next
            {
                let (a, b) = (&self.header.cells[first], &self.header.cells[second]);
                let reason = format!(
                    "the columns {a:?} and {b:?} both mean `{field}`; choose one with --column {field}=NAME"
                );
                return Err(FileError::on(self.header.line, reason));
            }
            rivals[1..].iter().for_each(|&(.., nth)| self.headings[nth] = None);
        }
        Ok(())
    }

    /// Takes the units from a row of their own below the header, if there is one.
    pub fn take_row_of_units(&mut self, options: &Options) {
        let Some(first) = self.rows.first() else { return };
        let mut has_units = false;
        for (cell, heading) in first.cells.iter().zip(&mut self.headings) {
            let unit = heading::as_unit(cell.trim_matches(['(', ')', '[', ']']), options)
                .filter(|_| cell.len() > 3);
            if let (Some(heading), Some(unit)) = (heading, unit)
                && heading.column.kind == Kind::Rate
                && heading.unit.is_empty()
                && !cell.contains(char::is_numeric)
            {
                (heading.unit, has_units) = (unit, true);
            }
        }
        if has_units {
            self.rows.remove(0);
        }
    }

    pub fn cells_of(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().filter_map(move |row| row.cells.get(column)).map(String::as_str)
    }

    pub fn heading_of(&self, field: &str) -> Option<&Heading> {
        self.headings.iter().flatten().find(|heading| heading.column.field == field)
    }

    /// The names of the columns that are not read.
    pub fn unread(&self) -> Vec<&str> {
        let columns = self.header.cells.iter().zip(&self.headings);
        columns
            .filter(|(name, heading)| !name.is_empty() && heading.is_none())
            .map(|(name, _)| &**name)
            .collect()
    }

    /// Remarks on the columns that are not read, or whose unit is assumed.
    pub fn remarks(&self, layout: &Layout) -> Vec<String> {
        let fields = layout.columns.iter().map(|column| column.field);
        let absent: Vec<_> = fields.filter(|field| self.heading_of(field).is_none()).collect();
        let field = if absent.contains(&layout.main_rate) { layout.main_rate } else { "FIELD" };
        let unread = self.unread().into_iter().map(|name| {
            let hint = did_you_mean(name, absent.iter().copied());
            format!(
                "the column {name:?} is not read, unless you say --column {:?}{hint}",
                format!("{field}={name}")
            )
        });
        let columns = self.header.cells.iter().zip(&self.headings);
        let doubts =
            columns.filter_map(|(name, heading)| heading::doubt(name, &heading.as_ref()?.unit));
        unread.chain(doubts).collect()
    }

    pub fn items(&self, options: &Options) -> Result<Vec<Item>, FileError> {
        if self.delimiter == b',' {
            self.rows.iter().try_for_each(|row| self.check_commas(row))?;
        }
        let cells_of = |kinds: &'static [Kind]| {
            let cells = self.rows.iter().flat_map(|row| row.cells.iter().zip(&self.headings));
            cells.filter_map(|(cell, heading)| {
                kinds.contains(&heading.as_ref()?.column.kind).then_some(cell.as_str())
            })
        };
        let amounts: Vec<_> = cells_of(&[Kind::Uses]).flat_map(amounts_in).collect();
        let numbers =
            cells_of(&[Kind::Number, Kind::Rate]).chain(amounts.iter().map(String::as_str));
        let mark = options.decimal_mark.or_else(|| DecimalMark::of_table(numbers, self.delimiter));
        self.rows.iter().map(|row| self.item_of(row, mark, options)).collect()
    }

    /// Without quotes, `10,000 Mbit/s` is two cells, of which the second may fall into another column.
    fn check_commas(&self, row: &Row) -> Result<(), FileError> {
        let is_rate = |heading: &Option<Heading>| {
            heading.as_ref().is_some_and(|heading| heading.column.kind == Kind::Rate)
        };
        for ([cell, next], [heading, next_heading]) in
            row.cells.array_windows().zip(self.headings.array_windows())
        {
            let is_thousands =
                next.len() == 3 && next.starts_with('0') && next.parse::<u8>().is_ok();
            let has_unit = next.parse::<f64>().is_err() && rate::parse(next, "bit/s").is_ok();
            let is_bare = heading.as_ref().is_some_and(|heading| heading.unit.is_empty());
            let is_rest = is_thousands || (has_unit && is_bare && !is_rate(next_heading));
            if is_rate(heading) && cell.len() <= 3 && cell.parse::<u16>().is_ok() && is_rest {
                let reason = format!(
                    "\"{cell},{next}\" may be one rate or two cells; put it in quotes, or give {cell} a unit"
                );
                return Err(FileError::on(row.line, reason));
            }
        }
        Ok(())
    }

    fn item_of(
        &self,
        row: &Row,
        mark: Option<DecimalMark>,
        options: &Options,
    ) -> Result<Item, FileError> {
        let (mut item, header) = (Item::on(row.line), &self.header.cells);
        let is_unit = |heading: &Option<Heading>| {
            heading.as_ref().is_some_and(|heading| heading.column.field == "unit")
        };
        let unit_cell = row.cells.iter().zip(&self.headings).find(|(_, heading)| is_unit(heading));
        let row_unit =
            unit_cell.and_then(|(cell, _)| heading::as_unit(cell, options)).unwrap_or_default();
        for (nth, cell) in row.cells.iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
            if nth >= header.len() || (nth > 0 && header[nth].is_empty()) {
                let reason = format!(
                    "the cell {cell:?} has no heading; a value that holds the delimiter needs quotes"
                );
                return Err(FileError::on(row.line, reason));
            }
            let Some(Heading { column, unit, .. }) = &self.headings[nth] else { continue };
            let number = || item.read(|| normalized(cell, mark).within(column.field));
            let value = match column.kind {
                Kind::Text => cell.clone(),
                Kind::Number => number()?,
                Kind::Uses => item.read(|| normalized_uses(cell, mark).within(column.field))?,
                Kind::Rate => with_unit(&number()?, if unit.is_empty() { &row_unit } else { unit }),
            };
            item.set(column.field, &value);
        }
        Ok(item)
    }
}
