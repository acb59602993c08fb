//! From the prices of a source's paths to its rates on them.

use super::{Curve, Rule};
use crate::model::Source;

/// A slope may be infinite at a rate of 0, so it is never evaluated below this share of the ceiling.
const NEAR_ZERO: f64 = 1e-12;

/// One source's part of a round. The slices have an entry for each path, where the rule uses them.
pub(crate) struct Step<'a> {
    pub rule: Rule,
    /// Bounds on the total rate. The floor lies on the first path.
    pub floor: f64,
    pub ceiling: f64,
    /// The price of each path, which is infinite if the path cannot be used.
    pub prices: &'a [f64],
    pub centers: &'a [f64],
    pub steps: &'a [f64],
}

impl Step<'_> {
    #[inline(always)]
    pub fn take(&self, utility: &impl Curve, rates: &mut [f64]) {
        match self.rule {
            Rule::BestResponse => self.best_response(utility, rates),
            Rule::Proximal => self.proximal(|center, step| utility.proximal(center, step), rates),
            Rule::Gradient => {
                let total: f64 = self.centers.iter().sum();
                let slope = utility.slope(total.max(NEAR_ZERO * self.ceiling));
                self.proximal(|center, step| center + step * slope, rates);
            }
        }
    }

    /// Puts all that is wanted above the floor on the cheapest path.
    fn best_response(&self, utility: &impl Curve, rates: &mut [f64]) {
        self.rest_on_floor(rates);
        let cheapest = self.prices.iter().enumerate().min_by(|a, b| a.1.total_cmp(b.1));
        if let Some((path, &price)) = cheapest.filter(|(_, price)| price.is_finite()) {
            rates[path] += self.clamp(utility.demand_at(price)) - self.floor;
        }
    }

    /// Takes a proximal step on all paths. Summed over the paths in use, it is a proximal step in one
    /// variable, the total rate, which `joint` solves from a center and a step size. Paths that come out
    /// below their floor are dropped, and the rest are solved again.
    #[inline(always)]
    fn proximal(&self, joint: impl Fn(f64, f64) -> f64, rates: &mut [f64]) {
        let Self { prices, centers, steps, .. } = *self;
        let drift = |path: usize| centers[path] - steps[path] * prices[path] - self.floor_on(path);
        let usable =
            PathSet::of(rates.len(), |path| (steps[path] > 0.0) & prices[path].is_finite());
        // The paths that were in use mostly still are, so they are tried first.
        let guess = usable.and(PathSet::of(rates.len(), |path| centers[path] > 0.0));
        let (mut in_use, mut is_a_guess) =
            if guess.0 == 0 { (usable, false) } else { (guess, guess != usable) };
        self.rest_on_floor(rates);
        while in_use.0 != 0 {
            let (joint_center, joint_step) =
                in_use.iter().fold((self.floor, 0.0), |(center, step), path| {
                    (center + drift(path), step + steps[path])
                });
            let total = self.clamp(joint(joint_center, joint_step));
            let marginal = (total - joint_center) / joint_step;
            let above_floor = |path: usize| drift(path) + steps[path] * marginal;
            let is_alone = in_use.0.is_power_of_two();
            let wanted = if is_alone && !is_a_guess {
                in_use
            } else {
                PathSet::of(rates.len(), |path| above_floor(path) >= 0.0)
            };
            if std::mem::take(&mut is_a_guess) && wanted.and(usable).0 & !in_use.0 != 0 {
                in_use = usable;
            } else if is_alone {
                return rates[in_use.0.trailing_zeros() as usize] += total - self.floor;
            } else if wanted.and(in_use) == in_use {
                // With a huge step, rounding could leave a sum above the ceiling.
                let sum: f64 = in_use.iter().map(above_floor).sum();
                let share = if sum > total - self.floor { (total - self.floor) / sum } else { 1.0 };
                return in_use.iter().for_each(|path| rates[path] += share * above_floor(path));
            } else {
                in_use = wanted.and(in_use);
            }
        }
    }

    fn clamp(&self, rate: f64) -> f64 {
        rate.min(self.ceiling).max(self.floor)
    }

    fn floor_on(&self, nth: usize) -> f64 {
        if nth == 0 { self.floor } else { 0.0 }
    }

    fn rest_on_floor(&self, rates: &mut [f64]) {
        for (nth, rate) in rates.iter_mut().enumerate() {
            *rate = self.floor_on(nth);
        }
    }
}

/// Some of one source's paths, a bit for each.
#[derive(Clone, Copy, PartialEq)]
struct PathSet(u64);

const _: () = assert!(Source::MAX_PATHS <= u64::BITS as usize);

impl PathSet {
    /// The set of those paths below `count` for which `holds` is true. It avoids branches, since the
    /// processor could not predict them.
    #[inline(always)]
    fn of(count: usize, holds: impl Fn(usize) -> bool) -> Self {
        Self((0..count).fold(0, |bits, path| bits | u64::from(holds(path)) << path))
    }

    fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    fn iter(self) -> impl Iterator<Item = usize> {
        let mut bits = self.0;
        std::iter::from_fn(move || {
            let path = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(path)
        })
    }
}
