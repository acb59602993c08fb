//! Tells a file's format from its text.

use super::{gml, repetita, sndlib, xml};
use crate::{formats::FileError, model::Invalid};

#[derive(Clone, Copy)]
pub(super) enum Format {
    Gml,
    GraphMl,
    NodeLink,
    Repetita,
    Sndlib,
    /// Anything else is searched for a table or a matrix.
    Table,
}

impl Format {
    pub fn of(text: &str) -> Result<Self, FileError> {
        match text.trim_start().chars().next() {
            None => Err(Invalid::new("the file is empty").into()),
            Some('<') => match xml::root_name(text)?.as_str() {
                "graphml" => Ok(Self::GraphMl),
                "network" => Ok(Self::Sndlib),
                root => Err(unknown(&format!("XML whose root is {root:?}"))),
            },
            Some('{') => Ok(Self::NodeLink),
            _ if sndlib::is_native(text) => Ok(Self::Sndlib),
            _ if repetita::is_repetita(text) => Ok(Self::Repetita),
            // DOT comes before GML, because it too may hold `graph [`.
            _ if is_dot(text) => Err(unknown("Graphviz DOT")),
            _ if gml::is_gml(text) => Ok(Self::Gml),
            _ => Ok(Self::Table),
        }
    }
}

fn is_dot(text: &str) -> bool {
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

/// The refusal of a file in a format that is not read. `found` says what it is, or is empty.
pub(super) fn unknown(found: &str) -> FileError {
    let found = if found.is_empty() { String::new() } else { format!(" (it is {found})") };
    Invalid::new(format!(
        "the format of this file is not known{found}; `import` reads GraphML, GML, node-link JSON, \
         SNDlib, REPETITA, and CSV tables and matrices"
    ))
    .into()
}
