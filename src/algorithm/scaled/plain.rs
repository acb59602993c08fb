//! The step of a *plain* source: one with a few paths, and a utility whose slope is `weight / x^alpha`.
//! Most sources are plain.
//!
//! The result is that of `crate::step`, but the code has no branch, so the compiler can vectorise it over
//! several sources.
//!
//! At a marginal utility `μ`, a path carries, above any floor, `τ · max(0, μ − entry)`. Its *entry*, `price − center / τ`, is
//! the marginal utility at which it starts to carry traffic. So to tell whether a path is in use, set `μ` to
//! its entry and add up what the other paths would carry. The path is in use if the source wants more than
//! that sum. Once the paths in use are known, one proximal step gives the total rate.

use std::ops::Range;

use multiversion::multiversion;

use super::vector::{greater, lesser};
use crate::{
    algorithm::{Demand, ratio},
    model::Utility,
    step::{LEAST_ALPHA, inverse_proximal, log_proximal, power, power_proximal, whole_power},
};

/// A plain source's kind of utility and number of paths. Sources of one shape are kept together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Shape {
    pub kind: Kind,
    pub paths: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Linear,
    Log,
    Inverse,
    /// An alpha that is a whole number from 3 to 15.
    Whole(u8),
    /// Any other alpha, as its bits.
    Power(u64),
}

/// Sources of one shape. The first three slices are by source, and the others by path.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub weights: &'a [f64],
    pub floors: &'a [f64],
    pub ceilings: &'a [f64],
    pub prices: &'a [f64],
    pub centers: &'a [f64],
    pub steps: &'a [f64],
}

#[derive(Clone, Copy)]
struct Terms {
    weight: f64,
    floor: f64,
    ceiling: f64,
}

impl Block<'_> {
    /// Each source's terms, with the prices, the centers and the step sizes of its paths.
    #[inline(always)]
    fn sources<const N: usize>(self) -> impl Iterator<Item = (Terms, [[f64; N]; 3])> {
        let [prices, centers, steps] =
            [self.prices, self.centers, self.steps].map(|by_path| by_path.as_chunks::<N>().0);
        let terms = self.weights.iter().zip(self.floors).zip(self.ceilings);
        let terms = terms.map(|((&weight, &floor), &ceiling)| Terms { weight, floor, ceiling });
        terms.zip(prices.iter().zip(centers).zip(steps).map(|((&a, &b), &c)| [a, b, c]))
    }

    #[inline(always)]
    fn part<const N: usize>(self, sources: Range<usize>) -> Self {
        let paths = N * sources.start..N * sources.end;
        let [weights, floors, ceilings] =
            [self.weights, self.floors, self.ceilings].map(|all| &all[sources.clone()]);
        let [prices, centers, steps] =
            [self.prices, self.centers, self.steps].map(|all| &all[paths.clone()]);
        Self { weights, floors, ceilings, prices, centers, steps }
    }
}

impl Shape {
    /// The source's shape and weight, or `None` if it is not plain.
    pub fn of(demand: &Demand, paths: usize) -> Option<(Self, f64)> {
        let (kind, weight) = match demand.utility {
            Utility::Linear { weight } => (Kind::Linear, weight),
            Utility::Log { weight, offset: 0.0 } => (Kind::Log, weight),
            Utility::AlphaFair { weight, alpha: 2.0 } => (Kind::Inverse, weight),
            Utility::AlphaFair { weight, alpha: alpha @ 3.0..16.0 } if alpha.fract() == 0.0 => {
                (Kind::Whole(alpha as u8), weight)
            }
            Utility::AlphaFair { weight, alpha } if alpha >= LEAST_ALPHA => {
                (Kind::Power(alpha.to_bits()), weight)
            }
            _ => return None,
        };
        (paths <= 4).then_some((Self { kind, paths: paths as u8 }, weight))
    }
}

/// Takes the step of every source in a block. Each processor's version gives the same result to the last bit,
/// since no operation is fused or reordered.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn step(shape: Shape, block: Block, rates: &mut [f64]) {
    shape.kind.specialise(
        #[inline(always)]
        |kind| match shape.paths {
            1 => kind.step::<1>(block, rates),
            2 => kind.step::<2>(block, rates),
            3 => kind.step::<3>(block, rates),
            _ => kind.step::<4>(block, rates),
        },
    );
}

/// One source, once it is known which of its paths are in use.
#[derive(Clone, Copy)]
struct Split<const N: usize> {
    /// The step size of each path that is in use, and 0 for the others.
    steps: [f64; N],
    entries: [f64; N],
    /// The center and the step size of the one proximal step that gives the total rate.
    center: f64,
    step: f64,
}

