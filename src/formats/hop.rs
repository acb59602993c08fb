//! A link's id where a file names it in a path.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Visitor};

use crate::model::{Id, Invalid, Path, Within, read_each};

/// Most of a large file is hops, so each is read straight into an id. Text that is no id is kept
/// until its place in the file is known.
#[derive(Debug)]
pub(super) enum Hop {
    Link(Id),
    Refused(Box<str>),
}

impl Hop {
    pub fn write_all(paths: &[Path]) -> Vec<Vec<Self>> {
        paths.iter().map(|path| path.iter().cloned().map(Self::Link).collect()).collect()
    }

    pub fn read_all(paths: &[Vec<Self>]) -> Result<Vec<Path>, Invalid> {
        read_each(paths, "paths", |hops| {
            let mut path = Vec::with_capacity(hops.len());
            for (index, hop) in hops.iter().enumerate() {
                path.push(match hop {
                    Self::Link(id) => id.clone(),
                    Self::Refused(text) => Id::new(text).item(index)?,
                });
            }
            Ok(path)
        })
    }
}

impl Serialize for Hop {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::Link(id) => id,
            Self::Refused(text) => text,
        })
    }
}

impl<'de> Deserialize<'de> for Hop {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(HopVisitor)
    }
}

struct HopVisitor;

impl Visitor<'_> for HopVisitor {
    type Value = Hop;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<Hop, E> {
        Ok(Id::new(text).map_or_else(|_| Hop::Refused(text.into()), Hop::Link))
    }
}
