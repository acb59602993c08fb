//! Sources: what wants a rate, on which paths, and within what bounds.

use foldhash::{HashSet, HashSetExt};

use super::{
    Id, InForce, Invalid, Link, Policy, Priority, Uses, Utility, Within, did_you_mean, number,
};

/// The links that traffic crosses together.
pub(crate) type Path = Vec<Id>;

/// Something that wants a rate.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Source {
    pub id: Id,
    /// The paths that the user gave, or that a [`Router`](super::Router) found if there are `ends`, or
    /// that the source inherits from its group.
    pub paths: Vec<Path>,
    pub ends: Option<Ends>,
    pub utility: Utility,
    /// The source's floor, which is reserved for it on its first path.
    pub min_rate: f64,
    pub max_rate: Option<f64>,
    /// Whether only its client knows its utility. If so, the field `utility` is ignored.
    pub private: bool,
    /// Whether its client sends only one way, so that it inherits only the first of its group's paths.
    pub one_path: bool,
    /// The highest bid that its client's token allows, if it is private.
    pub max_bid: Option<f64>,
    /// The step size that this source chooses for itself. Only the regularised methods use it, and
    /// `regularizer`.
    pub step: Option<f64>,
    pub regularizer: Option<f64>,
    pub policy: Option<Box<Policy>>,
}

/// A request to find paths between two nodes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ends {
    pub from: Id,
    pub to: Id,
    pub max_paths: usize,
}

impl Source {
    pub const MAX_PATHS: usize = 64;
    /// The most links that all of a source's paths may have together. With the limit on the length
    /// of ids, this keeps one source well inside a gRPC message.
    pub const MAX_HOPS: usize = 4096;

    /// A source with the utility `ln x` and no bounds.
    pub fn new(id: Id, paths: Vec<Path>) -> Self {
        Self {
            id,
            paths,
            ends: None,
            utility: Utility::default(),
            min_rate: 0.0,
            max_rate: None,
            private: false,
            one_path: false,
            max_bid: None,
            step: None,
            regularizer: None,
            policy: None,
        }
    }

    pub fn group(&self) -> Option<&Id> {
        self.policy.as_ref()?.group.as_ref()
    }

    /// Its priority in force.
    pub fn priority(&self) -> Priority {
        self.policy.as_ref().map_or_else(Priority::default, |policy| policy.in_force.priority)
    }

    /// Its uses in force.
    pub fn uses(&self) -> &Uses {
        self.policy.as_ref().map_or(Uses::NONE, |policy| &policy.in_force.uses)
    }

    /// Whether its paths were found for it or inherited, and so can change with the network.
    pub fn has_derived_paths(&self) -> bool {
        self.ends.is_some() || self.policy.as_ref().is_some_and(|it| it.in_force.inherits_paths)
    }

