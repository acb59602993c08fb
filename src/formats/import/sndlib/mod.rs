//! SNDlib's networks and demand matrices, in its native format and in XML.
//!
//! A matrix is a network with no links. Either kind of file states its unit once, if at all.

mod instance;
mod native;
mod xml;

use instance::Instance;

use crate::formats::FileError;

/// Whether the text is in the native format, with or without its first line.
pub(super) fn is_native(text: &str) -> bool {
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'));
    first.is_some_and(|line| {
        let section = line.strip_suffix('(').map(str::trim_end);
        line.starts_with("?SNDlib") || matches!(section, Some("META" | "NODES" | "DEMANDS"))
    })
}

pub(super) fn read(text: &str) -> Result<Instance, FileError> {
    if text.trim_start().starts_with('<') { xml::read(text) } else { native::read(text) }
}
