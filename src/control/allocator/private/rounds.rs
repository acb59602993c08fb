//! Private sources under the papers' methods: each exchange is a question and an answer.
//!
//! The server cannot value the rates, so it has no gap. It reports a residual instead: the largest
//! of any link's relative overload, the share of the prices' worth that lies on unused capacity, and
//! how far any rate has moved while the number of rounds doubled.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    run::Run,
    verdict::{self, Verdict},
};
use crate::{
    algorithm::{Phase, Problem},
    control::allocator::slice::goal_for,
    model::Id,
    step::Reply,
};

/// The round at which the rates are first noted. They are compared again whenever the rounds have doubled.
const FIRST_LOOK: u64 = 16;

pub(super) struct Rounds {
    private: BTreeMap<Id, usize>,
    /// Each source's starting share. The movement of a rate below that is measured against the share.
    shares: Vec<f64>,
    /// At the last look: the total rates, how far they had moved, and whether all had answered.
    totals: Vec<f64>,
    drift: f64,
    all_heard: bool,
    heard: BTreeSet<Id>,
    next_look: u64,
    started: bool,
}

impl Rounds {
    pub fn new(problem: &Problem, private: BTreeMap<Id, usize>) -> Self {
        let shares = problem.totals(&problem.cold_start().rates);
        let (totals, heard) = (vec![f64::INFINITY; shares.len()], BTreeSet::new());
        Self {
            private,
            shares,
            totals,
            drift: 1.0,
            all_heard: false,
            heard,
            next_look: FIRST_LOOK,
            started: false,
        }
    }

    pub fn hear(&mut self, run: &mut Run, replies: &BTreeMap<Id, Reply>) {
        let Some(dialogue) = run.solver.dialogue() else { return };
        for (id, reply) in replies {
            if let (Some(&slot), Reply::Rates(rates)) = (self.private.get(id), reply) {
                dialogue.hear(slot, rates);
                self.heard.insert(id.clone());
            }
        }
    }

    pub fn proceed(&mut self, run: &mut Run) -> Verdict {
        // The first call only puts questions, since there are no answers yet to move the prices by.
        if std::mem::replace(&mut self.started, true)
            && let Some(dialogue) = run.solver.dialogue()
        {
            dialogue.exchange();
            if !run.assess() {
                return Verdict::new(Phase::Diverged, run.solver.rounds(), 1.0);
            }
        }
        let rounds = run.solver.rounds();
        if rounds >= self.next_look {
            self.look(run);
        }
        let residual = self.drift.max(imbalance(run));
        let verdict = |phase| Verdict::new(phase, rounds, residual);
        let settled = residual <= verdict::tolerance(&run.roster);
        let is_spent = run.solver.exchanges() >= goal_for(&run.roster.algorithm).max_rounds;
        if settled && self.all_heard {
            return verdict(Phase::Optimal);
        } else if is_spent || (self.all_heard && self.drift < 1e-9) {
            return verdict(Phase::RoundLimit);
        }
        let questions = self
            .private
            .values()
            .filter_map(|&slot| Some((slot, run.solver.dialogue()?.question(slot))))
            .collect();
        Verdict {
            questions,
            patient: settled && self.heard.len() < self.private.len(),
            ..verdict(Phase::Converging)
        }
    }

    fn look(&mut self, run: &Run) {
        let now = run.problem.totals(&run.result.estimate.rates);
        let moves =
            now.iter().zip(&self.totals).zip(&self.shares).filter(|(_, share)| **share > 0.0);
        self.drift = moves
            .map(|((now, then), share)| (now - then).abs() / now.max(*share))
            .fold(0.0, f64::max);
        self.all_heard = std::mem::take(&mut self.heard).len() == self.private.len();
        (self.totals, self.next_look) = (now, 2 * self.next_look);
    }
}

fn imbalance(run: &Run) -> f64 {
    let estimate = &run.result.estimate;
    let loads = run.problem.loads(estimate.rates.iter().copied());
    let (mut overload, mut unused, mut worth) = (0.0, 0.0, 0.0);
    for ((link, load), price) in run.problem.links.iter().zip(loads).zip(&estimate.prices) {
        if load > link.capacity {
            overload = f64::max(overload, 1.0 - link.capacity / load);
        }
        unused += price * (link.offered(*price) - load).max(0.0);
        worth += price * link.offered(*price);
    }
    if worth > 0.0 { overload.max(unused / worth) } else { overload }
}
