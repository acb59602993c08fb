//! Files in and out.

pub(crate) mod chart;
mod coupled;
mod document;
pub(crate) mod import;
pub(crate) mod quantity;
mod rate;
mod read;
mod speed;
#[cfg(test)]
mod tests;
mod text;
mod utility;

pub(crate) use document::{LinkEntry, NetworkFile, NodeEntry, SourceEntry};
pub(crate) use read::read_network;
pub(crate) use text::{FileError, decode};
pub(crate) use utility::parse_utility;
