use super::{Id, Invalid, Within, number};

/// How to draw an end of some links. It changes no rate, and a node needs no entry to exist.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Node {
    pub id: Id,
    pub label: Option<Id>,
    /// Towards the east and the north, as longitude and latitude are.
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
