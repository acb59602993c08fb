//! When a result is optimal for each source, and what is done for one that does not get there.
//!
//! The tolerance bounds the gap, and its square root bounds each source's error: 1% by default. A
//! result must meet the gap, have stopped moving (`drift`), and meet each source's own optimality
//! conditions (`conditions`). The further apart the sources' payments are, the more a heavy source's
//! small error can cost a light one, so the stricter those two checks are (`bounds`).
//!
//! On a small network, a check is not enough: the gap must prove the bound (`bounds`), or else an
//! interior-point method finds the exact optimum (`finish`). That method also takes over from `scaled`
//! on a larger network, once the rounds have cost about as much as it would.

mod bounds;
mod conditions;
mod drift;
mod finish;
mod ties;

use std::sync::Arc;

pub(crate) use conditions::Furthest;
use drift::Drift;
use finish::Finish;

use super::{Algorithm, Assessment, Layout, Problem, Sources, input::Input};

/// The gap shrinks with the square of an error in the rates, so one that is met in the very first
/// rounds is no reason to stop.
pub(super) const LEAST_ROUNDS: u64 = 32;
/// As shares of the error that a source is allowed: the error that the check may estimate, the
/// difference in price that it overlooks, and how far a rate may have moved lately.
const ESTIMATE: f64 = 0.4;
const SLACK: f64 = 0.1;
const DRIFT: f64 = 0.5;
/// Below this strictness, the slack falls faster than the rest, down to what rounding allows.
const ORDINARY: f64 = 0.1;
const LEAST_SLACK: f64 = 1e-13;
/// The share of the usual estimate that the result of the interior-point method may have.
const FINISHED: f64 = 0.2;
/// A network is at rest once no rate or price has lately moved by this share.
const STILL: f64 = 1e-5;
/// A network is small if its links and link crossings are together no more than this.
const SMALL: usize = 700;

/// What a method is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    Converging,
    #[default]
    Optimal,
    /// The rounds ran out, or more would change nothing.
    RoundLimit,
    /// The iterate swings without settling, or has overflowed. The rates are those it started from.
    Diverged,
}

#[derive(Clone, Copy)]
pub(crate) struct Goal {
    pub stop: Stop,
    pub max_rounds: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// As soon as the result is optimal.
    Promptly,
    /// Only once nothing moves either, or after as many rounds again. Clients keep a server's last
    /// result for long, and each result on the way is published.
    AtRest,
}

/// A result, and the verdict on it.
pub(crate) struct Look {
    pub result: Assessment,
    pub phase: Phase,
    /// At the round limit: the source that is furthest off, if it seems further than it may be.
    pub furthest: Option<Furthest>,
}

pub(super) struct Judge {
    tolerance: f64,
    goal: Goal,
    /// Whether the exact optimum may replace the method's result. A paper's method keeps its own.
    may_finish: bool,
    is_small: bool,
    /// The cost of a round, in link crossings.
    round_cost: f64,
    /// The round in which the gap first met the tolerance.
    met: Option<u64>,
    drift: Drift,
    /// The factor on the errors that the checks allow, and the round in which it is worked out anew.
    strictness: f64,
    strictness_due: u64,
    finish: Finish,
    has_replaced_result: bool,
}

/// For a method that no [`Judge`] follows: the furthest source of a result whose gap is met, if it is too far.
pub(super) fn too_far(
    problem: &Arc<Problem>,
    result: &Assessment,
    tolerance: f64,
) -> Option<Furthest> {
    let goal = Goal { stop: Stop::Promptly, max_rounds: 0 };
    let algorithm = Algorithm::default_within(tolerance);
    let judge = Judge::new(&algorithm, goal, problem.hop_count(), problem);
    Judge { may_finish: false, ..judge }.too_far(problem, result)
}

impl Judge {
    pub fn new(algorithm: &Algorithm, goal: Goal, hops: usize, layout: &Layout) -> Self {
        let size = hops + layout.links.len();
        Self {
            tolerance: algorithm.choice().tolerance,
            goal,
            may_finish: !algorithm.is_from_a_paper(),
            is_small: size <= SMALL,
            round_cost: size as f64,
            met: None,
            drift: Drift::default(),
            strictness: 1.0,
            strictness_due: 0,
            finish: Finish::new(size, size <= SMALL),
            has_replaced_result: false,
        }
    }

    pub fn is_finishing(&self) -> bool {
        self.may_finish && self.finish.is_running()
    }

    pub fn is_small(&self) -> bool {
        self.is_small
    }

    /// Makes the interior-point method due at once.
    pub fn hurry(&mut self) {
        self.finish.hurry();
    }

    pub fn has_replaced_result(&self) -> bool {
        self.has_replaced_result
    }

    pub fn may_skip_looks(&self) -> bool {
        self.goal.stop == Stop::Promptly && self.met.is_none() && !self.is_finishing()
    }

    /// A look costs a few rounds, so looks grow rarer.
    pub fn next_look(&self, rounds: u64) -> u64 {
        let stretch = match self.met {
            _ if self.is_finishing() => 1,
            Some(_) if self.goal.stop == Stop::Promptly => (rounds / 14).max(4),
            _ => (rounds / 32).max(4),
        };
        self.goal.max_rounds.min(rounds + stretch)
    }

    /// The share by which a source's rate may be off.
    fn allowed(&self) -> f64 {
        self.tolerance.sqrt()
    }

    /// Takes note of a result, and says whether it meets the gap.
    fn record(&mut self, layout: &Layout, result: &Assessment) -> bool {
        let is_met = result.progress.distance() <= self.tolerance;
        if is_met {
            self.met.get_or_insert(result.progress.rounds);
            self.drift.record(layout, result);
        }
        is_met
    }

