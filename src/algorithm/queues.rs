//! The virtual queues of Neely and Yu, which `virtual-queue`, its variants and `dnfc` all keep.
//!
//! A link with a congestion cost has one more variable, the load that it offers in place of its
//! capacity, which takes the same proximal step as a rate. So does every link where queues may go
//! negative: they then enforce `load = offer`, and the offer is the slack.

use super::{Problem, ratio, scales::Scales};

/// Keeps default steps strictly inside the paper's condition on `α`.
pub(super) const MARGIN: f64 = 0.99;

/// The queue of one constraint `g ≤ 0`.
#[derive(Clone, Copy)]
pub(super) struct Queue {
    backlog: f64,
    /// The factor on the constraint, which is 1 in the paper.
    scale: f64,
}

impl Queue {
    /// Returns the first price too. From a price of 0 this is the paper's `Q(0) = max(0, −g(x(−1)))`.
    pub fn start(scale: f64, price: f64, excess: f64) -> (Self, f64) {
        let price = price.max(scale * excess);
        (Self { backlog: price - scale * excess, scale }, price)
    }

    /// Equation 25, or with `signed` a plain sum. Returns the next price, `Q + g`.
    pub fn push(&mut self, excess: f64, signed: bool) -> f64 {
        let excess = self.scale * excess;
        self.backlog += excess;
        if !signed {
            self.backlog = self.backlog.max(-excess);
        }
        self.backlog + excess
    }
}

pub(super) struct LinkQueues {
    pub prices: Vec<f64>,
    links: Vec<LinkState>,
    signed: bool,
}

struct LinkState {
    queue: Queue,
    offered: f64,
    /// It is 0 for a link that always offers its capacity.
    offer_step: f64,
}

/// The paper's one step, `1 / 2α`, or else units from which to take one for each variable.
pub(super) enum Steps {
    Given(f64),
    Scaled(Scales),
}

impl LinkQueues {
    pub fn start(
        problem: &Problem,
        rates: &[f64],
        prices: &[f64],
        steps: &Steps,
        signed: bool,
    ) -> Self {
        let loads = problem.loads(rates.iter().copied());
        let (links, prices) = (problem.links.iter().enumerate())
            .map(|(index, link)| {
                let offers = signed || link.congestion_cost > 0.0;
                let (scale, offer_step) = match steps {
                    Steps::Given(step) => (1.0, *step),
                    // An offer counts as one more path, as large as all the others on its link.
                    Steps::Scaled(scales) => {
                        let step = ratio(scales.price[index], scales.traffic[index]);
                        (if offers { step / 2.0 } else { step }, ratio(MARGIN, step))
                    }
                };
                let offered = if offers { loads[index].min(link.capacity) } else { link.capacity };
                let (queue, price) = Queue::start(scale, prices[index], loads[index] - offered);
                (
                    LinkState { queue, offered, offer_step: if offers { offer_step } else { 0.0 } },
                    price,
                )
            })
            .unzip();
        Self { prices, links, signed }
    }

    pub fn push(&mut self, problem: &Problem, rates: &[f64]) {
        let loads = problem.loads(rates.iter().copied());
        for (index, link) in problem.links.iter().enumerate() {
            let (state, price) = (&mut self.links[index], &mut self.prices[index]);
            let damping = 1.0 + 2.0 * link.congestion_cost * state.offer_step;
            state.offered =
                ((state.offered + state.offer_step * *price) / damping).min(link.capacity).max(0.0);
            *price = state.queue.push(loads[index] - state.offered, self.signed);
        }
    }

    /// The square of `β`, the Lipschitz constant of the constraints, or a bound on it.
    pub fn squared_lipschitz(&self, problem: &Problem) -> f64 {
        let has_offers = self.links.iter().any(|link| link.offer_step > 0.0);
        problem.squared_norm(&vec![1.0; self.links.len()]) + f64::from(has_offers)
    }

    /// Copies the prices, none below 0.
    pub fn publish(&self, prices: &mut [f64]) {
        // Not `max`, which would hide a price that is no number.
        prices
            .iter_mut()
            .zip(&self.prices)
            .for_each(|(out, &price)| *out = if price < 0.0 { 0.0 } else { price });
    }
}

/// States the least `α` for which the paper proves convergence, and warns if `alpha` is below it.
pub(super) fn judge_alpha(alpha: Option<f64>, least: f64) -> super::Analysis {
    let mut analysis = super::Analysis::default();
    analysis.state("alpha_min", least);
    analysis.warnings.extend(alpha.filter(|&alpha| alpha < least).map(|alpha| {
        match least.is_finite() {
            true => format!(
                "alpha is {alpha:?}, and the paper proves convergence only above {least:.4e}"
            ),
            false => {
                "the paper proves convergence for no alpha here: a utility's curvature has no bound"
                    .into()
            }
        }
    }));
    analysis
}
