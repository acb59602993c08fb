//! Moving the prices and the budgets together, until they agree.
//!
//! The budgets are shared out anew before each round, or every few on a large network. That is quick even
//! where most of a budget goes to capped sources, and the levels are then very sensitive to the prices. A `damper` slows
//! a level that swings.
//!
//! The interior-point method cannot follow weights that move. So where a small problem needs it, the two take
//! `turns` instead.

use std::ops::Range;

use super::{
    budgets::{Balance, Budgets},
    turns::Turns,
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
/// With more sources than this, sharing out costs more than a round. So during `CALM_ROUNDS` it is done only once in
/// `CALM_PERIOD`. Before them the prices move fast, and a problem that outlasts them may be one that swings.
const MANY_SOURCES: usize = 4096;
const CALM_ROUNDS: Range<u64> = 16..200;
const CALM_PERIOD: u64 = 4;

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
        let balance = balance.unwrap_or_else(|| {
            self.take_result(solver, &look.result, &look.result.estimate.prices);
            self.budgets.balance()
        });
        look.result.progress.budget_residual = Some(balance.residual.min(1.0));
        if look.phase != Phase::Optimal || is_settled(balance) {
            return (look, Verdict::Stands);
        }

        look.phase = Phase::Converging;
        let verdict = if solver.is_small() && (solver.is_superseded() || self.turns.is_some()) {
            if !self.take_turn(solver, &look.result) {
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
        let round = engine.rounds();
        let is_calm = self.purchases.len() > MANY_SOURCES && CALM_ROUNDS.contains(&round);
        if is_calm && !round.is_multiple_of(CALM_PERIOD) {
            return;
        }
        self.take_prices(engine);
        self.budgets.follow_prices();
        engine.reweigh(|slot| self.budgets.weight_of(slot));
    }

    /// Gives the budgets the rates of a result, and prices that need not be the engine's.
    fn take_result<S: Sources>(
        &mut self,
        solver: &ConvexSolver<View<S>>,
        result: &Assessment,
        prices: &[f64],
    ) {
        let (view, layout) = (solver.sources(), solver.layout());
        let purchase = |slot| {
            let (demand, routes) = view.get(slot);
            let price = layout.cheapest_of(routes.map(|links| demand.route(links)), prices);
            let rate = result.rates[layout.paths_of(slot)].iter().sum();
            Purchase { price: price.unwrap_or(0.0), rate, has_room: price.is_some() }
        };
        self.purchases.clear();
        self.purchases.extend((0..view.slot_count()).map(purchase));
        self.budgets.take_prices(&self.purchases, prices, &layout.links);
    }

    /// Sets the levels for the next exact solve. Returns false if the turns have run out.
    fn take_turn<S: Sources>(
        &mut self,
        solver: &ConvexSolver<View<S>>,
        result: &Assessment,
    ) -> bool {
        let turns = self.turns.get_or_insert_default();
        let Some(prices) = turns.next_guess(&result.estimate.prices) else { return false };
        self.take_result(solver, result, &prices);
        self.budgets.set_levels(self.budgets.balanced_levels());
        true
    }
}