impl Kind {
    /// Calls `work` with the kind as a constant, so that it is compiled once for each kind. `work` must be
    /// inlined.
    #[inline(always)]
    pub fn specialise(self, work: impl FnOnce(Self)) {
        match self {
            Self::Linear => work(Self::Linear),
            Self::Log => work(Self::Log),
            Self::Inverse => work(Self::Inverse),
            Self::Whole(alpha) => work(Self::Whole(alpha)),
            Self::Power(alpha) => work(Self::Power(alpha)),
        }
    }

    #[inline(always)]
    pub fn utility(self, weight: f64) -> Utility {
        match self {
            Self::Linear => Utility::Linear { weight },
            Self::Log => Utility::log(weight),
            Self::Inverse => Utility::AlphaFair { weight, alpha: 2.0 },
            Self::Whole(alpha) => Utility::AlphaFair { weight, alpha: alpha.into() },
            Self::Power(alpha) => Utility::AlphaFair { weight, alpha: f64::from_bits(alpha) },
        }
    }

    /// The weight whose slope at `rate` is `slope`.
    #[inline(always)]
    fn weight_for(self, slope: f64, rate: f64) -> f64 {
        match self {
            Self::Linear => slope,
            Self::Log => slope * rate,
            Self::Inverse => slope * rate * rate,
            Self::Whole(alpha) => slope * whole_power(rate, alpha),
            Self::Power(alpha) => slope * power(rate, f64::from_bits(alpha)),
        }
    }

    #[inline(always)]
    fn step<const N: usize>(self, block: Block, rates: &mut [f64]) {
        let rates = rates.as_chunks_mut::<N>().0;
        match self {
            Self::Linear => self.at_once(block, rates, |center, pull| greater(center + pull, 0.0)),
            Self::Log => self.at_once(block, rates, log_proximal),
            Self::Inverse => self.at_once(block, rates, inverse_proximal),
            Self::Whole(alpha) => self.in_batches(block, rates, alpha.into()),
            Self::Power(alpha) => self.in_batches(block, rates, f64::from_bits(alpha)),
        }
    }

    #[inline(always)]
    fn at_once<const N: usize>(
        self,
        block: Block,
        rates: &mut [[f64; N]],
        proximal: impl Fn(f64, f64) -> f64,
    ) {
        for (rates, (terms, paths)) in rates.iter_mut().zip(block.sources::<N>()) {
            let split = self.split(terms, paths);
            *rates = split.rates(proximal(split.center, split.step * terms.weight), terms);
        }
    }

    /// The same, for a proximal step that is too long for one loop.
    #[inline(always)]
    fn in_batches<const N: usize>(self, block: Block, rates: &mut [[f64; N]], alpha: f64) {
        const BATCH: usize = 32;
        let mut splits =
            [Split { steps: [0.0; N], entries: [0.0; N], center: 0.0, step: 0.0 }; BATCH];
        let (mut centers, mut totals) = ([0.0; BATCH], [0.0; BATCH]);
        for (first, rates) in (0..).step_by(BATCH).zip(rates.chunks_mut(BATCH)) {
            let (block, count) = (block.part::<N>(first..first + rates.len()), rates.len());
            let outputs = splits.iter_mut().zip(centers.iter_mut().zip(&mut totals));
            for ((split, (center, pull)), (terms, paths)) in outputs.zip(block.sources::<N>()) {
                *split = self.split(terms, paths);
                (*center, *pull) = (split.center, split.step * terms.weight);
            }
            power_proximal::<BATCH>(&centers[..count], &mut totals[..count], alpha);
            let inputs = splits.iter().zip(totals).zip(block.sources::<N>());
            for (rates, ((split, total), (terms, _))) in rates.iter_mut().zip(inputs) {
                *rates = split.rates(total, terms);
            }
        }
    }

    /// A path that cannot be used has a step size of 0.
    #[inline(always)]
    fn split<const N: usize>(
        self,
        terms: Terms,
        [prices, centers, steps]: [[f64; N]; 3],
    ) -> Split<N> {
        let Terms { weight, floor, ceiling } = terms;
        if N == 1 {
            let center = centers[0] - steps[0] * prices[0];
            return Split { steps, entries: [0.0; N], center, step: steps[0] };
        }
        let drifts: [_; N] = by_path(
            #[inline(always)]
            |path| centers[path] - steps[path] * prices[path] - if path == 0 { floor } else { 0.0 },
        );
        let entries: [_; N] = by_path(
            #[inline(always)]
            |path| ratio(-drifts[path], steps[path]),
        );
        let in_use: [_; N] = by_path(
            #[inline(always)]
            |path| {
                let others = floor
                    + sum::<N>(|other| steps[other] * greater(entries[path] - entries[other], 0.0));
                (steps[path] > 0.0)
                    & (others < ceiling)
                    & (self.weight_for(entries[path], others) < weight)
            },
        );
        let steps: [_; N] = by_path(
            #[inline(always)]
            |path| if in_use[path] { steps[path] } else { 0.0 },
        );
        let center = floor + sum::<N>(|path| if in_use[path] { drifts[path] } else { 0.0 });
        Split { steps, entries, center, step: sum::<N>(|path| steps[path]) }
    }
}

