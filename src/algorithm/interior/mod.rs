//! An interior-point method, which finishes the problems that `scaled` cannot settle soon.
//!
//! Every bound of the problem pairs an *amount* that must not be negative with its *price*:
//!
//! ```text
//! a path's rate above the floor     the path's price, less the source's marginal value
//! a piece's rate                    the price of its lower bound
//! what is left of the piece         the price of its upper bound
//! a link's spare room               the link's price, less its marginal congestion cost
//! ```
//!
//! A *piece* is a range of a source's total rate on which its utility has no corner. At the optimum, the
//! product of each pair is 0. Each iteration takes one Newton step towards the point at which all the
//! products equal a smaller number, with the predictor and corrector of Mehrotra, *On the Implementation
//! of a Primal-Dual Interior Point Method*.
//!
//! A product is in units of utility, so the method stops only when the products are small beside what
//! the *lightest* source pays. The heaviest may pay 1e15 times as much. That can take more digits than
//! `f64` has, so the method is written for any [`Real`].
//!
//! It always starts from the same point, so its result does not depend on what came before. Where straight
//! utilities leave a choice of optima, it takes the one that is proportionally fair among them.

mod iterate;
mod matrix;
mod newton;
mod program;
mod real;

use std::sync::Arc;

use iterate::{Iterate, Pair};
use matrix::Pattern;
use newton::Linearised;
use program::Program;
use real::{Real, Wide};

use super::{Point, Problem};

const MAX_ITERATIONS: u32 = 200;
/// Once the products are small enough, only ties can still move. They get this many more iterations.
const MAX_CENTRINGS: u32 = 12;
/// A step goes at most this share of the way to the nearest bound.
const CAUTION: f64 = 0.99;
/// The last iteration moves no source's rate by more than this share.
const SETTLED: f64 = 1e-5;
/// The products end at this share of the least payment, if there are digits enough.
const LAST_PRODUCT: f64 = 1e-12;
/// Ties are broken by adding a logarithm to each straight piece. Its weight is this share of the least
/// payment: too little to matter to any other source, and far more than the last products.
const TIE_BREAKER: f64 = 1e-8;

/// How many digits the method works with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Digits {
    Sixteen,
    ThirtyTwo,
}

/// The method at work, whatever its number of digits.
pub(crate) trait Iterations: Send {
    /// Roughly what a step costs, in the time that a round of `scaled` takes to cross one link.
    fn step_cost(&self) -> f64;

    /// Takes one step. After the last it returns the result, which is yet to be checked.
    fn step(&mut self) -> Option<Point>;
}

/// `None` if the problem has links that must be full, or is too large to factorise.
pub(crate) fn start(problem: Arc<Problem>, digits: Digits) -> Option<Box<dyn Iterations>> {
    if problem.links.iter().any(|link| link.equality) {
        return None;
    }
    let program = Program::new(problem);
    Some(match digits {
        Digits::Sixteen => Box::new(Run::<f64>::new(program)?),
        Digits::ThirtyTwo => Box::new(Run::<Wide>::new(program)?),
    })
}

struct Run<T> {
    program: Program,
    pattern: Pattern,
    iterate: Iterate<T>,
    iterations: u32,
    /// How many of those have aimed at the last products.
    centrings: u32,
    is_settled: bool,
}

impl<T: Real> Run<T> {
    fn new(program: Program) -> Option<Self> {
        let (pattern, iterate) = (Pattern::new::<T>(&program)?, program.start());
        Some(Self { program, pattern, iterate, iterations: 0, centrings: 0, is_settled: false })
    }

    /// The next step and its length, and whether it aims at the last products.
    fn next_step(&self, system: &Linearised<T>) -> (Iterate<T>, f64, bool) {
        let (program, iterate) = (&self.program, &self.iterate);
        let least_payment = program.least_payment(iterate);
        let last = LAST_PRODUCT.max(T::LEAST_PRODUCT) * least_payment;
        let tie_breaker = |pair| match program.breaks_ties(pair) {
            true => TIE_BREAKER * least_payment,
            false => 0.0,
        };

        let predictor = system.direction(|pair| tie_breaker(pair).into());
        let reach = iterate.longest_step(&predictor).min(1.0);
        let now = program.mean_product(iterate, &predictor, 0.0);
        let predicted = program.mean_product(iterate, &predictor, reach);
        let target = (now * (predicted / now).powi(3).min(1.0)).max(last);
        let is_last = now < 10.0 * last;
        // The predictor aims at 0, so its second-order term is wrong for a step that only centres.
        let correction = T::from(if is_last { 0.0 } else { reach });
        let corrector = system.direction(|pair| {
            T::from(target + tie_breaker(pair)) - correction * predictor.pairs[pair].product()
        });
        let length = (CAUTION * iterate.longest_step(&corrector)).min(1.0);
        (corrector, length, is_last)
    }

    /// The pairs at the end of a step that aims at products of 0.
    fn landed(&self, to_zero: &Iterate<T>) -> Vec<Pair<T>> {
        let mut pairs = self.iterate.landed(to_zero);
        // With few digits, the step cannot tell which of two links that are both nearly full has the price.
        for link in 0..self.program.problem.links.len() {
            let (pair, room) = (self.program.link_pair(link), self.program.room(link));
            let before = self.iterate.pairs[pair];
            if before.amount.rounded() < T::LEAST_PRODUCT.sqrt() * room {
                pairs[pair].price = before.price;
            }
        }
        pairs
    }
}

impl<T: Real> Iterations for Run<T> {
    fn step_cost(&self) -> f64 {
        let passes = 60 * self.program.pair_count() + 8 * self.program.problem.hop_count();
        T::SLOWNESS * (passes as f64 + self.pattern.cost::<T>())
    }

    fn step(&mut self) -> Option<Point> {
        let (program, pattern) = (&self.program, &self.pattern);
        let Some(system) = Linearised::new(program, pattern, &self.iterate) else {
            return Some(program.point(&self.iterate.pairs));
        };
        self.iterations += 1;
        if self.is_settled || self.iterations >= MAX_ITERATIONS {
            let to_zero = system.direction(|_| T::from(0.0));
            return Some(program.point(&self.landed(&to_zero)));
        }
        let (step, length, is_last) = self.next_step(&system);
        let moved = program.largest_move(&self.iterate, &step);
        if !moved.is_finite() {
            return Some(program.point(&self.iterate.pairs));
        }
        self.centrings += u32::from(is_last);
        self.is_settled =
            is_last && (length == 1.0 && moved <= SETTLED || self.centrings >= MAX_CENTRINGS);
        self.iterate.advance(&step, length);
        program.raise_slopes(&mut self.iterate);
        None
    }
}
