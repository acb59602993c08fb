//! Where the method stands. A step has the same shape.

use std::hint::select_unpredictable;

use super::real::Real;

/// An amount has vanished if the last step takes away more than this share of it.
const VANISHES: f64 = 0.9;

/// An amount that must not be negative, and the price of that bound.
#[derive(Clone, Copy)]
pub(super) struct Pair<T> {
    pub amount: T,
    pub price: T,
}

pub(super) struct Iterate<T> {
    /// In the order that the program gives.
    pub pairs: Vec<Pair<T>>,
    /// By flow: what one more unit of rate is worth to it, net of its bounds and its trunk's price.
    pub marginals: Vec<T>,
    /// By flow: the slope of a utility that is a power or a logarithm, and 0 for any other. It is a
    /// variable of its own, which meets the true slope only in the end. Newton's method then follows
    /// a rate that must fall by orders of magnitude.
    pub slopes: Vec<T>,
}

impl<T: Real> Pair<T> {
    pub fn product(self) -> T {
        self.amount * self.price
    }
}

impl<T: Real> Iterate<T> {
    /// The multiple of `step` at which the first amount, price or slope reaches 0.
    pub fn longest_step(&self, step: &Self) -> f64 {
        // Half of them fall, in no pattern, so a branch on that would be slow.
        let reach = |value: T, change: T| {
            let fall = -change.rounded();
            select_unpredictable(fall > 0.0, value.rounded() / fall, f64::INFINITY)
        };
        let pairs = self.pairs.iter().zip(&step.pairs).map(|(pair, change)| {
            reach(pair.amount, change.amount).min(reach(pair.price, change.price))
        });
        let slopes = self.slopes.iter().zip(&step.slopes).map(|(&it, &change)| reach(it, change));
        pairs.chain(slopes).fold(f64::INFINITY, f64::min)
    }

    pub fn advance(&mut self, step: &Self, length: f64) {
        let length = T::from(length);
        for (pair, change) in self.pairs.iter_mut().zip(&step.pairs) {
            pair.amount += length * change.amount;
            pair.price += length * change.price;
        }
        let values = self.marginals.iter_mut().chain(&mut self.slopes);
        for (value, &change) in values.zip(step.marginals.iter().chain(&step.slopes)) {
            *value += length * change;
        }
    }

    /// The pairs after a full step that aims at products of 0. What it nearly takes to 0 is exactly 0.
    pub fn landed(&self, step: &Self) -> Vec<Pair<T>> {
        let land = |value: T, change: T| match change.rounded() < -VANISHES * value.rounded() {
            true => T::from(0.0),
            false => value + change,
        };
        let pairs = self.pairs.iter().zip(&step.pairs).map(|(pair, change)| Pair {
            amount: land(pair.amount, change.amount),
            price: land(pair.price, change.price),
        });
        pairs.collect()
    }
}
