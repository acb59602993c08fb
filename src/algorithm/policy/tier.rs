//! The sources of one priority, solved on the room that the higher priorities leave.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    budgets::Budgets,
    census::Census,
    market::{Market, Verdict},
    resume::Resumption,
    view::View,
};
use crate::{
    algorithm::{
        Algorithm, Assessment, Furthest, Goal, Layout, Look, Phase, Sources, Start, Stop, Supply,
        Tree, convex::ConvexSolver,
    },
    model::Priority,
};

/// What is left of a link is not handed down if it is under this share of it, since that is rounding. Nor is
/// the second share, of a link that has a price: such a link is full at the optimum.
const CRUMB: f64 = 1e-3;
const CRUMB_IF_PRICED: f64 = 1e-2;
/// A tier with no more sources than this goes on until it is at rest, since its rounds cost next to nothing.
const FEW_SOURCES: usize = 200;

/// What all the tiers of a problem share.
pub(super) struct Setting<S> {
    pub sources: Arc<S>,
    pub tree: Arc<Tree>,
    pub census: Census,
    pub layout: Arc<Layout>,
    /// For each priority that has floors, their load by link.
    floors: BTreeMap<Priority, Vec<f64>>,
    pub algorithm: Algorithm,
    pub goal: Goal,
}

impl<S: Sources> Setting<S> {
    pub fn new(sources: Arc<S>, census: Census, algorithm: &Algorithm, goal: Goal) -> Self {
        let (layout, floors) = census.lay_out(&*sources);
        let (tree, algorithm) = (sources.policy().cloned().unwrap_or_default(), algorithm.clone());
        Self { sources, tree, census, layout: layout.into(), floors, algorithm, goal }
    }

    /// The links as a priority sees them, given the `room` that is left for it above all floors.
    fn offer(&self, priority: Priority, room: &[f64]) -> Arc<[Supply]> {
        let floors = self.floors.get(&priority);
        let supply = |(link, &supply): (usize, &Supply)| Supply {
            capacity: room[link] + floors.map_or(0.0, |floors| floors[link]),
            ..supply
        };
        self.layout.links.iter().enumerate().map(supply).collect()
    }

    fn view(
        &self,
        priority: Priority,
        offer: Arc<[Supply]>,
        market: &Option<Market>,
    ) -> Arc<View<S>> {
        let (whole, whole_layout) = (self.sources.clone(), self.layout.clone());
        let levels = market.as_ref().map(|market| market.levels().into()).unwrap_or_default();
        View { whole, whole_layout, priority, offer, levels }.into()
    }

    /// A small error in what a tier takes can be a large one in what it leaves. So only the lowest tier
    /// may stop as soon as it is optimal.
    fn goal_of(&self, priority: Priority) -> Goal {
        let is_lowest = self.census.priorities().last() == Some(priority);
        let may_hurry = is_lowest && self.census.count(priority) > FEW_SOURCES;
        Goal { stop: if may_hurry { self.goal.stop } else { Stop::AtRest }, ..self.goal }
    }

    fn has_one_tier(&self) -> bool {
        self.census.priorities().len() == 1
    }
}

pub(super) struct Tier<S> {
    solver: ConvexSolver<View<S>>,
    /// Set if any of its sources is in a group.
    market: Option<Market>,
    /// It is `None` until the first look, or until someone needs a result.
    latest: Option<Look>,
    /// Its sources or their groups have changed.
    is_outdated: bool,
    /// The rounds of the solvers that the present one has replaced, on the same problem.
    earlier_rounds: u64,
}

impl<S: Sources> Tier<S> {
    pub fn new(
        setting: &Setting<S>,
        priority: Priority,
        room: &[f64],
        start: Option<&dyn Start<S>>,
    ) -> Self {
        let market = Budgets::new(&setting.tree, &setting.census, priority).map(Market::new);
        let view = setting.view(priority, setting.offer(priority, room), &market);
        let resumption = Resumption { whole: start, last: None, is_alone: setting.has_one_tier() };
        let start = start.map(|_| &resumption as &dyn Start<View<S>>);
        let solver = ConvexSolver::new(view, &setting.algorithm, setting.goal_of(priority), start);
        Self { solver, market, latest: None, is_outdated: false, earlier_rounds: 0 }
    }

    pub fn mark_outdated(&mut self) {
        self.is_outdated = true;
    }

