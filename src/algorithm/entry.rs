//! How a method describes itself to the catalogue.

use super::{
    Point, Problem, Update,
    coupled::PricedRule,
    parameters::{Parameter, Parameters},
};

/// What a method can solve, beyond links and sources.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scope {
    Nothing,
    /// Links that must be full.
    Equalities,
    /// Agents, and convex inequalities.
    Inequalities(PricedRule),
    /// Links that must be full, and with no coordinator.
    Consensus {
        subgradient: bool,
    },
    /// All of these, and with no coordinator.
    Everything,
}

/// What carries out a method's rounds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Driver {
    /// The engine, which takes the sources' steps itself. So a private source joins it by bids.
    Engine,
    /// Exchanges with the sources. The function begins the method's update at a point.
    Exchanges(fn(&Problem, Point, &Parameters) -> Box<dyn Update>),
    /// Peers that talk to their neighbours, with no coordinator.
    Peers,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub name: &'static str,
    pub parameters: &'static [Parameter],
    /// It cannot take a utility with corners.
    pub needs_gradients: bool,
    pub scope: Scope,
    pub driver: Driver,
}

impl Entry {
    pub const fn of_peers(
        name: &'static str,
        parameters: &'static [Parameter],
        scope: Scope,
    ) -> Self {
        Self { name, parameters, needs_gradients: false, scope, driver: Driver::Peers }
    }
}
