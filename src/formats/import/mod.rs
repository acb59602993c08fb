//! Other tools' files as a network. Every format is read into [`Item`]s, which a [`Draft`] takes.

mod draft;
mod gml;
mod graph;
mod graphml;
mod node_link;
mod numbers;
mod sheet;
mod tables;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub(crate) use draft::Draft;
pub(crate) use numbers::DecimalMark;

use super::FileError;
use crate::model::{Id, Invalid};

/// Deeper nesting than any tool writes.
const MAX_DEPTH: usize = 64;

/// What a file may leave unsaid.
#[derive(Clone)]
pub(crate) struct Options {
    /// The network's unit, and so that of bare numbers.
    pub unit: Id,
    pub default_capacity: Option<f64>,
    pub max_paths: u32,
    /// Each row of a table of links stands for a link in each direction.
    pub both_ways: bool,
    pub decimal_mark: Option<DecimalMark>,
}

/// A node, an edge or a demand. Its keys are in lower case, and no value is blank.
#[derive(Clone, Debug, Default)]
struct Item {
    line: Option<usize>,
    values: BTreeMap<String, String>,
}

impl Item {
    fn on(line: usize) -> Self {
        Self { line: Some(line), values: BTreeMap::new() }
    }

    /// The first value of a key stands.
    fn set(&mut self, key: &str, value: &str) {
        if !value.trim().is_empty() {
            self.values.entry(key.to_lowercase()).or_insert_with(|| value.trim().into());
        }
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    fn first_of(&self, keys: &[&str]) -> Option<&str> {
        keys.iter().find_map(|key| self.get(key))
    }

    fn required(&self, key: &str) -> Result<&str, Invalid> {
        self.get(key).ok_or_else(|| Invalid::at(key, "is missing"))
    }

    /// Gives any error this item's line.
    fn read<T>(&self, read: impl FnOnce() -> Result<T, Invalid>) -> Result<T, FileError> {
        read().map_err(|invalid| FileError { line: self.line, invalid })
    }
}

impl Draft {
    /// Reads GraphML, node-link JSON, GML or a table of links, whichever the text is.
    pub fn of_topology(text: &str, options: Options) -> Result<Self, FileError> {
        let mut draft = Self::new(options);
        match text.trim_start().chars().next() {
            None => return Err(Invalid::new("the file is empty").into()),
            Some('<') => draft.add_graph(graphml::read(text)?)?,
            Some('{') => draft.add_graph(node_link::read(text)?)?,
            _ if gml::is_gml(text) => draft.add_graph(gml::read(text)?)?,
            _ => draft.add_link_table(text)?,
        }
        Ok(draft)
    }
}
