//! The step of a *plain* source: one with no floor, a few paths, and a utility whose slope is
//! `weight`, `weight / x` or `weight / x²`. Most sources are plain.
//!
//! The result is that of `crate::step`, but the code has no branch, so the compiler can vectorise it over
//! several sources.
//!
//! At a marginal utility `μ`, a path carries `τ · max(0, μ − entry)`. Its *entry*, `price − center / τ`, is
//! the marginal utility at which it starts to carry traffic. So to tell whether a path is in use, set `μ` to
//! its entry and add up what the other paths would carry. The path is in use if the source wants more than
//! that sum. Once the paths in use are known, one proximal step gives the total rate.

use multiversion::multiversion;

use crate::{
    algorithm::{Demand, ratio},
    model::Utility,
    step::{inverse_proximal, log_proximal},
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
}

/// Sources of one shape. The first two slices are by source, and the others by path.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub weights: &'a [f64],
    pub ceilings: &'a [f64],
    pub prices: &'a [f64],
    pub centers: &'a [f64],
    pub steps: &'a [f64],
}

impl Shape {
    /// The source's shape and weight, or `None` if it is not plain.
    pub fn of(demand: &Demand, paths: usize) -> Option<(Self, f64)> {
        let (kind, weight) = match demand.utility {
            Utility::Linear { weight } => (Kind::Linear, weight),
            Utility::Log { weight, offset: 0.0 } => (Kind::Log, weight),
            Utility::AlphaFair { weight, alpha: 2.0 } => (Kind::Inverse, weight),
            _ => return None,
        };
        (demand.floor == 0.0 && paths <= 4).then_some((Self { kind, paths: paths as u8 }, weight))
    }
}

/// Takes the step of every source in a block. The AVX2 version gives the same result to the last bit, since
/// no operation is fused or reordered.
#[multiversion(targets("x86_64+avx2"))]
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

impl Kind {
    /// Calls `work` with the kind as a constant, so that it is compiled once for each kind. `work` must be
    /// inlined.
    #[inline(always)]
    pub fn specialise(self, work: impl FnOnce(Self)) {
        match self {
            Self::Linear => work(Self::Linear),
            Self::Log => work(Self::Log),
            Self::Inverse => work(Self::Inverse),
        }
    }

    #[inline(always)]
    pub fn utility(self, weight: f64) -> Utility {
        match self {
            Self::Linear => Utility::Linear { weight },
            Self::Log => Utility::log(weight),
            Self::Inverse => Utility::AlphaFair { weight, alpha: 2.0 },
        }
    }

    /// The weight whose slope at `rate` is `slope`.
    #[inline(always)]
    fn weight_for(self, slope: f64, rate: f64) -> f64 {
        match self {
            Self::Linear => slope,
            Self::Log => slope * rate,
            Self::Inverse => slope * rate * rate,
        }
    }

    #[inline(always)]
    fn proximal(self, center: f64, pull: f64) -> f64 {
        match self {
            Self::Linear => greater(center + pull, 0.0),
            Self::Log => log_proximal(center, pull),
            Self::Inverse => inverse_proximal(center, pull),
        }
    }

    #[inline(always)]
    fn step<const N: usize>(self, block: Block, rates: &mut [f64]) {
        let [prices, centers, steps] =
            [block.prices, block.centers, block.steps].map(|by_path| by_path.as_chunks::<N>().0);
        let sources = block.weights.iter().zip(block.ceilings);
        let paths = prices.iter().zip(centers).zip(steps);
        for (rates, ((&weight, &ceiling), ((prices, centers), steps))) in
            rates.as_chunks_mut().0.iter_mut().zip(sources.zip(paths))
        {
            *rates = self.split(weight, ceiling, *prices, *centers, *steps);
        }
    }

    /// One source's step, which returns its rate on each path. A path that cannot be used has a step size of
    /// 0.
    #[inline(always)]
    fn split<const N: usize>(
        self,
        weight: f64,
        ceiling: f64,
        prices: [f64; N],
        centers: [f64; N],
        steps: [f64; N],
    ) -> [f64; N] {
        let drifts: [_; N] = by_path(
            #[inline(always)]
            |path| centers[path] - steps[path] * prices[path],
        );
        if N == 1 {
            return [lesser(self.proximal(drifts[0], steps[0] * weight), ceiling); N];
        }
        let entries: [_; N] = by_path(
            #[inline(always)]
            |path| ratio(-drifts[path], steps[path]),
        );
        let in_use: [_; N] = by_path(
            #[inline(always)]
            |path| {
                let others =
                    sum::<N>(|other| steps[other] * greater(entries[path] - entries[other], 0.0));
                (steps[path] > 0.0)
                    & (others < ceiling)
                    & (self.weight_for(entries[path], others) < weight)
            },
        );
        let steps: [_; N] = by_path(
            #[inline(always)]
            |path| if in_use[path] { steps[path] } else { 0.0 },
        );
        let joint_center = sum::<N>(|path| if in_use[path] { drifts[path] } else { 0.0 });
        let joint_step = sum::<N>(|path| steps[path]);
        let total = lesser(self.proximal(joint_center, joint_step * weight), ceiling);
        let per_step = ratio(1.0, joint_step);
        // No term here is much larger than the total, so rounding does not lose a rate that is tiny compared
        // with its drift.
        by_path(
            #[inline(always)]
            |path| {
                let lead = sum::<N>(|other| steps[other] * (entries[other] - entries[path]));
                greater(steps[path] * per_step * (total + lead), 0.0)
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

/// `lesser` and `greater` are one instruction each, unlike `f64::min` and `f64::max`. If `a` is NaN they give
/// `b`.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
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
            .flat_map(|kind| (1..=4).map(move |paths| (kind, paths)))
        {
            for (rate, price) in [(1.0, 1.0), (1e-6, 1e6), (1e15, 1e-30)] {
                let mut draw =
                    |count, scale, zeros| Vec::from_iter((0..count).map(|_| around(scale, zeros)));
                let weights = &draw(SOURCES, kind.weight_for(price, rate), 0.0);
                let ceilings = &draw(SOURCES, 10.0 * rate, 0.0);
                let prices = &draw(SOURCES * paths, price, 0.2);
                let centers = &draw(SOURCES * paths, rate, 0.3);
                let steps = &draw(SOURCES * paths, rate / price, if paths > 1 { 0.2 } else { 0.0 });
                let mut rates = vec![f64::NAN; SOURCES * paths];
                step(
                    Shape { kind, paths: paths as u8 },
                    Block { weights, ceilings, prices, centers, steps },
                    &mut rates,
                );

                for (nth, rates) in rates.chunks(paths).enumerate() {
                    let [prices, centers, steps] =
                        [prices, centers, steps].map(|all| &all[nth * paths..][..paths]);
                    let mut expected = vec![0.0; paths];
                    Step {
                        rule: Rule::Proximal,
                        floor: 0.0,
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
