//! Links: the capacities that sources share.

use super::{Adjustment, Id, Invalid, Span, Within, number, unit::Unit};

/// Any shared capacity. One with end nodes runs one way, from the first to the second.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Link {
    pub id: Id,
    /// 0 means that the link is down.
    pub capacity: f64,
    /// What its capacity and load are counted in, if that is not the network's unit.
    pub unit: Option<Id>,
    pub ends: Option<(Id, Id)>,
    /// The link costs this times its load squared.
    pub congestion_cost: f64,
    /// Its load must equal its capacity, and its price may be negative.
    pub equality: bool,
    pub schedule: Vec<Span>,
}

impl Link {
    pub fn new(id: Id, capacity: f64) -> Self {
        Self {
            id,
            capacity,
            unit: None,
            ends: None,
            congestion_cost: 0.0,
            equality: false,
            schedule: Vec::new(),
        }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        number::rate(self.capacity)
            .within("capacity")
            .and(number::coefficient(self.congestion_cost).within("congestion_cost"))
            .and(Span::validate_all(&self.schedule, Adjustment::validate_for_link))
            .owned_by("link", &self.id)
    }

    /// What its capacity and load are counted in, given the network's unit.
    pub fn unit_in<'a>(&'a self, network: &'a str) -> &'a str {
        self.unit.as_deref().unwrap_or(network)
    }

    /// Checks that its unit has the period of the network's. Only then is a use simply the amount that one
    /// request, or one bit, takes of the link.
    pub fn validate_period(&self, network: &str) -> Result<(), Invalid> {
        let Some(own) = &self.unit else { return Ok(()) };
        match Unit::parse(own).seconds.zip(Unit::parse(network).seconds) {
            Some((a, b)) if a != b => {
                let reason = format!(
                    "{own:?} must have the same period as the network's unit, {network:?}; \
                     the capacity may still be written with any period, as in \"600/min\""
                );
                Err(Invalid::at("unit", reason)).owned_by("link", &self.id)
            }
            _ => Ok(()),
        }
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