    /// Takes up the present sources, and this `room`. If neither has changed, the tier goes on as it was.
    pub fn follow(
        mut self,
        setting: &Setting<S>,
        room: &[f64],
        start: Option<&dyn Start<S>>,
    ) -> Self {
        let (priority, is_alone) = (self.priority(), setting.has_one_tier());
        let offer = setting.offer(priority, room);
        if !self.is_outdated && offer == self.solver.sources().offer {
            return self;
        }
        self.result();
        let Self { solver, market, latest, is_outdated, .. } = self;
        let budgets = match is_outdated {
            true => Budgets::new(&setting.tree, &setting.census, priority),
            false => market.map(Market::into_budgets),
        };
        let (market, layout) = (budgets.map(Market::new), solver.layout().clone());
        let last = latest.as_ref().map(|look| (&*layout, &look.result));
        let solver = solver.change(
            setting.view(priority, offer, &market),
            &setting.algorithm,
            setting.goal_of(priority),
            &Resumption { whole: start, last, is_alone },
        );
        Self { solver, market, latest: None, is_outdated: false, earlier_rounds: 0 }
    }

    pub fn priority(&self) -> Priority {
        self.solver.sources().priority
    }

    pub fn layout(&self) -> &Arc<Layout> {
        self.solver.layout()
    }

    pub fn hop_count(&self) -> usize {
        self.solver.hop_count()
    }

    pub fn is_finishing(&self) -> bool {
        self.solver.is_finishing()
    }

    pub fn phase(&self) -> Phase {
        self.latest.as_ref().map_or(Phase::Converging, |look| look.phase)
    }

    pub fn furthest(&self) -> Option<Furthest> {
        self.latest.as_ref()?.furthest
    }

    /// Rates that fit in the room which the tier was last offered.
    pub fn result(&mut self) -> &Assessment {
        let first_look = || {
            let result = self.solver.assess().unwrap_or_else(|start| *start);
            Look { result, phase: Phase::Converging, furthest: None }
        };
        &self.latest.get_or_insert_with(first_look).result
    }

    /// By link, the room that is left for the next priority.
    pub fn leftover(&mut self, setting: &Setting<S>) -> Vec<f64> {
        let (offer, result) = (self.solver.sources().offer.clone(), self.result());
        let left = |(link, whole): (usize, &Supply)| {
            let left = offer[link].capacity - result.loads[link];
            let is_priced = result.estimate.prices[link] > 0.0 && whole.congestion_cost == 0.0;
            let crumb = if is_priced { CRUMB_IF_PRICED } else { CRUMB };
            if left > crumb * whole.capacity { left } else { 0.0 }
        };
        setting.layout.links.iter().enumerate().map(left).collect()
    }

    /// Works until the next look, and returns the number of rounds that took.
    pub fn advance(&mut self, setting: &Setting<S>) -> u64 {
        let before = self.solver.rounds();
        let tolerance = setting.algorithm.choice().tolerance;
        let (mut look, verdict) = match &mut self.market {
            Some(market) => market.advance(&mut self.solver, tolerance),
            None => (self.solver.advance(), Verdict::Stands),
        };
        let rounds = self.solver.rounds() - before;
        look.result.progress.rounds += self.earlier_rounds;
        if verdict != Verdict::Stands {
            self.solve_again(setting, &mut look, verdict);
        }
        self.latest = Some(look);
        rounds
    }

    /// Starts a new solver from a result that is optimal only for effective weights that must still change.
    fn solve_again(&mut self, setting: &Setting<S>, look: &mut Look, verdict: Verdict) {
        self.earlier_rounds = look.result.progress.rounds;
        let goal = setting.goal_of(self.priority());
        let max_rounds = goal.max_rounds.saturating_sub(self.earlier_rounds);
        if max_rounds == 0 {
            look.phase = Phase::RoundLimit;
            return;
        }
        let view = setting.view(self.priority(), self.solver.sources().offer.clone(), &self.market);
        let layout = self.solver.layout().clone();
        let start = Resumption { whole: None, last: Some((&layout, &look.result)), is_alone: true };
        self.solver =
            ConvexSolver::new(view, &setting.algorithm, Goal { max_rounds, ..goal }, Some(&start));
        if verdict == Verdict::SolveExactly {
            self.solver.hurry();
        }
    }
}
