//! The terms on which a client asks for a rate.

use std::sync::Arc;

use super::private::{CustomUtility, MarginalUtility, PrivateUtility};
use crate::{
    model::{Id, Invalid, Utility, Within},
    protocol::Claim,
    wire::pb,
};

/// What a client asks for. Rates are in the network's unit.
#[derive(Clone, Debug)]
#[must_use]
pub struct Source {
    terms: pb::Source,
    standing: bool,
    custom: Option<CustomUtility>,
    pub(super) on_expiry: OnExpiry,
}

/// What a source does when its lease runs out, as when no server can be reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnExpiry {
    /// Send nothing. Only this keeps the promise that grants fit.
    #[default]
    Stop,
    /// Fall to the source's `min_rate`.
    Floor,
    /// Keep the last rate.
    Hold,
}

impl Source {
    /// A source on the client's own terms. It needs a [`path`](Self::path), a [`route`](Self::route), or a
    /// [`group`](Self::group) that has paths.
    pub fn new(id: impl Into<String>) -> Self {
        let terms = pb::Source { id: id.into(), ..Default::default() };
        Self { terms, standing: false, custom: None, on_expiry: OnExpiry::default() }
    }

    /// A source from the network file, whose paths, utility and bounds the operator sets.
    pub fn standing(id: impl Into<String>) -> Self {
        Self { standing: true, ..Self::new(id) }
    }

    /// Adds a path: the links that traffic crosses together.
    pub fn path(mut self, links: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.terms.paths.push(pb::Path { links: links.into_iter().map(Into::into).collect() });
        self
    }

    /// Has the server find up to `max_paths` paths between two nodes.
    pub fn route(mut self, from: impl Into<String>, to: impl Into<String>, max_paths: u32) -> Self {
        (self.terms.from_node, self.terms.to_node) = (Some(from.into()), Some(to.into()));
        self.terms.max_paths = Some(max_paths);
        self
    }

    /// Puts the source in a group, such as `chat/eval`, whose paths, uses and priority it has unless it states
    /// its own. Its weight then counts only against the group's other members.
    pub fn group(mut self, group: impl Into<String>) -> Self {
        self.terms.group = Some(group.into());
        self
    }

    /// From -8 to 8. A source gets only what those of a higher priority leave. The default is its group's, or 0.
    pub fn priority(mut self, priority: i32) -> Self {
        self.terms.priority = Some(priority);
        self
    }

    /// Says what one unit of rate takes of a link on its paths, such as 400 tokens for each request.
    /// The default is its group's use of the link, or 1.
    pub fn uses(mut self, link: impl Into<String>, amount: f64) -> Self {
        self.terms.uses.insert(link.into(), amount);
        self
    }

    /// What a rate is worth. The default is `ln(rate)`.
    pub fn utility(mut self, utility: Utility) -> Self {
        (self.terms.utility, self.custom) = (Some((&utility).into()), None);
        self
    }

    /// Short for the utility `weight · ln(rate)`.
    pub fn weight(self, weight: f64) -> Self {
        self.utility(Utility::log(weight))
    }

    /// Keeps the utility in this process. The client answers the server's prices instead.
    ///
    /// The server can still learn the utility's slope near the rates that it grants.
    pub fn private(mut self) -> Self {
        self.terms.private = true;
        self
    }

    /// A utility of any concave shape, which is always [`private`](Self::private).
    ///
    /// ```
    /// # use shadowprice::client::Source;
    /// // U(x) = 1 − exp(−x / 100)
    /// let source = Source::new("viewer").path(["uplink"]).custom_utility(|x: f64| (-x / 100.0).exp() / 100.0);
    /// ```
    pub fn custom_utility(self, utility: impl MarginalUtility) -> Self {
        Self { custom: Some(CustomUtility(Arc::new(utility))), ..self.private() }
    }

    /// This source's own step size, under the methods that let it choose one.
    pub fn step(mut self, step: f64) -> Self {
        self.terms.step = Some(step);
        self
    }

    /// This source's own regulariser, under the regularised methods.
    pub fn regularizer(mut self, regularizer: f64) -> Self {
        self.terms.regularizer = Some(regularizer);
        self
    }

    /// Reserves a rate on the first path, which is not lent to others even while it goes unused.
    /// Registering fails if it does not fit.
    pub fn min_rate(mut self, rate: f64) -> Self {
        self.terms.min_rate = rate;
        self
    }

    /// The most that the source has any use for. The default is no limit, and 0 means no rate at all.
    pub fn max_rate(mut self, rate: f64) -> Self {
        self.terms.max_rate = Some(rate);
        self
    }

    /// What to do when the lease runs out. The default is to stop.
    pub fn on_expiry(self, on_expiry: OnExpiry) -> Self {
        Self { on_expiry, ..self }
    }

    pub(super) fn on_one_path(mut self) -> Self {
        self.terms.one_path = !self.standing;
        self
    }

    pub(super) fn inherits_paths(&self) -> bool {
        self.terms.group.is_some() && self.terms.paths.is_empty() && self.terms.from_node.is_none()
    }

    pub(super) fn asks_for_several_paths(&self) -> bool {
        self.terms.paths.len() > 1 || self.terms.max_paths.is_some_and(|count| count > 1)
    }

    /// Returns the terms to send to the server, and the utility to keep from it if the source is private.
    pub(super) fn claim(&self) -> Result<(Claim, Option<PrivateUtility>), Invalid> {
        if !self.standing {
            let mut source = pb::Source { private: false, ..self.terms.clone() }.read()?;
            source.validate()?;
            source.private = self.terms.private;
            let private_utility = source.private.then(|| {
                let utility = std::mem::take(&mut source.utility).canonical();
                self.custom.clone().map_or(PrivateUtility::Known(utility), PrivateUtility::Custom)
            });
            return Ok((Claim::Own(source), private_utility));
        }
        let id = Id::new(&self.terms.id).within("id")?;
        if self.terms != Self::new(&*id).terms {
            return Err(Invalid::new(format!(
                "the operator sets the terms of standing source {id:?}"
            )));
        }
        Ok((Claim::Standing(id), None))
    }
}
