//! Links: the capacities that sources share.

use super::{Id, Invalid, Within, number};

/// Any shared capacity. One with end nodes runs one way, from the first to the second.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Link {
    pub id: Id,
    /// 0 means that the link is down.
    pub capacity: f64,
    pub ends: Option<(Id, Id)>,
    /// The link costs this times its load squared.
    pub congestion_cost: f64,
    /// Its load must equal its capacity, and its price may be negative.
    pub equality: bool,
}

impl Link {
    pub fn new(id: Id, capacity: f64) -> Self {
        Self { id, capacity, ends: None, congestion_cost: 0.0, equality: false }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        number::rate(self.capacity)
            .within("capacity")
            .and(number::coefficient(self.congestion_cost).within("congestion_cost"))
            .owned_by("link", &self.id)
    }

    /// Reads the keys `from` and `to`, which come together or not at all.
    pub fn parse_ends(from: Option<&str>, to: Option<&str>) -> Result<Option<(Id, Id)>, Invalid> {
        match (from, to) {
            (None, None) => Ok(None),
            (Some(from), Some(to)) => {
                Ok(Some((Id::new(from).within("from")?, Id::new(to).within("to")?)))
            }
            (Some(_), None) => Err(Invalid::at("to", "is needed beside `from`")),
            (None, Some(_)) => Err(Invalid::at("from", "is needed beside `to`")),
        }
    }
}
