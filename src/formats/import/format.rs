//! Tells a file's format from its text.

use super::{gml, repetita, sndlib, unknown, xml};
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
                root => Err(unknown::format(&format!("XML whose root is {root:?}"))),
            },
            Some('{') => Ok(Self::NodeLink),
            _ if sndlib::is_native(text) => Ok(Self::Sndlib),
            _ if repetita::is_repetita(text) => Ok(Self::Repetita),
            // DOT comes before GML, because it too may hold `graph [`.
            _ if unknown::is_dot(text) => Err(unknown::format("Graphviz DOT")),
            _ if gml::is_gml(text) => Ok(Self::Gml),
            _ => Ok(Self::Table),
        }
    }
}
