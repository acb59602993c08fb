//! A link's and a source's terms, in the form that the methods use.

use crate::model::{Link, Source, Utility};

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
    pub choice: Option<Box<Choice>>,
}

/// A source's own step and regulariser. Few have any, so they are kept out of line.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Choice {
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
    pub fn of(source: &Source) -> Self {
        let utility = source.utility.canonical();
        let wanted = match &utility {
            Utility::Linear { weight: 0.0 } => 0.0,
            Utility::PiecewiseLinear { points } => points[points.len() - 1][0],
            _ => f64::INFINITY,
        };
        let ceiling = source.max_rate.map_or(wanted, |most| most.min(wanted)).max(source.min_rate);
        let choice = Choice { step: source.step, regularizer: source.regularizer };
        let choice = (choice != Choice::default()).then(|| choice.into());
        Self { utility, floor: source.min_rate, ceiling, private: false, choice }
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
