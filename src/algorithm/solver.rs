//! The one way to run a method: on sources that may change, from look to look, until it may stop.

use std::sync::Arc;

use super::{
    Algorithm, Analysis, Assessment, Goal, Layout, Look, Problem, Sources, Start,
    convex::ConvexSolver, method::Dialogue, policy::PolicySolver,
};

pub(crate) struct Solver<S = Problem>(Kind<S>);

enum Kind<S> {
    /// No source has a group or a priority, so the problem is one convex program.
    Convex(Box<ConvexSolver<S>>),
    Policy(Box<PolicySolver<S>>),
}

impl<S: Sources> Solver<S> {
    /// With no start, it begins cold. The algorithm must have a coordinator, and must take these sources.
    pub fn new(
        sources: Arc<S>,
        algorithm: &Algorithm,
        goal: Goal,
        start: Option<&dyn Start<S>>,
    ) -> Self {
        Self(match sources.policy() {
            Some(_) => Kind::Policy(PolicySolver::new(sources, algorithm, goal, start).into()),
            None => Kind::Convex(ConvexSolver::new(sources, algorithm, goal, start).into()),
        })
    }

    /// Goes on with sources that have changed, and counts rounds from 0.
    pub fn change(
        self,
        sources: Arc<S>,
        algorithm: &Algorithm,
        goal: Goal,
        start: &dyn Start<S>,
    ) -> Self {
        Self(match (self.0, sources.policy().is_some()) {
            (Kind::Convex(solver), false) => {
                Kind::Convex(solver.change(sources, algorithm, goal, start).into())
            }
            (Kind::Policy(solver), true) => {
                Kind::Policy(solver.change(sources, algorithm, goal, start).into())
            }
            _ => return Self::new(sources, algorithm, goal, Some(start)),
        })
    }

    pub fn sources(&self) -> &Arc<S> {
        match &self.0 {
            Kind::Convex(solver) => solver.sources(),
            Kind::Policy(solver) => solver.sources(),
        }
    }

    pub fn layout(&self) -> &Arc<Layout> {
        match &self.0 {
            Kind::Convex(solver) => solver.layout(),
            Kind::Policy(solver) => solver.layout(),
        }
    }

    /// The number of link crossings, to which the cost of an exchange is proportional.
    pub fn hop_count(&self) -> usize {
        match &self.0 {
            Kind::Convex(solver) => solver.hop_count(),
            Kind::Policy(solver) => solver.hop_count(),
        }
    }

    pub fn rounds(&self) -> u64 {
        match &self.0 {
            Kind::Convex(solver) => solver.rounds(),
            Kind::Policy(solver) => solver.rounds(),
        }
    }

    /// A round of some methods takes several exchanges with the sources.
    pub fn exchanges(&self) -> u64 {
        match &self.0 {
            Kind::Convex(solver) => solver.exchanges(),
            Kind::Policy(solver) => solver.rounds(),
        }
    }

    pub fn analysis(&self) -> Analysis {
        match &self.0 {
            Kind::Convex(solver) => solver.analysis(),
            Kind::Policy(_) => Analysis::default(),
        }
    }

    /// Set if the method works by asking the sources.
    pub fn dialogue(&mut self) -> Option<&mut dyn Dialogue> {
        match &mut self.0 {
            Kind::Convex(solver) => solver.dialogue(),
            Kind::Policy(_) => None,
        }
    }

    /// Whether a call to [`Self::advance`] now takes far longer than its rounds do.
    pub fn is_finishing(&self) -> bool {
        match &self.0 {
            Kind::Convex(solver) => solver.is_finishing(),
            Kind::Policy(solver) => solver.is_finishing(),
        }
    }

    /// Takes rounds until the next look is due, and judges the result.
    pub fn advance(&mut self) -> Look {
        match &mut self.0 {
            Kind::Convex(solver) => solver.advance(),
            Kind::Policy(solver) => solver.advance(),
        }
    }

    /// Where the method stands. If it has diverged, this fails with the point that it started from.
    pub fn assess(&mut self) -> Result<Assessment, Box<Assessment>> {
        match &mut self.0 {
            Kind::Convex(solver) => solver.assess(),
            Kind::Policy(solver) => Ok(solver.assess()),
        }
    }
}
