//! Reading and writing files: network files, other tools' topologies, rates as text, and charts.

pub(crate) mod chart;
mod coupled;
mod document;
mod entries;
mod hop;
pub(crate) mod import;
mod keys;
pub(crate) mod quantity;
mod rate;
mod read;
pub(crate) mod schedule;
mod speed;
#[cfg(test)]
mod tests;
mod text;
mod utility;

pub(crate) use document::NetworkFile;
pub(crate) use entries::{GroupEntry, LinkEntry, NodeEntry, SourceEntry};
pub(crate) use read::read_network;
pub(crate) use text::{FileError, decode};
pub(crate) use utility::parse_utility;
