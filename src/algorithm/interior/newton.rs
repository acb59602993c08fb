//! The Newton step.
//!
//! Write `x` for a path's rate, `q` for its price, `u` for a piece's rate, `m` for a flow's marginal
//! value, and `s` and `λ` for a link's spare room and price. Once each pair's price is eliminated, each
//! amount answers to a change of price in a straight line:
//!
//! ```text
//! Δx = θ (drive + Δm − Δq)        Δu = φ (drive − Δm)        Δs = ψ (drive − Δλ)
//! ```
//!
//! `θ`, `φ` and `ψ` are their *sensitivities*. A flow's paths must carry what its pieces hold, which gives
//! its `Δm`. What remains is one equation for each link, in `Δλ` alone: see [`super::matrix`].

use super::{
    iterate::{Iterate, Pair},
    matrix::{Factor, Pattern},
    program::{Flow, Program},
    real::Real,
};
use crate::{algorithm::WeightedRoute, step::Curve};

/// The optimality conditions, linearised at an iterate and factorised.
pub(super) struct Linearised<'a, T> {
    program: &'a Program,
    iterate: &'a Iterate<T>,
    prices: Prices<T>,
    /// By path: `θ`.
    of_paths: Vec<T>,
    /// By piece.
    tangents: Vec<Tangent<T>>,
    /// By link: `ψ`.
    of_links: Vec<T>,
    factor: Factor<'a, T>,
}

/// By flow, the price of its trunk; and by path, that of its detour.
struct Prices<T> {
    trunks: Vec<T>,
    detours: Vec<T>,
}

/// A piece's slope after a step is `slope − curvature · Δu`.
struct Tangent<T> {
    slope: T,
    curvature: T,
    /// `φ`.
    sensitivity: T,
}

impl<'a, T: Real> Linearised<'a, T> {
    /// `None` if the numbers have overflowed.
    pub fn new(
        program: &'a Program,
        pattern: &'a Pattern,
        iterate: &'a Iterate<T>,
    ) -> Option<Self> {
        let (pairs, links) = (&iterate.pairs, 0..program.problem.links.len());
        let prices: Vec<_> = links.clone().map(|link| program.link_price(link, pairs)).collect();
        let prices = Prices::of(program, &prices);
        let of_paths: Vec<_> = (pairs.iter().zip(&prices.detours))
            .map(|(pair, &price)| pair.amount / (pair.price + T::from(T::DAMPING) * price))
            .collect();
        let of_links: Vec<_> = links
            .map(|link| {
                let spare = pairs[program.link_pair(link)];
                spare.amount / (spare.price + congestion_slope::<T>(program, link) * spare.amount)
            })
            .collect();
        let tangents: Vec<_> = (program.flows.iter().zip(&iterate.slopes))
            .flat_map(|(flow, &slope)| {
                flow.pieces
                    .clone()
                    .map(move |piece| Tangent::of(program, flow, piece, pairs, slope))
            })
            .collect();
        let of_flows: Vec<_> = (program.flows.iter())
            .map(|flow| T::total(flow.pieces.clone().map(|piece| tangents[piece].sensitivity)))
            .collect();
        let factor = pattern.factorise(program, &of_paths, &of_flows, &of_links)?;
        Some(Self { program, iterate, prices, of_paths, tangents, of_links, factor })
    }

    /// The step after which, to first order, each pair's product is its `target` and all else balances.
    pub fn direction(&self, target: impl Fn(usize) -> T) -> Iterate<T> {
        let (program, Iterate { pairs, .. }) = (self.program, self.iterate);
        let (zero, link_count) = (T::from(0.0), self.of_links.len());
        // By pair: the price that would give the target at today's amount.
        let wanted: Vec<_> = (0..pairs.len()).map(|nth| target(nth) / pairs[nth].amount).collect();
        let link_drive = |pair: usize| wanted[pair] - pairs[pair].price;

        // First with the links' prices held, to see by how much each link would then be overloaded.
        let mut step = Iterate {
            pairs: vec![Pair { amount: zero, price: zero }; pairs.len()],
            marginals: vec![zero; program.flows.len()],
            slopes: vec![zero; program.flows.len()],
        };
        self.move_flows(&wanted, &self.prices, &mut step);
        let mut changes: Vec<_> = (0..link_count)
            .map(|link| {
                let pair = program.link_pair(link);
                pairs[pair].amount + self.of_links[link] * link_drive(pair)
                    - T::from(program.room(link))
            })
            .collect();
        for (path, (pair, change)) in (0..program.path_count()).zip(pairs.iter().zip(&step.pairs)) {
            let rate = pair.amount + change.amount;
            program
                .route(path)
                .hops()
                .for_each(|(link, amount)| changes[link] += rate.times(amount));
        }

        self.factor.solve(&mut changes);
        self.move_flows(&wanted, &Prices::of(program, &changes).plus(&self.prices), &mut step);
        for (link, &change) in changes.iter().enumerate() {
            let pair = program.link_pair(link);
            step.pairs[pair].amount = self.of_links[link] * (link_drive(pair) - change);
        }
        for ((change, pair), &wanted) in step.pairs.iter_mut().zip(pairs).zip(&wanted) {
            change.price = wanted - pair.price - pair.price * (change.amount / pair.amount);
        }
        step
    }

