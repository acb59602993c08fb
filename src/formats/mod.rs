//! Files in and out.

pub(crate) mod chart;
mod coupled;
mod document;
pub(crate) mod quantity;
mod read;
#[cfg(test)]
mod tests;
mod utility;

pub(crate) use document::{LinkEntry, NetworkFile, SourceEntry};
pub(crate) use read::{FileError, read_network};
pub(crate) use utility::parse_utility;
