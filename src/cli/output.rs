//! Results to stdout and notes to stderr, without the panic of `println!` on a closed pipe.

use std::{
    fmt::Display,
    io::{self, BufWriter, Write},
};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::formats::NetworkFile;

pub(super) fn line(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{text}")
}

pub(super) fn note(text: impl Display) {
    let _ = writeln!(io::stderr().lock(), "{text}");
}

/// Prints one JSON value on one line.
pub(super) fn json(value: &impl Serialize) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value)?;
    writeln!(out)?;
    out.flush()
}

pub(super) fn network_file(file: NetworkFile, as_json: bool) -> io::Result<()> {
    if as_json { json(&file) } else { line(file.into_toml().trim_end()) }
}

/// Prints columns under a header. The first and the last are aligned left, as text. Those between are
/// aligned right, as numbers.
pub(super) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> io::Result<()> {
    let mut all: [Column; N] = std::array::from_fn(|nth| Column {
        cells: vec![header[nth].into()],
        is_text: nth == 0 || nth == N - 1,
    });
    for row in rows {
        all.iter_mut().zip(row).for_each(|(column, cell)| column.cells.push(cell));
    }
    columns(all)
}

pub(super) struct Column {
    /// The heading is the first. A column that is left out has none.
    cells: Vec<String>,
    is_text: bool,
}

impl Column {
    pub fn text(heading: &str, cells: impl Iterator<Item = String>) -> Self {
        Self { cells: std::iter::once(heading.into()).chain(cells).collect(), is_text: true }
    }

    pub fn numbers(heading: &str, cells: impl Iterator<Item = String>) -> Self {
        Self { is_text: false, ..Self::text(heading, cells) }
    }

    /// Leaves the column out if every cell has only the default.
    pub fn unless_all(mut self, default: &str) -> Self {
        if self.cells.iter().skip(1).all(|cell| cell == default) {
            self.cells.clear();
        }
        self
    }
}

/// Prints columns of equal length, with text aligned left and numbers right.
pub(super) fn columns(all: impl IntoIterator<Item = Column>) -> io::Result<()> {
    let with_width = |column: Column| {
        let width = column.cells.iter().map(|cell| cell.width()).max()?;
        Some((column, width))
    };
    let shown: Vec<_> = all.into_iter().filter_map(with_width).collect();
    let mut out = BufWriter::new(io::stdout().lock());
    for row in 0..shown.first().map_or(0, |(column, _)| column.cells.len()) {
        let cells = shown.iter().map(|(Column { cells, is_text }, width)| {
            let (cell, padding) = (&cells[row], " ".repeat(width - cells[row].width()));
            if *is_text { format!("{cell}{padding}") } else { padding + cell }
        });
        writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    out.flush()
}

/// A number with its noun, such as "1 link" or "2 links".
pub(super) fn count(number: impl Display, noun: &str) -> String {
    let number = number.to_string();
    let plural = if number == "1" { "" } else { "s" };
    format!("{number} {noun}{plural}")
}

pub(super) fn vector(values: &[f64]) -> String {
    values
        .iter()
        .map(|&value| crate::formats::quantity::significant(value))
        .collect::<Vec<_>>()
        .join(", ")
}

/// A time in UTC, to the second.
pub(super) fn time(time: Option<prost_types::Timestamp>) -> String {
    prost_types::Timestamp { nanos: 0, ..time.unwrap_or_default() }.to_string()
}
