//! A grant, as the user of the client sees it.

use std::collections::BTreeMap;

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
    /// The source has no floor, and no path with room beside the floors of others and the higher priorities.
    pub blocked: bool,
    /// The rate is held to what the source needs or uses, and others have the rest of the share.
    /// The `floor` stays reserved, and is never lent.
    pub lending: bool,
    /// The lease has run out, and the rates are those of [`OnExpiry`](super::OnExpiry).
    /// The client goes on trying to get it back.
    pub expired: bool,
    /// The group that the source is in. A token may make it another than the one that was asked for.
    pub group: Option<String>,
    /// Its priority in force, whether stated or inherited.
    pub priority: i32,
}

/// One path's part of a [`Grant`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PathGrant {
    /// The ids of its links.
    pub links: Vec<String>,
    /// The most that may be sent over it.
    pub rate: f64,
    /// The sum of its links' prices, each times its use.
    pub price: f64,
    /// The uses in force. The source may put `rate` times its use on each link here, and `rate` on the others.
    pub uses: BTreeMap<String, f64>,
}

impl PathGrant {
    /// What one unit of rate takes of a link. It is 0 for one that is not on the path.
    pub(super) fn use_of(&self, link: &str) -> f64 {
        let is_crossed = self.links.iter().any(|other| other == link);
        if is_crossed { self.uses.get(link).copied().unwrap_or(1.0) } else { 0.0 }
    }
}

impl Grant {
    pub(super) fn of(grant: &protocol::Grant) -> Self {
        let paths = grant.paths.iter().map(|path| PathGrant {
            links: path.links.iter().map(|link| link.to_string()).collect(),
            rate: path.rate,
            price: path.price,
            uses: path.uses.to_map(),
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
            group: grant.group.as_deref().map(Into::into),
            priority: grant.priority.get(),
        }
    }

    fn first_rate(&self) -> f64 {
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
