//! The terms in force: what a link offers and a source asks for at this moment.
//!
//! They start from what was declared, and take account of all that modifies it for a while. For a link
//! that is background traffic, and for a source it is lending. The two constructors here are the only
//! places where that is done, for the live network as for a what-if.

use std::sync::Arc;

use crate::{
    algorithm::{Demand, LinkIndex, Supply},
    model::{Id, Link, Source},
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
}

impl LinkTerms {
    pub fn new(link: &Link, background: f64) -> Self {
        let supply = Supply::beside(link, background);
        Self { id: link.id.clone(), capacity: link.capacity, background, supply }
    }
}

/// These never change once they are made. So an allocation is for a source's present terms exactly if
/// it holds the same `Arc`.
pub(super) struct SourceTerms {
    /// The source as it was declared.
    pub source: Arc<Source>,
    pub routes: Box<[Route]>,
    /// The limit on its rate while it lends what it does not use.
    pub cap: Option<f64>,
    /// What the allocator solves for. Having it here saves the engine a visit to the source.
    pub demand: Demand,
}

impl SourceTerms {
    pub fn new(source: Arc<Source>, routes: Box<[Route]>, cap: Option<f64>) -> Arc<Self> {
        let demand = Demand::of(&source);
        let demand = Demand { ceiling: demand.clamp(cap.unwrap_or(f64::INFINITY)), ..demand };
        Arc::new(Self { source, routes, cap, demand })
    }

    /// These terms with another cap. It is the same `Arc` if the cap is the same.
    pub fn with_cap(self: &Arc<Self>, cap: Option<f64>) -> Arc<Self> {
        if self.cap == cap {
            return self.clone();
        }
        Self::new(self.source.clone(), self.routes.clone(), cap)
    }

    /// Whether any of its paths crosses the link in this slot.
    pub fn crosses(&self, link: usize) -> bool {
        self.routes.iter().any(|route| route.contains(&(link as LinkIndex)))
    }
}
