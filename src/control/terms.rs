//! The terms in force: what a link offers and a source asks for at this moment.
//!
//! They start from what was declared, and take account of all that modifies it for a while. For a link
//! that is background traffic, and for a source it is lending. The constructors here are the only
//! places where that is done, for the live network as for a what-if. Schedules and overrides come before
//! both: the link, the cap or the source that is given here already has what the calendar makes of it.

use std::sync::Arc;

use crate::{
    algorithm::{Demand, LinkIndex, ROOT, Supply, Tree, WeightedRoute},
    model::{Id, Link, Path, Source},
};

/// A path, as the slots of its links.
pub(super) type Route = Box<[LinkIndex]>;

#[derive(Clone, PartialEq)]
pub(super) struct LinkTerms {
    pub id: Id,
    /// The most that grants on the link may add up to.
    pub capacity: f64,
    /// The traffic that no source accounts for.
    pub background: f64,
    /// What the allocator may share out, once background traffic has had its part.
    pub supply: Supply,
    /// It stands for the `max_rate` of the group with this id.
    pub is_cap: bool,
}

impl LinkTerms {
    pub fn new(link: &Link, background: f64) -> Self {
        let supply = Supply::beside(link, background);
        Self { id: link.id.clone(), capacity: link.capacity, background, supply, is_cap: false }
    }

    /// Gives the sources up to this much of what background traffic takes.
    pub fn reduce_background(&mut self, load: f64) {
        self.background = (self.background - load).max(0.0);
        self.supply.capacity = self.supply.capacity.max(self.capacity - self.background);
    }

    pub fn of_cap(group: &Id, max_rate: f64) -> Self {
        let supply = Supply::of_cap(max_rate);
        Self { id: group.clone(), capacity: max_rate, background: 0.0, supply, is_cap: true }
    }
}

/// These never change once they are made. So an allocation is for a source's present terms exactly if
/// it holds the same `Arc`.
pub(super) struct SourceTerms {
    /// The source as it was declared.
    pub source: Arc<Source>,
    /// Each has the path's links, and then the caps of the source's groups.
    pub routes: Box<[Route]>,
    /// The limit on its rate while it lends what it does not use.
    pub cap: Option<f64>,
    /// What the allocator solves for. Having it here saves the engine a visit to the source.
    pub demand: Demand,
}

impl SourceTerms {
    /// The terms of a source that does not lend. The tree must have its group.
    pub fn new(
        source: Arc<Source>,
        tree: &Tree,
        mut slot_of: impl FnMut(&Id) -> LinkIndex,
    ) -> Arc<Self> {
        let demand = Demand::of(&source, tree, &mut slot_of);
        let route =
            |path: &Path| path.iter().map(&mut slot_of).chain(tree.caps(demand.group)).collect();
        let routes = source.paths.iter().map(route).collect();
        Arc::new(Self { source, routes, cap: None, demand })
    }

    /// These terms with another cap. It is the same `Arc` if the cap is the same.
    pub fn with_cap(self: &Arc<Self>, cap: Option<f64>) -> Arc<Self> {
        if self.cap == cap {
            return self.clone();
        }
        let most = Demand::ceiling_of(&self.source, &self.demand.utility);
        let ceiling = cap.map_or(most, |cap| cap.min(most).max(self.demand.floor));
        let demand = Demand { ceiling, ..self.demand.clone() };
        Arc::new(Self { source: self.source.clone(), routes: self.routes.clone(), cap, demand })
    }

    /// These terms under the caps that its groups have in this tree. It is `None` if those have not changed.
    pub fn under(&self, tree: &Tree) -> Option<Arc<Self>> {
        let (paths, caps) = (&self.source.paths, tree.caps(self.demand.group));
        if self.demand.group == ROOT
            || self.routes[0][paths[0].len()..].iter().copied().eq(caps.clone())
        {
            return None;
        }
        let route = |(path, route): (&Path, &Route)| {
            route[..path.len()].iter().copied().chain(caps.clone()).collect()
        };
        let routes = paths.iter().zip(&self.routes).map(route).collect();
        let (source, demand) = (self.source.clone(), self.demand.clone());
        Some(Arc::new(Self { source, routes, cap: self.cap, demand }))
    }

    /// Each path, with the source's uses.
    pub fn weighted_routes(&self) -> impl Iterator<Item = WeightedRoute<'_>> {
        self.routes.iter().map(|route| self.demand.route(route))
    }

    /// Whether any of its paths crosses the link in this slot.
    pub fn crosses(&self, link: usize) -> bool {
        self.routes.iter().any(|route| route.contains(&(link as LinkIndex)))
    }
}
