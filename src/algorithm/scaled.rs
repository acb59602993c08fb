//! `scaled`, the default: a primal-dual proximal method with a step for every path and link.
//!
//! With path rates `x`, link prices `λ`, capacities `c` and congestion costs `κ`, one round is
//!
//! ```text
//! x⁺ = argmax U(Σx) − (Aᵀλ)·x − Σ (x − x_old)² / 2τ
//! v  = λ + σ · A(2x⁺ − x)
//! λ⁺ = max(0, v − σ · clamp(v / (σ + 2κ), 0, c))
//! (x, λ) ← (j · (2(x⁺, λ⁺) − (x, λ)) + anchor) / (j + 1)      in round j since a restart
//! ```
//!
//! On a link that must be full, `λ⁺ = v − σc`, which may be negative.
//!
//! The first three lines are the enhanced virtual queue of Neely and Yu, *Lagrangian Methods for
//! O(1/t) Convergence in Constrained Convex Programs*, with its one step size replaced by many. The
//! last is Halpern's anchoring. A restart moves the anchor to the latest point and takes new steps
//! from it. Every stretch between restarts is a convergent method, but there is no proof for the
//! whole: the duality gap vouches for each result instead.

use super::{
    Method, Point, Problem, Query,
    catalogue::{Entry, Scope},
    parameters::Parameters,
    scales::{Scales, starting_shares},
};
use crate::step::Rule;

pub(super) const ENTRY: Entry = Entry {
    name: "scaled",
    parameters: &[],
    needs_gradients: false,
    scope: Scope::Equalities,
    start: Scaled::start,
};

/// How much larger the price steps are, and smaller the rate steps, than the scales suggest.
const BALANCE: f64 = 1.5;
/// The part of a typical price that even a free link counts as having.
const FREE_LINK: f64 = 0.2;

/// A price grows only some times over between restarts, and may start a hundred orders too low. So on
/// a link that stays this overloaded while its price doubles, each further restart lengthens the step.
const OVERLOADED: f64 = 1.2;
const PATIENT_RESTARTS: i32 = 4;
const HASTE: f64 = 4.0;

#[derive(Default)]
struct Scaled {
    /// `(x, λ)`, which reflection may carry below 0.
    state: Point,
    /// `(x⁺, λ⁺)`.
    latest: Point,
    anchor: Point,
    /// `τ`.
    rate_steps: Vec<f64>,
    /// `σ`.
    price_steps: Vec<f64>,
    shares: Vec<f64>,
    /// By link: for how many restarts in a row its price has been climbing in vain.
    climbs: Vec<i32>,
    round: u64,
    restarted: u64,
}

impl Scaled {
    fn start(problem: &Problem, latest: Point, _: &Parameters) -> Box<dyn Method> {
        let mut method = Self { latest, shares: starting_shares(problem), ..Self::default() };
        method.restart(problem);
        Box::new(method)
    }

    fn restart(&mut self, problem: &Problem) {
        let mut scales = Scales::around(problem, &self.latest, &self.shares, FREE_LINK);
        let loads = problem.loads(self.latest.rates.iter().copied());
        self.climbs.resize(loads.len(), 0);
        for (link, &before) in self.anchor.prices.iter().enumerate() {
            let is_climbing = self.latest.prices[link] > 2.0 * before
                && loads[link] > OVERLOADED * problem.links[link].capacity;
            self.climbs[link] = if is_climbing { self.climbs[link] + 1 } else { 0 };
            scales.price[link] *= HASTE.powi((self.climbs[link] - PATIENT_RESTARTS).clamp(0, 10));
        }
        self.rate_steps = scales.rate_steps(problem, 1.0 / BALANCE);
        self.price_steps = scales.price_steps(BALANCE);
        self.state = self.latest.clone();
        self.anchor = self.latest.clone();
        self.restarted = self.round;
    }
}

impl Method for Scaled {
    fn query(&self) -> Query<'_> {
        Query::by_path(Rule::Proximal, &self.state.prices, &self.state.rates, &self.rate_steps)
    }

    fn advance(&mut self, problem: &Problem, answers: &[f64]) {
        let expected =
            problem.loads(answers.iter().zip(&self.state.rates).map(|(new, old)| 2.0 * new - old));
        for (index, link) in problem.links.iter().enumerate() {
            let (step, curvature) = (self.price_steps[index], 2.0 * link.congestion_cost);
            self.latest.prices[index] = if problem.room[index] > 0.0 && step > 0.0 {
                let queue = self.state.prices[index] + step * expected[index];
                let at_full_load = queue - step * link.capacity;
                // The larger of the price at full load and the marginal cost below it.
                let price = at_full_load.max(queue * (curvature / (step + curvature))).max(0.0);
                if link.equality { at_full_load } else { price }
            } else {
                // Only floors cross this link, so there is nothing to steer.
                curvature * (link.capacity - problem.room[index])
            };
        }
        self.latest.rates.copy_from_slice(answers);

        self.round += 1;
        let since_restart = self.round - self.restarted;
        if since_restart >= (self.restarted / 5).max(4) {
            self.restart(problem);
        } else {
            let pull = 1.0 / (since_restart + 1) as f64;
            reflect(&mut self.state.rates, &self.latest.rates, &self.anchor.rates, pull);
            reflect(&mut self.state.prices, &self.latest.prices, &self.anchor.prices, pull);
        }
    }

    fn estimate(&self) -> &Point {
        &self.latest
    }
}

/// Mirrors `state` through `latest`, and draws it the share `pull` of the way to `anchor`.
fn reflect(state: &mut [f64], latest: &[f64], anchor: &[f64], pull: f64) {
    for ((state, latest), anchor) in state.iter_mut().zip(latest).zip(anchor) {
        *state = (1.0 - pull) * (2.0 * latest - *state) + pull * anchor;
    }
}