    /// Takes note of a result that the caller knows not to be the last.
    pub fn observe(&mut self, layout: &Layout, result: Assessment) -> Look {
        self.record(layout, &result);
        Look { result, phase: Phase::Converging, furthest: None }
    }

    pub fn review<S: Sources>(
        &mut self,
        input: &Input<S>,
        layout: &Layout,
        mut result: Assessment,
        has_stalled: bool,
    ) -> Look {
        let rounds = result.progress.rounds;
        let is_last = has_stalled || rounds >= self.goal.max_rounds;
        let is_met = self.record(layout, &result);
        let optimal = |result| Look { result, phase: Phase::Optimal, furthest: None };
        if is_met && (is_last || self.has_waited(rounds)) && self.accepts(input, &result, is_last) {
            self.has_replaced_result = ties::level(input.problem(), &mut result);
            return optimal(result);
        }
        if let Some(finished) = self.try_finishing(input, &result, is_met && is_last) {
            self.has_replaced_result = true;
            return optimal(finished);
        }
        if !is_last {
            return Look { result, phase: Phase::Converging, furthest: None };
        }
        let furthest = self.too_far(input.problem(), &result);
        Look { result, phase: Phase::RoundLimit, furthest }
    }

    fn has_waited(&self, rounds: u64) -> bool {
        match self.goal.stop {
            Stop::Promptly => rounds >= LEAST_ROUNDS,
            // An average only creeps, so there is an end to waiting for it.
            Stop::AtRest => {
                self.drift.is_still(STILL) || self.met.is_some_and(|met| rounds >= 2 * met + 200)
            }
        }
    }

    /// Whether each source is near enough to its optimum, in a result whose gap is met.
    fn accepts<S: Sources>(
        &mut self,
        input: &Input<S>,
        result: &Assessment,
        is_last: bool,
    ) -> bool {
        if result.progress.residual.is_some() {
            // The residual of a problem with links that must be full is already the worst source's.
            return true;
        }
        if !self.may_finish {
            return self.too_far(input.problem(), result).is_none();
        }
        let is_curved = |source| input.sources.get(source).0.utility.is_strictly_concave();
        let allowed = self.allowed();
        let is_calm =
            |judge: &Self| judge.drift.rates_within(judge.strictness * DRIFT * allowed, is_curved);
        if self.is_small && !self.finish.is_spent() {
            let problem = input.problem();
            return !ties::are_possible(problem)
                && bounds::gap_proves(problem, result, allowed)
                && self.error(problem, result, 1.0).error <= ESTIMATE * allowed;
        }
        if !is_last && !is_calm(self) {
            return false;
        }
        let (problem, rounds) = (input.problem(), result.progress.rounds);
        if rounds >= self.strictness_due {
            (self.strictness, self.strictness_due) =
                (bounds::strictness(problem, result), 2 * rounds);
        }
        let strictness = self.strictness;
        is_calm(self)
            && self.error(problem, result, strictness).error <= strictness * ESTIMATE * allowed
    }

    fn error(&self, problem: &Problem, result: &Assessment, strictness: f64) -> Furthest {
        // A heavy source's slack must stay small beside a light one's whole price.
        let factor = strictness * (strictness / ORDINARY).powi(2).min(1.0);
        let slack = (factor * SLACK * self.allowed()).max(LEAST_SLACK);
        conditions::furthest(problem, result, &result.estimate.prices, slack)
    }

    /// On a small network, a paper's method is judged by the exact prices, so its error is no estimate.
    fn too_far(&mut self, problem: &Arc<Problem>, result: &Assessment) -> Option<Furthest> {
        let (allowed, slack) = (self.allowed(), SLACK * self.allowed());
        if result.progress.residual.is_some() {
            return None;
        }
        if self.is_small
            && !self.may_finish
            && let Some(prices) = self.finish.exact_prices(problem)
        {
            let furthest = conditions::furthest(problem, result, prices, slack);
            return Some(furthest).filter(|furthest| furthest.error > allowed / (1.0 + allowed));
        }
        let strictness = bounds::strictness(problem, result);
        let furthest = self.error(problem, result, strictness);
        Some(furthest).filter(|furthest| furthest.error > strictness * ESTIMATE * allowed)
    }

    /// Takes the interior-point method a little further if it is due. Returns its result if that is good.
    fn try_finishing<S: Sources>(
        &mut self,
        input: &Input<S>,
        result: &Assessment,
        is_last_chance: bool,
    ) -> Option<Assessment> {
        let rounds = result.progress.rounds;
        let is_hurried = self.is_small && is_last_chance;
        let has_ties =
            || self.is_small && self.met.is_some() && ties::are_possible(input.problem());
        let is_due = is_hurried
            || rounds >= self.finish.first_round()
            || (self.has_waited(rounds) && has_ties());
        if !self.may_finish || self.finish.is_spent() || !(is_due || self.finish.is_running()) {
            return None;
        }
        let problem = input.problem();
        let point = match is_hurried {
            true => self.finish.complete(problem),
            false => self.finish.advance(problem, rounds as f64 * self.round_cost),
        };
        let mut finished = Assessment::of(problem, point?, rounds);
        ties::level(problem, &mut finished);
        let is_good = finished.is_finite()
            && finished.progress.gap <= self.tolerance
            && self.error(problem, &finished, bounds::strictness(problem, &finished)).error
                <= FINISHED * ESTIMATE * self.allowed();
        is_good.then_some(finished)
    }
}
