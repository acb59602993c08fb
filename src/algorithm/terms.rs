//! A link's and a source's terms, in the form that the methods use.

use std::sync::Arc;

use super::{GroupIndex, LinkUses, ROOT, Tree, WeightedRoute};
use crate::model::{Id, Link, Priority, Source, Utility};

pub(crate) type LinkIndex = u32;

/// Room below this share of a link's capacity is rounding error, and counts as none.
pub(super) const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Supply {
    pub capacity: f64,
    pub congestion_cost: f64,
    pub equality: bool,
}

/// A utility, and the bounds on the total rate. The floor lies on the first path.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Demand {
    pub utility: Utility,
    pub floor: f64,
    pub ceiling: f64,
    /// Its answers come from its client, and `utility` is only a stand-in that gives units.
    pub private: bool,
    pub priority: Priority,
    pub group: GroupIndex,
    pub extras: Option<Arc<Extras>>,
}

/// A source's uses, and its own step and regulariser. Few have any, so they are kept out of line.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Extras {
    pub uses: Box<LinkUses>,
    pub step: Option<f64>,
    pub regularizer: Option<f64>,
}

impl Supply {
    pub fn of(link: &Link) -> Self {
        Self {
            capacity: link.capacity,
            congestion_cost: link.congestion_cost,
            equality: link.equality,
        }
    }

    /// The link that stands for a group's `max_rate`.
    pub fn of_cap(capacity: f64) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// What is left beside traffic that nobody registered.
    pub fn beside(link: &Link, background: f64) -> Self {
        Self { capacity: (link.capacity - background).max(0.0), ..Self::of(link) }
    }

    /// The load that earns the link most at `price`, net of its congestion cost.
    pub fn offered(&self, price: f64) -> f64 {
        if self.congestion_cost > 0.0 && !self.equality {
            self.capacity.min(price / (2.0 * self.congestion_cost))
        } else {
            self.capacity
        }
    }

    pub fn cost(&self, load: f64) -> f64 {
        self.congestion_cost * load * load
    }

    pub fn holds(&self, load: f64) -> bool {
        load <= self.capacity * (1.0 + ROUNDING)
    }
}

impl Demand {
    /// The tree must have the source's group. `index_of` is asked only about links on the source's paths.
    pub fn of(source: &Source, tree: &Tree, mut index_of: impl FnMut(&Id) -> LinkIndex) -> Self {
        let utility = source.utility.canonical();
        let ceiling = Self::ceiling_of(source, &utility);
        let uses = source.uses().iter().filter(|&(_, amount)| amount != 1.0);
        let mut uses: Box<LinkUses> = uses.map(|(link, amount)| (index_of(link), amount)).collect();
        uses.sort_unstable_by_key(|&(link, _)| link);
        let extras = Extras { uses, step: source.step, regularizer: source.regularizer };
        Self {
            utility,
            floor: source.min_rate,
            ceiling,
            private: false,
            priority: source.priority(),
            group: source.group().and_then(|group| tree.find(group)).unwrap_or(ROOT),
            extras: (extras != Extras::default()).then(|| extras.into()),
        }
    }

    /// The most that a source wants and may have. `utility` is its own, in canonical form.
    pub fn ceiling_of(source: &Source, utility: &Utility) -> f64 {
        let wanted = match utility {
            Utility::Linear { weight: 0.0 } => 0.0,
            Utility::PiecewiseLinear { points } => points[points.len() - 1][0],
            _ => f64::INFINITY,
        };
        source.max_rate.map_or(wanted, |most| most.min(wanted)).max(source.min_rate)
    }

    /// Whether it has a group, or a priority other than 0.
    pub fn has_policy(&self) -> bool {
        self.group != ROOT || self.priority != Priority::default()
    }

    pub fn uses(&self) -> &LinkUses {
        self.extras.as_ref().map_or(&[], |extras| &extras.uses)
    }

    /// One of its paths, given the links.
    pub fn route<'a>(&'a self, links: &'a [LinkIndex]) -> WeightedRoute<'a> {
        WeightedRoute { links, uses: self.uses() }
    }

    /// Whether its answer to a price moves smoothly with the price. A private one is taken to.
    pub fn is_smooth(&self, paths: usize) -> bool {
        self.ceiling <= self.floor || (paths == 1 && self.utility.is_strictly_concave())
    }

    /// A source that can have no rate at all is left out of the utility sum.
    pub fn is_active(&self) -> bool {
        self.ceiling > 0.0
    }

    pub fn clamp(&self, rate: f64) -> f64 {
        rate.min(self.ceiling).max(self.floor)
    }

    /// An error in a smaller rate than this is measured against this, given a typical rate. The optimum
    /// may be exactly 0, and then no error is a small share of it.
    pub fn rate_that_counts(&self, typical: f64) -> f64 {
        typical * if self.utility.may_rest_at_zero() { 1e-6 } else { 1e-24 }
    }

    /// Whether it can have more than its floor, and has a utility with straight pieces.
    pub fn is_straight(&self) -> bool {
        self.ceiling > self.floor && !self.utility.is_strictly_concave()
    }

    /// The floor on the source's `nth` path.
    pub fn floor_on(&self, nth: usize) -> f64 {
        if nth == 0 { self.floor } else { 0.0 }
    }
}
