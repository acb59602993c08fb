//! A grant, as the user of the client sees it.

use crate::protocol;

/// The rates that a source may use, in the network's unit.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Grant {
    /// A number that is higher in each new grant from the server.
    pub revision: u64,
    /// The sum over the paths.
    pub rate: f64,
    /// The price of the cheapest usable path, in utility per unit of rate.
    pub price: f64,
    /// The source's `min_rate`, or less while the floors on one of its links do not fit.
    pub floor: f64,
    /// Each path has its own limit.
    pub paths: Vec<PathGrant>,
    /// More is due once other clients have acknowledged their cuts.
    pub raise_pending: bool,
    /// The source has no floor, and no path with room.
    pub blocked: bool,
    /// The rate is held near the use that was reported, and others have the rest of the share.
    /// The `floor` stays reserved, and is never lent.
    pub lending: bool,
    /// The lease has run out, and the rates are those of [`OnExpiry`](super::OnExpiry).
    /// The client goes on trying to get it back.
    pub expired: bool,
}

/// One path's part of a [`Grant`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PathGrant {
    /// The ids of its links.
    pub links: Vec<String>,
    /// The most that may be sent over it.
    pub rate: f64,
    /// The sum of its links' prices.
    pub price: f64,
}

impl Grant {
    pub(super) fn of(grant: &protocol::Grant) -> Self {
        let paths = grant.paths.iter().map(|path| PathGrant {
            links: path.links.iter().map(|link| link.to_string()).collect(),
            rate: path.rate,
            price: path.price,
        });
        Self {
            revision: grant.revision,
            rate: grant.rate(),
            price: grant.price,
            floor: grant.floor,
            paths: paths.collect(),
            raise_pending: grant.raise_pending,
            blocked: grant.blocked,
            lending: grant.lending,
            expired: false,
        }
    }

    pub(super) fn first_rate(&self) -> f64 {
        self.paths.first().map_or(0.0, |first| first.rate)
    }

    /// Lowers the first path's rate to at most `floor`, and the rates of the others to 0.
    pub(super) fn fall_to(&mut self, floor: f64) {
        self.rate = self.first_rate().min(floor);
        for (nth, path) in self.paths.iter_mut().enumerate() {
            path.rate = if nth == 0 { self.rate } else { 0.0 };
        }
    }
}
