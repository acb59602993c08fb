//! `virtual-queue`: the enhanced algorithm of Neely and Yu, *Lagrangian Methods for O(1/t)
//! Convergence in Constrained Convex Programs*, equations 24 and 25. With `g(x) = Ax − c`,
//!
//! ```text
//! x(t)   = argmax U(Σx) − (Q(t) + g(x(t−1)))·Ax − α‖x − x(t−1)‖²
//! Q(t+1) = max(Q(t) + g(x(t)), −g(x(t)))
//! ```
//!
//! The price is `Q + g`. The estimate of the rates is their running average, whose error falls as
//! `1/t` if `α > ‖A‖² / 2`. A link with a congestion cost has one more variable, the load that it
//! offers in place of `c`, which takes the same step as a rate.
//!
//! Given `alpha`, this is the paper's update in the user's units. By default it is the same update
//! on a problem whose rates and constraints are rescaled, each by its own factor.

use super::{
    Method, Point, Problem, Query, Rule, average_in,
    catalogue::{Entry, Parameters},
    ratio,
    scales::{Scales, starting_shares},
};

pub(super) const ENTRY: Entry =
    Entry { name: "virtual-queue", parameters: &["alpha"], start: VirtualQueue::start };

/// Keeps the default strictly inside the paper's condition on `α`.
const MARGIN: f64 = 0.99;

struct VirtualQueue {
    rates: Vec<f64>,
    /// `1 / 2α`, by path.
    rate_steps: Vec<f64>,
    links: Vec<LinkState>,
    estimate: Point,
    round: u64,
}

struct LinkState {
    queue: f64,
    /// The factor on this link's constraint, which is 1 in the paper.
    scale: f64,
    offered: f64,
    offer_step: f64,
}

impl VirtualQueue {
    fn start(problem: &Problem, mut estimate: Point, parameters: &Parameters) -> Box<dyn Method> {
        let (rate_steps, link_steps): (_, Vec<_>) = match parameters.get("alpha") {
            Some(alpha) => {
                let step = 0.5 / alpha;
                (vec![step; problem.path_count()], vec![(1.0, step); problem.links.len()])
            }
            None => {
                let scales = Scales::around(problem, &estimate, &starting_shares(problem), 1.0);
                // An offer counts as one more path, as large as all the others on its link.
                let link_steps =
                    problem.links.iter().zip(scales.price_steps(1.0)).map(|(link, step)| {
                        (
                            if link.congestion_cost > 0.0 { step / 2.0 } else { step },
                            ratio(MARGIN, step),
                        )
                    });
                (scales.rate_steps(problem, MARGIN), link_steps.collect())
            }
        };

        let loads = problem.loads(estimate.rates.iter().copied());
        let mut links = Vec::with_capacity(loads.len());
        for (index, (scale, offer_step)) in link_steps.into_iter().enumerate() {
            let (link, price) = (&problem.links[index], &mut estimate.prices[index]);
            let offered = if link.congestion_cost > 0.0 {
                loads[index].min(link.capacity)
            } else {
                link.capacity
            };
            let excess = scale * (loads[index] - offered);
            // From a price of 0 this is the paper's Q(0) = max(0, −g(x(−1))).
            *price = price.max(excess);
            links.push(LinkState { queue: *price - excess, scale, offered, offer_step });
        }
        Box::new(Self { rates: estimate.rates.clone(), rate_steps, links, estimate, round: 0 })
    }
}

impl Method for VirtualQueue {
    fn query(&self) -> Query<'_> {
        let rule = Rule::Proximal { center: &self.rates, steps: &self.rate_steps };
        Query { link_prices: &self.estimate.prices, rule }
    }

    fn advance(&mut self, problem: &Problem, answers: &[f64]) {
        let loads = problem.loads(answers.iter().copied());
        for (index, link) in problem.links.iter().enumerate() {
            let (state, price) = (&mut self.links[index], &mut self.estimate.prices[index]);
            if link.congestion_cost > 0.0 {
                let damping = 1.0 + 2.0 * link.congestion_cost * state.offer_step;
                state.offered =
                    link.capacity.min((state.offered + state.offer_step * *price) / damping);
            }
            let excess = state.scale * (loads[index] - state.offered);
            state.queue = (state.queue + excess).max(-excess);
            *price = state.queue + excess;
        }
        self.rates.copy_from_slice(answers);
        self.round += 1;
        average_in(&mut self.estimate.rates, answers, self.round);
    }

    fn estimate(&self) -> &Point {
        &self.estimate
    }
}
