//! Moving the prices and the budgets together, until they agree.
//!
//! The budgets are shared out anew before each round. That is quick and stable even where most of a budget
//! goes to capped sources, and the levels are then very sensitive to the prices.
//!
//! The interior-point method cannot follow weights that move. So where a small problem needs it, the two take
//! turns instead: the method finds the exact prices for the levels, and the levels move part of the way to
//! those that the prices call for.

use super::{
    budgets::{Balance, Budgets},
    view::View,
};
use crate::algorithm::{Assessment, Engine, Look, Phase, Purchase, Sources, convex::ConvexSolver};

/// The residual may be this many times the tolerance, but need not be below what rounding leaves.
const RESIDUAL_PER_GAP: f64 = 10.0;
const LEAST_RESIDUAL: f64 = 1e-10;
/// The part of the error allowed to a source that its effective weight may account for.
const ERROR_SHARE: f64 = 0.25;
/// Until this round, a result whose budgets are off is not even judged.
const PATIENCE: u64 = 2000;
const MAX_TURNS: u32 = 500;
/// In one turn, a level moves by at most this factor.
const LONGEST_MOVE: f64 = 16.0;

pub(super) struct Market {
    budgets: Budgets,
    /// By slot. It is kept only to save allocating it for each round.
    purchases: Vec<Purchase>,
    /// Set once the levels move only between exact solves.
    turns: Option<Turns>,
}

/// What is to become of the solver after a look.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Stands,
    /// It cannot go on from its result, and the levels have moved.
    SolveAgain,
    /// The same, and the next solve is to be the interior-point method's.
    SolveExactly,
}

#[derive(Default)]
struct Turns {
    count: u32,
    /// By group.
    steps: Vec<Step>,
}

/// The logarithm of the factor by which a level was last off, and the share of it by which the level moved.
#[derive(Clone, Copy)]
struct Step {
    miss: f64,
    gain: f64,
}

impl Market {
    pub fn new(budgets: Budgets) -> Self {
        Self { budgets, purchases: Vec::new(), turns: None }
    }

    pub fn into_budgets(self) -> Budgets {
        self.budgets
    }

    pub fn levels(&self) -> &[f64] {
        self.budgets.levels()
    }

    /// Works until the next look. Its phase is `Optimal` only if the budgets balance too.
    pub fn advance<S: Sources>(
        &mut self,
        solver: &mut ConvexSolver<View<S>>,
        tolerance: f64,
    ) -> (Look, Verdict) {
        let is_settled = |balance: Balance| {
            balance.residual <= (RESIDUAL_PER_GAP * tolerance).max(LEAST_RESIDUAL)
                && balance.error <= ERROR_SHARE * tolerance.sqrt()
        };
        let (mut look, mut balance) = if self.turns.is_some() || solver.is_finishing() {
            (solver.advance(), None)
        } else {
            solver.run_to_look(|engine| self.share_out(engine));
            solver.reweighed(solver.sources().with_levels(self.levels()).into());
            solver.engine().into_iter().for_each(|engine| self.take_prices(engine));
            let balance = self.budgets.balance();
            (solver.look(is_settled(balance) || solver.rounds() >= PATIENCE), Some(balance))
        };
        if solver.is_superseded() {
            balance = None;
        }
        let balance = balance.unwrap_or_else(|| self.balance_of(solver, &look.result));
        look.result.progress.budget_residual = Some(balance.residual.min(1.0));
        if look.phase != Phase::Optimal || is_settled(balance) {
            return (look, Verdict::Stands);
        }

        look.phase = Phase::Converging;
        let verdict = if solver.is_small() && (solver.is_superseded() || self.turns.is_some()) {
            if !self.take_turn() {
                look.phase = Phase::RoundLimit;
                return (look, Verdict::Stands);
            }
            Verdict::SolveExactly
        } else if solver.is_superseded() || solver.is_out_of_rounds() {
            Verdict::SolveAgain
        } else {
            Verdict::Stands
        };
        (look, verdict)
    }

    fn take_prices(&mut self, engine: &mut Engine) {
        engine.purchases(&mut self.purchases);
        self.budgets.take_prices(&self.purchases, engine.link_prices(), engine.links());
    }

    /// Balances the budgets at the engine's prices, and gives it the effective weights that follow.
    fn share_out(&mut self, engine: &mut Engine) {
        self.take_prices(engine);
        self.budgets.set_levels(self.budgets.balanced_levels());
        engine.reweigh(|slot| self.budgets.weight_of(slot));
    }

    /// The balance at the prices of a result, which need not be the engine's.
    fn balance_of<S: Sources>(
        &mut self,
        solver: &ConvexSolver<View<S>>,
        result: &Assessment,
    ) -> Balance {
        let (view, layout) = (solver.sources(), solver.layout());
        let purchase = |slot| {
            let (demand, routes) = view.get(slot);
            let routes = routes.map(|links| demand.route(links));
            let price = layout.cheapest_of(routes, &result.estimate.prices);
            let rate = result.rates[layout.paths_of(slot)].iter().sum();
            Purchase { price: price.unwrap_or(0.0), rate, has_room: price.is_some() }
        };
        self.purchases.clear();
        self.purchases.extend((0..view.slot_count()).map(purchase));
        self.budgets.take_prices(&self.purchases, &result.estimate.prices, &layout.links);
        self.budgets.balance()
    }

    /// Moves each level towards its balance. The share of the way that it goes is halved when its direction
    /// turns, and grows while it does not. Returns false if the turns have run out.
    fn take_turn(&mut self) -> bool {
        let (turns, mut levels) =
            (self.turns.get_or_insert_default(), self.budgets.balanced_levels());
        turns.steps.resize(levels.len(), Step { miss: 0.0, gain: 0.5 });
        for ((level, &now), step) in
            levels.iter_mut().zip(self.budgets.levels()).zip(&mut turns.steps)
        {
            if now > 0.0 && *level > 0.0 {
                let miss = (*level / now).clamp(1.0 / LONGEST_MOVE, LONGEST_MOVE).ln();
                let has_turned = miss * step.miss < 0.0;
                let gain = if has_turned { step.gain / 2.0 } else { (1.25 * step.gain).min(1.0) };
                (*level, *step) = (now * (gain * miss).exp(), Step { miss, gain });
            }
        }
        self.budgets.set_levels(levels);
        turns.count += 1;
        turns.count <= MAX_TURNS
    }
}
