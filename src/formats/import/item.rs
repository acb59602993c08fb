//! What the reader of every format produces: named values, with the line that they came from.

use std::collections::BTreeMap;

use crate::{formats::FileError, model::Invalid};

/// Deeper nesting than any tool writes.
pub(super) const MAX_DEPTH: usize = 64;

/// How programs and people write that there is no value, in lower case.
const MISSING: &[&str] = &[
    "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "unknown", "tbd", "?", "-",
    "--", "–", "—",
];

/// A node, an edge or a demand. Keys are looked up in lower case, and no value is blank.
#[derive(Clone, Debug, Default)]
pub(super) struct Item {
    pub line: Option<usize>,
    values: BTreeMap<String, Value>,
}

#[derive(Clone, Debug)]
struct Value {
    /// The key as the file has it, if that is not in lower case. `MBps` and `Mbps` differ.
    spelling: Option<String>,
    text: String,
}

/// What every format but a table is read into.
#[derive(Default)]
pub(super) struct Graph {
    /// Whether edges run one way. An edge's own value `directed` overrides this.
    pub directed: bool,
    pub nodes: Vec<Item>,
    pub edges: Vec<Item>,
    pub demands: Vec<Item>,
    /// What the reader assumed or left out.
    pub remarks: Vec<String>,
}

impl Item {
    pub fn on(line: usize) -> Self {
        Self { line: Some(line), values: BTreeMap::new() }
    }

    /// If a key is set twice, its first value stands.
    pub fn set(&mut self, key: &str, value: &str) {
        if !value.trim().is_empty() {
            let lower = key.to_lowercase();
            let spelling = (lower != key).then(|| key.into());
            self.values
                .entry(lower)
                .or_insert_with(|| Value { spelling, text: value.trim().into() });
        }
    }

    pub fn with(mut self, key: &str, value: &str) -> Self {
        self.set(key, value);
        self
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(|value| &*value.text)
    }

    /// The value, unless it is `NaN`, `n/a` or another way to say that there is none.
    pub fn stated(&self, key: &str) -> Option<&str> {
        self.get(key).filter(|text| !is_missing(text))
    }

    pub fn required(&self, key: &str) -> Result<&str, Invalid> {
        self.get(key).ok_or_else(|| Invalid::at(key, "is missing"))
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>, Invalid> {
        let read = |text: &str| {
            text.parse().map_err(|_| Invalid::at(key, format!("{text:?} is not a number")))
        };
        self.get(key).map(read).transpose()
    }

    /// Each key as the file spells it, with its value.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &str)> {
        self.values
            .iter()
            .map(|(key, value)| (&**value.spelling.as_ref().unwrap_or(key), &*value.text))
    }

    /// Gives this item's line to any error from `read`.
    pub fn read<T>(&self, read: impl FnOnce() -> Result<T, Invalid>) -> Result<T, FileError> {
        read().map_err(|invalid| FileError { line: self.line, invalid })
    }
}

pub(super) fn is_missing(text: &str) -> bool {
    MISSING.iter().any(|word| text.eq_ignore_ascii_case(word))
}
