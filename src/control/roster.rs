//! The problem as the allocator is given it, and what is kept of its solution.

use std::{collections::HashMap, sync::Arc};

use crate::{
    algorithm::{Algorithm, Demand, LinkIndex, Problem, Supply},
    model::{Id, Source},
};

/// A source, with its paths as the slots of their links.
pub(super) struct Routed {
    pub source: Arc<Source>,
    pub routes: Box<[Box<[LinkIndex]>]>,
}

/// Links and sources by slot.
#[derive(Default)]
pub(crate) struct Roster {
    pub(super) algorithm: Algorithm,
    pub(super) links: Vec<Option<(Id, Supply)>>,
    pub(super) sources: Vec<Option<Arc<Routed>>>,
}

/// Where the method stood, by id, for the next server to start from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Checkpoint {
    pub prices: HashMap<Id, f64>,
    /// By source, then by path.
    pub rates: HashMap<Id, Vec<f64>>,
}

impl Roster {
    pub(super) fn problem(&self) -> Problem {
        let links =
            self.links.iter().map(|slot| slot.as_ref().map_or_else(Supply::default, |l| l.1));
        let sources = self.sources.iter().map(|slot| {
            let (demand, routes) = match slot {
                Some(terms) => (Demand::of(&terms.source), &*terms.routes),
                None => Default::default(),
            };
            (demand, routes.iter().map(|route| route.iter().copied()))
        });
        Problem::new(links.collect(), sources)
    }

    pub(super) fn link(&self, slot: usize) -> Option<&(Id, Supply)> {
        self.links.get(slot)?.as_ref()
    }

    pub(super) fn source(&self, slot: usize) -> Option<&Arc<Routed>> {
        self.sources.get(slot)?.as_ref()
    }
}
