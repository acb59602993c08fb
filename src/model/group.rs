//! Groups: budgets that their members share. A group's id is a path, such as `chat/eval`.

use super::{Adjustment, Id, Invalid, Path, Priority, Source, Span, Uses, Within, number};

/// A group as the network file lists it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub id: Id,
    /// It counts against the groups and sources that have the same parent.
    pub weight: f64,
    /// The limit on the sum of all rates inside it.
    pub max_rate: Option<f64>,
    /// Sources may name subgroups of it that are not listed.
    pub open: bool,
    /// How many of those may be directly inside it, and inside each of them. `None` means [`Self::MAX_SUBGROUPS`].
    pub max_subgroups: Option<u32>,
    /// What is inside the group inherits these three, unless it states its own.
    pub priority: Option<Priority>,
    pub paths: Vec<Path>,
    pub uses: Uses,
    pub schedule: Vec<Span>,
}

impl Group {
    pub const MAX_DEPTH: usize = 8;
    pub const MAX_SUBGROUPS: u32 = 10_000;

    /// A group with the terms of one that is not listed.
    pub fn new(id: Id) -> Self {
        Self {
            id,
            weight: 1.0,
            max_rate: None,
            open: false,
            max_subgroups: None,
            priority: None,
            paths: Vec::new(),
            uses: Uses::default(),
            schedule: Vec::new(),
        }
    }

    /// A group under an adjustment. `listed` is the group as the file has it, if it does.
    pub fn adjusted(id: &Id, listed: Option<&Self>, adjustment: Adjustment) -> Self {
        adjustment.on_group(listed.unwrap_or(&Self::new(id.clone())))
    }

    pub fn parse_id(text: &str) -> Result<Id, Invalid> {
        let id = Id::new(text)?;
        Self::validate_id(&id).map(|()| id)
    }

    pub(super) fn validate_id(id: &Id) -> Result<(), Invalid> {
        let (depth, limit) = (id.split('/').count(), Self::MAX_DEPTH);
        if id.split('/').any(|part| part.trim().is_empty()) {
            Err(Invalid::new(format!("{id:?} needs a name on each side of every `/`")))
        } else if depth > limit {
            Err(Invalid::new(format!("{id:?} is nested {depth} deep; the limit is {limit}")))
        } else {
            Ok(())
        }
    }

    /// The ids of the groups around a group, outermost first, and then its own.
    pub fn lineage(id: &str) -> impl DoubleEndedIterator<Item = &str> {
        id.match_indices('/').map(|(end, _)| &id[..end]).chain([id])
    }

    /// The id of the group that a group is directly inside, if there is one.
    pub fn parent_of(id: &str) -> Option<&str> {
        id.rsplit_once('/').map(|(parent, _)| parent)
    }

    /// Whether the group `inner` is `outer`, or is inside it.
    pub fn is_within(inner: &str, outer: &str) -> bool {
        inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// Checks everything that does not depend on the network.
    pub fn validate(&self) -> Result<(), Invalid> {
        self.validate_terms().owned_by("group", &self.id)
    }

    fn validate_terms(&self) -> Result<(), Invalid> {
        Self::validate_id(&self.id).within("id")?;
        Self::validate_weight(self.weight).within("weight")?;
        self.max_rate.map(number::rate).transpose().within("max_rate")?;
        if self.max_subgroups.is_some() && !self.open {
            return Err(Invalid::at("max_subgroups", "has a meaning only with `open = true`"));
        }
        Source::validate_paths(&self.paths).within("paths")?;
        self.uses.validate().within("uses")?;
        Span::validate_all(&self.schedule, Adjustment::validate_for_group)
    }

    pub(super) fn validate_weight(weight: f64) -> Result<(), Invalid> {
        if weight == 0.0 {
            return Err(Invalid::new("must be above 0; `max_rate = 0` blocks a group"));
        }
        number::positive(weight)
    }

    /// Whether its paths or its uses name the link.
    pub fn names_link(&self, link: &Id) -> bool {
        self.paths.iter().flatten().any(|other| other == link) || self.uses.get(link).is_some()
    }
}
