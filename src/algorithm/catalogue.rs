//! The list of methods, and the check of a user's choice against it.

use super::{
    coupled::{consensus, iplux},
    dnfc, dual_subgradient,
    entry::{Driver, Entry, Scope},
    parameters::Parameters,
    regularized, scaled, virtual_queue,
};
use crate::model::{
    Groups, Invalid, MethodChoice, Network, Source, Utility, Within, did_you_mean, number,
};

static METHODS: &[Entry] = &[
    scaled::ENTRY,
    dual_subgradient::ENTRY,
    virtual_queue::ENTRY,
    virtual_queue::GRADIENT_ENTRY,
    virtual_queue::LINEAR_ENTRY,
    dnfc::ENTRY,
    regularized::PRIMAL_DUAL_ENTRY,
    regularized::EXACT_DUAL_ENTRY,
    regularized::INEXACT_DUAL_ENTRY,
    Entry::of_peers(
        "consensus-proximal",
        consensus::PARAMETERS,
        Scope::Consensus { subgradient: false },
    ),
    Entry::of_peers(
        "consensus-subgradient",
        consensus::PARAMETERS,
        Scope::Consensus { subgradient: true },
    ),
    Entry::of_peers("iplux", iplux::PARAMETERS, Scope::Everything),
];

/// A method that exists, with settings that it accepts.
#[derive(Clone, Debug)]
pub(crate) struct Algorithm {
    entry: &'static Entry,
    parameters: Parameters,
    choice: MethodChoice,
}

impl Default for Algorithm {
    fn default() -> Self {
        Self {
            entry: &scaled::ENTRY,
            parameters: Parameters::default(),
            choice: MethodChoice::default(),
        }
    }
}

impl PartialEq for Algorithm {
    fn eq(&self, other: &Self) -> bool {
        self.choice == other.choice
    }
}

impl Algorithm {
    pub fn names() -> impl Iterator<Item = &'static str> {
        METHODS.iter().map(|entry| entry.name)
    }

    pub fn new(choice: &MethodChoice) -> Result<Self, Invalid> {
        number::between(choice.tolerance, 1e-14, 1.0).within("tolerance")?;
        let Some(entry) = METHODS.iter().find(|entry| entry.name == choice.algorithm) else {
            let (name, all) = (&choice.algorithm, Self::names().collect::<Vec<_>>().join(", "));
            let hint = did_you_mean(name, Self::names());
            return Err(Invalid::at("algorithm", format!("{name:?} is not one of {all}{hint}")));
        };
        let parameters = Parameters::read(entry.name, entry.parameters, &choice.parameters)
            .within("parameters")?;
        Ok(Self { entry, parameters, choice: choice.clone() })
    }

    pub fn choice(&self) -> &MethodChoice {
        &self.choice
    }

    pub(super) fn scope(&self) -> Scope {
        self.entry.scope
    }

    pub(super) fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    pub fn has_coordinator(&self) -> bool {
        !matches!(self.entry.driver, Driver::Peers)
    }

    /// The same as [`Self::new`], for a server.
    pub fn live(choice: &MethodChoice) -> Result<Self, Invalid> {
        Some(Self::new(choice)?).filter(Self::has_coordinator).ok_or_else(|| {
            let name = &choice.algorithm;
            Invalid::at(
                "algorithm",
                format!(
                    "{name} has no coordinator, so a server cannot run it; `solve` and `peer` can"
                ),
            )
        })
    }

    /// Checks that the method can take a whole problem.
    pub fn check_problem(&self, network: &Network) -> Result<(), Invalid> {
        let has_policy =
            !network.groups.is_empty() || network.sources.iter().any(|it| needs_scaled(it));
        if has_policy && !network.is_plain() {
            return Err(Invalid::new(
                "groups, priorities and uses need the method scaled, and cannot be in one network with \
                 equalities, agents or constraints",
            ));
        }
        self.check_groups(&network.groups)?;
        self.check(network.sources.iter().map(|source| &**source))?;
        let has_equalities = network.links.iter().any(|link| link.equality)
            || network.coupling.constraints.iter().any(|constraint| constraint.equality);
        let (lacks, others) = match (self.entry.scope, network.is_coupled()) {
            (Scope::Nothing | Scope::Inequalities(_), false) if has_equalities => {
                ("equalities", "scaled and iplux do")
            }
            (Scope::Nothing | Scope::Equalities | Scope::Consensus { .. }, true) => {
                ("agents or constraints", "iplux does")
            }
            (Scope::Inequalities(_), true) if has_equalities => ("equalities", "iplux does"),
            _ => return Ok(()),
        };
        Err(Invalid::at(
            "algorithm",
            format!("{} does not take {lacks}; {others}", self.entry.name),
        ))
    }

    /// Whether it is one of the papers' methods. Those run as published, so they know no groups, no other
    /// method finishes their work, and private sources take their steps instead of bidding.
    pub fn is_from_a_paper(&self) -> bool {
        !matches!(self.entry.driver, Driver::Engine)
    }

    pub fn check_groups(&self, groups: &Groups) -> Result<(), Invalid> {
        if groups.is_empty() || !self.is_from_a_paper() {
            return Ok(());
        }
        Err(Invalid::at(
            "algorithm",
            format!("{} does not take groups; scaled does", self.entry.name),
        ))
    }

    /// Checks that the method can handle every one of these sources.
    pub fn check<'a>(&self, sources: impl IntoIterator<Item = &'a Source>) -> Result<(), Invalid> {
        let name = self.entry.name;
        sources.into_iter().try_for_each(|source| {
            let refusal = if self.entry.needs_gradients && matches!(source.utility, Utility::PiecewiseLinear { .. }) {
                Invalid::at("utility", format!(
                    "{name} follows gradients, and a piecewise_linear utility has none at its corners; \
                     scaled, virtual-queue and regularized-dual take it"
                ))
            } else if needs_scaled(source) && self.is_from_a_paper() {
                Invalid::at("algorithm", format!("{name} does not take groups, priorities or uses; scaled does"))
            } else if source.max_bid.is_some() && self.is_from_a_paper() {
                Invalid::at("private", format!("{name} cannot hold a private source to its token's max_weight; scaled can"))
            } else {
                return Ok(());
            };
            Err(refusal).owned_by("source", &source.id)
        })
    }

    pub(super) fn driver(&self) -> Driver {
        self.entry.driver
    }

    /// The default method, with this tolerance.
    pub fn default_within(tolerance: f64) -> Self {
        Self { choice: MethodChoice { tolerance, ..MethodChoice::default() }, ..Self::default() }
    }
}

/// Whether a source has a group, a priority or a use that makes a difference.
fn needs_scaled(source: &Source) -> bool {
    source.group().is_some()
        || source.priority().get() != 0
        || source.uses().iter().any(|(_, amount)| amount != 1.0)
}