impl<const N: usize> Split<N> {
    /// The rate on each path, given the total that the source would have with no bounds.
    #[inline(always)]
    fn rates(&self, wanted: f64, Terms { floor, ceiling, .. }: Terms) -> [f64; N] {
        let (Self { steps, entries, .. }, total) = (self, greater(lesser(wanted, ceiling), floor));
        if N == 1 {
            return [total; N];
        }
        let per_step = ratio(1.0, self.step);
        // No term here is much larger than the total, so rounding does not lose a rate that is tiny compared
        // with its drift.
        by_path(
            #[inline(always)]
            |path| {
                let lead = sum::<N>(|other| steps[other] * (entries[other] - entries[path]));
                let above_floor = greater(steps[path] * per_step * (total - floor + lead), 0.0);
                above_floor + if path == 0 { floor } else { 0.0 }
            },
        )
    }
}

#[inline(always)]
fn sum<const N: usize>(term: impl Fn(usize) -> f64) -> f64 {
    let mut sum = term(0);
    for path in 1..N {
        sum += term(path);
    }
    sum
}

/// The same as `array::from_fn`, but always inlined.
#[inline(always)]
fn by_path<T: Copy + Default, const N: usize>(value: impl Fn(usize) -> T) -> [T; N] {
    let mut values = [T::default(); N];
    for (path, slot) in values.iter_mut().enumerate() {
        *slot = value(path);
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::step::{Rule, Step};

    /// Enough sources for the vector loop and for its remainder, with rates from 1e-6 to 1e15.
    #[test]
    fn it_agrees_with_the_general_step_at_every_scale() {
        const SOURCES: usize = 1003;
        let mut rng = fastrand::Rng::with_seed(0);
        let mut around = |scale: f64, zeros: f64| {
            if rng.f64() < zeros { 0.0 } else { scale * 10f64.powf(4.0 * rng.f64() - 2.0) }
        };
        for (kind, paths) in [Kind::Linear, Kind::Log, Kind::Inverse]
            .into_iter()
            .chain([3, 4, 10].map(Kind::Whole))
            .chain([LEAST_ALPHA, 1.5, 4.5, 9.5].map(|alpha| Kind::Power(alpha.to_bits())))
            .flat_map(|kind| (1..=4).map(move |paths| (kind, paths)))
        {
            for (rate, price) in [(1.0, 1.0), (1e-6, 1e6), (1e15, 1e-30)] {
                let mut draw =
                    |count, scale, zeros| Vec::from_iter((0..count).map(|_| around(scale, zeros)));
                let weights = &draw(SOURCES, kind.weight_for(price, rate), 0.0);
                let ceilings = &draw(SOURCES, 10.0 * rate, 0.0);
                let floors = draw(SOURCES, rate, 0.5).into_iter().zip(ceilings);
                let floors = &Vec::from_iter(floors.map(|(floor, &ceiling)| floor.min(ceiling)));
                let prices = &draw(SOURCES * paths, price, 0.2);
                let centers = &draw(SOURCES * paths, rate, 0.3);
                let steps = &draw(SOURCES * paths, rate / price, if paths > 1 { 0.2 } else { 0.0 });
                let mut rates = vec![f64::NAN; SOURCES * paths];
                step(
                    Shape { kind, paths: paths as u8 },
                    Block { weights, floors, ceilings, prices, centers, steps },
                    &mut rates,
                );

                for (nth, rates) in rates.chunks(paths).enumerate() {
                    let [prices, centers, steps] =
                        [prices, centers, steps].map(|all| &all[nth * paths..][..paths]);
                    let mut expected = vec![0.0; paths];
                    Step {
                        rule: Rule::Proximal,
                        floor: floors[nth],
                        ceiling: ceilings[nth],
                        prices,
                        centers,
                        steps,
                    }
                    .take(&kind.utility(weights[nth]), &mut expected);
                    let slack = 1e-9 * expected.iter().sum::<f64>() + 1e-11 * rate;
                    assert!(
                        rates.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= slack),
                        "{rates:?} against {expected:?}"
                    );
                }
            }
        }
    }
}
