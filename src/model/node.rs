//! Nodes, as the map shows them.

use super::{Id, Invalid, Within, number};

/// How the map draws a node. A node exists as soon as a link starts or ends at it, so this entry is
/// optional, and it changes no rate.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Node {
    pub id: Id,
    pub label: Option<Id>,
    /// The coordinates grow towards the east and the north, as longitude and latitude do.
    pub position: Option<(f64, f64)>,
}

impl Node {
    pub fn parse(
        id: &str,
        label: Option<&str>,
        x: Option<f64>,
        y: Option<f64>,
    ) -> Result<Self, Invalid> {
        let id = Id::new(id).within("id")?;
        let read = || {
            x.map(number::signed).transpose().within("x")?;
            y.map(number::signed).transpose().within("y")?;
            if x.is_some() != y.is_some() {
                return Err(Invalid::at(
                    if x.is_none() { "x" } else { "y" },
                    "is needed beside the other coordinate",
                ));
            }
            label.map(Id::new).transpose().within("label")
        };
        Ok(Self { label: read().owned_by("node", &id)?, id, position: x.zip(y) })
    }
}
