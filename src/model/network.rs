//! A whole network, and the checks that involve several of its parts.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use super::{
    Coupling, Group, Groups, Id, Invalid, Link, MethodChoice, Node, Router, Source, Within,
    did_you_mean,
};

pub(crate) const DEFAULT_NETWORK: &str = "default";
pub(crate) const DEFAULT_UNIT: &str = "bit/s";

/// A whole problem, as a network file states it. It is valid, and every source has its paths.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub(crate) struct Network {
    /// What rates are counted in. Rates that are written with a unit are converted to it, and the
    /// methods ignore it.
    pub unit: Id,
    pub method: MethodChoice,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    pub groups: Groups,
    pub sources: Vec<Arc<Source>>,
    pub coupling: Coupling,
}

impl Network {
    /// A network with no groups.
    pub fn new(
        unit: Id,
        method: MethodChoice,
        links: Vec<Link>,
        sources: Vec<Source>,
    ) -> Result<Self, Invalid> {
        Self::with_groups(unit, method, links, Vec::new(), sources)
    }

    /// Validates the parts, routes the sources that name end nodes, and gives each what it inherits.
    pub fn with_groups(
        unit: Id,
        method: MethodChoice,
        links: Vec<Link>,
        groups: Vec<Group>,
        sources: Vec<impl Into<Arc<Source>>>,
    ) -> Result<Self, Invalid> {
        let mut sources: Vec<Arc<Source>> = sources.into_iter().map(Into::into).collect();
        for (index, link) in links.iter().enumerate() {
            link.validate()
                .and_then(|()| link.validate_period(&unit))
                .item(index)
                .within("links")?;
        }
        let known = index_ids("links", links.iter().map(|link| &link.id))?;
        index_ids("sources", sources.iter().map(|source| &source.id))?;

        let listed: Vec<_> = groups.into_iter().map(Arc::new).collect();
        let places = index_ids("groups", listed.iter().map(|group| &group.id))?;
        let groups: Groups = listed.iter().cloned().collect();
        for (index, group) in listed.iter().enumerate() {
            let checked = group.validate().and_then(|()| {
                check_links_of(group, &groups, &links, &known).owned_by("group", &group.id)
            });
            checked.item(index).within("groups")?;
        }

        let mut router = Router::new(&links);
        for (index, source) in sources.iter_mut().map(Arc::make_mut).enumerate() {
            source
                .validate()
                .and_then(|()| match source.private {
                    true => {
                        Err(Invalid::at("private", "is only for a source that a client registers"))
                    }
                    false => Ok(()),
                })
                .and_then(|()| router.route(source))
                .and_then(|()| groups.place(source))
                .and_then(|()| {
                    source.validate_links(|id| known.contains_key(id), links.iter().map(|l| &l.id))
                })
                .item(index)
                .within("sources")?;
        }
        if let Some((group, floors)) = groups.overfull(sources.iter().map(|source| &**source)) {
            let reason =
                format!("is below the floors of the group's sources, which add up to {floors}");
            let refusal = Err(Invalid::at("max_rate", reason)).item(places[&group.id]);
            return refusal.within("groups").owned_by("group", &group.id);
        }
        let coupling = Coupling::default();
        Ok(Self { unit, method, nodes: Vec::new(), links, groups, sources, coupling })
    }

    pub fn with_nodes(self, nodes: Vec<Node>) -> Result<Self, Invalid> {
        index_ids("nodes", nodes.iter().map(|node| &node.id))?;
        Ok(Self { nodes, ..self })
    }

    pub fn with_coupling(self, coupling: Coupling) -> Result<Self, Invalid> {
        coupling.validate(self.sources.iter().map(|source| (&source.id, source.paths.len())))?;
        Ok(Self { coupling, ..self })
    }

    /// Whether it has groups, or a source with a priority or uses, or a link with a unit or a schedule of its own.
    pub fn has_policy(&self) -> bool {
        !self.groups.is_empty()
            || self.links.iter().any(|link| link.unit.is_some() || !link.schedule.is_empty())
            || self.sources.iter().any(|source| source.policy.is_some())
    }

    /// Whether it has agents or constraints.
    pub fn is_coupled(&self) -> bool {
        !self.coupling.agents.is_empty() || !self.coupling.constraints.is_empty()
    }

    /// Whether it has only capacities as limits, so that any rates can be made to fit by scaling
    /// them down.
    pub fn is_plain(&self) -> bool {
        !self.is_coupled() && !self.links.iter().any(|link| link.equality)
    }

    /// Checks that a server can keep grants within this network's limits at every instant.
    pub fn check_live(&self) -> Result<(), Invalid> {
        const REASON: &str = "a server keeps grants safe by scaling rates down, which cannot meet this; \
                              `solve` and `peer` take it";
        if let Some(index) = self.links.iter().position(|link| link.equality) {
            let refusal = Err(Invalid::at("equality", REASON)).item(index).within("links");
            return refusal.owned_by("link", &self.links[index].id);
        }
        match &self.coupling {
            Coupling { constraints, .. } if !constraints.is_empty() => {
                Err(Invalid::at("constraints", REASON))
            }
            Coupling { agents, .. } if !agents.is_empty() => Err(Invalid::at("agents", REASON)),
            Coupling { edges, .. } if !edges.is_empty() => {
                Err(Invalid::at("edges", "a server talks to everyone, and has no use for them"))
            }
            _ => Ok(()),
        }
    }
}

/// Checks that the links which a group names exist, and that its uses are for links on its paths. A group
/// with no paths, of its own or inherited, may have a use for any link.
fn check_links_of(
    group: &Group,
    groups: &Groups,
    links: &[Link],
    known: &HashMap<&Id, usize>,
) -> Result<(), Invalid> {
    let ids = || links.iter().map(|link| &link.id);
    Source::validate_hops(&group.paths, |id| known.contains_key(id), ids())?;
    if let Some((link, _)) = group.uses.iter().find(|(link, _)| !known.contains_key(link)) {
        let hint = did_you_mean(link, ids().map(|id| &**id));
        return Err(Invalid::at(link, format!("there is no link {link:?}{hint}"))).within("uses");
    }
    let paths = groups.paths_in(&group.id);
    paths.map_or(Ok(()), |paths| group.uses.validate_against(paths)).within("uses")
}

fn index_ids<'a>(
    list: &str,
    ids: impl ExactSizeIterator<Item = &'a Id>,
) -> Result<HashMap<&'a Id, usize>, Invalid> {
    let mut indices = HashMap::with_capacity(ids.len());
    for (index, id) in ids.enumerate() {
        if let Some(first) = indices.insert(id, index) {
            let reason = format!("{id:?} is a duplicate: {list}[{first}] has the same id");
            return Err(Invalid::at("id", reason)).item(index).within(list);
        }
    }
    Ok(indices)
}