    /// Checks everything that does not depend on the network. A source with `ends` must not have
    /// been routed yet.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.validate_route().and_then(|()| self.validate_terms()).owned_by("source", &self.id)
    }

    fn validate_route(&self) -> Result<(), Invalid> {
        match (&self.ends, self.paths.is_empty()) {
            (Some(_), false) => Err(Invalid::at("paths", "cannot be given beside `from` and `to`")),
            (None, true) if self.group().is_none() => {
                Err(Invalid::at("paths", "needs a path, or `from` and `to`, or a group with paths"))
            }
            (_, true) => Ok(()),
            (None, false) => Self::validate_paths(&self.paths).within("paths"),
        }
    }

    fn validate_terms(&self) -> Result<(), Invalid> {
        self.utility.validate().within("utility")?;
        self.validate_policy()?;
        self.step.map(number::positive).transpose().within("step")?;
        self.regularizer.map(number::positive).transpose().within("regularizer")?;
        number::rate(self.min_rate).within("min_rate")?;
        let Some(max_rate) = self.max_rate else { return Ok(()) };
        number::rate(max_rate).within("max_rate")?;
        if self.min_rate > max_rate {
            let reason = format!("{:?} is above `max_rate`, {max_rate:?}", self.min_rate);
            return Err(Invalid::at("min_rate", reason));
        }
        Ok(())
    }

    fn validate_policy(&self) -> Result<(), Invalid> {
        const WHY: &str = "a group is a budget, and only a `log` utility with no offset spends a fixed part of one";
        self.policy.as_deref().map(Policy::validate).transpose()?;
        let Some(group) = self.group() else { return Ok(()) };
        match self.utility {
            _ if self.private => {
                Err(Invalid::at("private", format!("is not allowed in group {group:?}: {WHY}")))
            }
            Utility::Log { offset: 0.0, .. } | Utility::AlphaFair { alpha: 1.0, .. } => Ok(()),
            _ => Err(Invalid::at("utility", format!("is not allowed in group {group:?}: {WHY}"))),
        }
    }

    pub(super) fn validate_paths(paths: &[Path]) -> Result<(), Invalid> {
        let (count, hops) = (paths.len(), paths.iter().map(Vec::len).sum::<usize>());
        if count > Self::MAX_PATHS {
            let limit = Self::MAX_PATHS;
            return Err(Invalid::new(format!("has {count} paths; the limit is {limit}")));
        }
        if hops > Self::MAX_HOPS {
            let limit = Self::MAX_HOPS;
            return Err(Invalid::new(format!("has {hops} links in all; the limit is {limit}")));
        }
        for (index, path) in paths.iter().enumerate() {
            Self::validate_path(path).item(index)?;
            if let Some(earlier) = paths[..index].iter().position(|other| other == path) {
                return Err(Invalid::new(format!("repeats paths[{earlier}]"))).item(index);
            }
        }
        Ok(())
    }

    pub fn validate_path(path: &[Id]) -> Result<(), Invalid> {
        if path.is_empty() {
            return Err(Invalid::new("a path needs at least one link"));
        }
        first_repeat(path).map_or(Ok(()), |hop| {
            Err(Invalid::new(format!("link {:?} is in this path twice", path[hop]))).item(hop)
        })
    }

    /// Checks that every link on its paths exists, and that its own uses are for those links. `known` lists
    /// all the links, for a suggestion.
    pub fn validate_links<'a>(
        &self,
        exists: impl Fn(&Id) -> bool,
        known: impl Iterator<Item = &'a Id>,
    ) -> Result<(), Invalid> {
        let uses = self.policy.as_ref().map_or(Uses::NONE, |policy| &policy.uses);
        Self::validate_hops(&self.paths, exists, known)
            .and_then(|()| uses.validate_against(&self.paths).within("uses"))
            .owned_by("source", &self.id)
    }

    pub(super) fn validate_hops<'a>(
        paths: &[Path],
        exists: impl Fn(&Id) -> bool,
        known: impl Iterator<Item = &'a Id>,
    ) -> Result<(), Invalid> {
        for (index, path) in paths.iter().enumerate() {
            if let Some(hop) = path.iter().position(|link| !exists(link)) {
                let hint = did_you_mean(&path[hop], known.map(|id| &**id));
                return Err(Invalid::new(format!("there is no link {:?}{hint}", path[hop])))
                    .item(hop)
                    .item(index)
                    .within("paths");
            }
        }
        Ok(())
    }

    /// The links on which this source reserves a rate.
    pub fn floor_links(&self) -> &[Id] {
        self.paths.first().filter(|_| self.min_rate > 0.0).map_or(&[], Vec::as_slice)
    }

    /// The source as its user gave it: without the paths that were found for it, or what it inherits.
    pub fn as_written(&self) -> Self {
        let mut source = self.clone();
        if self.has_derived_paths() {
            source.paths = Vec::new();
        }
        source.policy.iter_mut().for_each(|policy| policy.in_force = InForce::default());
        source
    }

    pub fn parse_path(links: &[impl AsRef<str>]) -> Result<Path, Invalid> {
        let mut path = Vec::with_capacity(links.len());
        for (hop, link) in links.iter().enumerate() {
            path.push(Id::new(link.as_ref()).item(hop)?);
        }
        Ok(path)
    }
}

impl Ends {
    /// Reads the keys `from`, `to` and `max_paths`.
    pub fn parse(
        from: Option<&str>,
        to: Option<&str>,
        max_paths: Option<u32>,
    ) -> Result<Option<Self>, Invalid> {
        let Some((from, to)) = Link::parse_ends(from, to)? else {
            return match max_paths {
                Some(_) => Err(Invalid::at("max_paths", "has a meaning only with `from` and `to`")),
                None => Ok(None),
            };
        };
        if from == to {
            return Err(Invalid::at("to", "is the same node as `from`"));
        }
        let max_paths = max_paths.unwrap_or(1) as usize;
        if !(1..=Source::MAX_PATHS).contains(&max_paths) {
            let reason = format!("must be between 1 and {}, not {max_paths}", Source::MAX_PATHS);
            return Err(Invalid::at("max_paths", reason));
        }
        Ok(Some(Self { from, to, max_paths }))
    }
}

fn first_repeat(path: &[Id]) -> Option<usize> {
    // Most paths are short enough that comparing is cheaper than hashing.
    if path.len() <= 16 {
        return (1..path.len()).find(|&hop| path[..hop].contains(&path[hop]));
    }
    let mut seen = HashSet::with_capacity(path.len());
    path.iter().position(|link| !seen.insert(link))
}