    /// Writes the change in each flow's amounts, marginal value and slope, at these prices.
    fn move_flows(&self, wanted: &[T], prices: &Prices<T>, step: &mut Iterate<T>) {
        let (program, Iterate { pairs, marginals, slopes }) = (self.program, self.iterate);
        for (nth, flow) in program.flows.iter().enumerate() {
            let path_drive = |path: usize| marginals[nth] - prices.detours[path] + wanted[path];
            let piece_drive = |piece: usize| {
                let pair = program.piece_pair(piece);
                let net_slope = self.tangents[piece].slope - prices.trunks[nth];
                net_slope - marginals[nth] + wanted[pair] - wanted[pair + 1]
            };
            let (mut shortage, mut sensitivity) = (program.rate(flow, pairs), T::from(0.0));
            for path in flow.paths.clone() {
                shortage -= pairs[path].amount + self.of_paths[path] * path_drive(path);
                sensitivity += self.of_paths[path];
            }
            for piece in flow.pieces.clone() {
                shortage += self.tangents[piece].sensitivity * piece_drive(piece);
                sensitivity += self.tangents[piece].sensitivity;
            }
            let marginal = shortage / sensitivity;
            step.marginals[nth] = marginal;
            for path in flow.paths.clone() {
                step.pairs[path].amount = self.of_paths[path] * (path_drive(path) + marginal);
            }
            for piece in flow.pieces.clone() {
                let (tangent, pair) = (&self.tangents[piece], program.piece_pair(piece));
                let change = tangent.sensitivity * (piece_drive(piece) - marginal);
                step.pairs[pair].amount = change;
                step.pairs[pair + 1].amount = T::from(0.0) - change;
                if slopes[nth].rounded() > 0.0 {
                    step.slopes[nth] = tangent.slope - tangent.curvature * change - slopes[nth];
                }
            }
        }
    }
}

impl<T: Real> Tangent<T> {
    /// `variable` is the flow's entry in [`Iterate::slopes`].
    fn of(program: &Program, flow: &Flow, piece: usize, pairs: &[Pair<T>], variable: T) -> Self {
        let (demand, pair) = (program.demand(flow), program.piece_pair(piece));
        let (filled, left) = (pairs[pair], pairs[pair + 1]);
        let (utility, rate) = (&demand.utility, demand.floor + filled.amount.rounded());
        let (slope, curvature) = match (program.pieces[piece].slope, utility.power_law()) {
            (Some(slope), _) => (slope, 0.0),
            (None, None) => (utility.slope(rate), utility.curvature(rate)),
            // The condition `slope · rate^alpha = weight` is linearised after taking the root that
            // leaves neither exponent above 1. For a logarithm it is then just like a pair.
            (None, Some(law)) => {
                let (variable, root) = (variable.rounded(), law.alpha.max(1.0));
                let miss = (utility.slope(rate) / variable).powf(1.0 / root);
                (
                    variable * (root * miss - (root - 1.0)),
                    law.alpha * variable / (rate + law.offset),
                )
            }
        };
        let damping = T::from(T::DAMPING * slope.abs());
        let stiffness = T::from(curvature)
            + (filled.price + damping) / filled.amount
            + left.price / left.amount;
        Self {
            slope: slope.into(),
            curvature: curvature.into(),
            sensitivity: T::from(1.0) / stiffness,
        }
    }
}

fn congestion_slope<T: Real>(program: &Program, link: usize) -> T {
    T::from(2.0 * program.problem.links[link].congestion_cost)
}

impl<T: Real> Prices<T> {
    fn of(program: &Program, by_link: &[T]) -> Self {
        let sum = |route: WeightedRoute<'_>| {
            T::total(route.hops().map(|(link, amount)| by_link[link].times(amount)))
        };
        Self {
            trunks: program.flows.iter().map(|flow| sum(program.trunk(flow))).collect(),
            detours: (0..program.path_count()).map(|path| sum(program.detour(path))).collect(),
        }
    }

    fn plus(mut self, other: &Self) -> Self {
        let mine = self.trunks.iter_mut().chain(&mut self.detours);
        mine.zip(other.trunks.iter().chain(&other.detours)).for_each(|(sum, &term)| *sum += term);
        self
    }
}
