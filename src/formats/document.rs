//! The shape of a network file, which is the same in TOML and JSON.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    coupled::{AgentEntry, ConstraintEntry},
    entries::{GroupEntry, LinkEntry, NodeEntry, SourceEntry},
    keys::{Unknown, refuse_unknown, required},
    quantity::Quantity,
    schedule::SpanEntry,
};
use crate::{
    algorithm::Algorithm,
    model::{
        Coupling, DEFAULT_UNIT, Groups, Id, Invalid, Link, MethodChoice, Network, Node, Source,
        Within, read_each, time_zone,
    },
};

/// `S` is a source, which a reader may leave unparsed at first.
#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a network, with `links` and `sources`")]
pub(crate) struct NetworkFile<S = SourceEntry> {
    unit: Option<String>,
    /// That of the spans which name none.
    #[serde(skip_serializing_if = "Option::is_none")]
    time_zone: Option<String>,
    algorithm: Option<String>,
    tolerance: Option<f64>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    parameters: BTreeMap<String, Quantity>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    edges: Vec<Vec<String>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    nodes: Vec<NodeEntry>,
    #[serde(skip_serializing_if = "Option::is_none")]
    links: Option<Vec<LinkEntry>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    groups: Vec<GroupEntry>,
    #[serde(default = "Vec::new", skip_serializing_if = "Vec::is_empty")]
    sources: Vec<S>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    agents: Vec<AgentEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    constraints: Vec<ConstraintEntry>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

impl NetworkFile {
    pub fn of(
        unit: &str,
        method: &MethodChoice,
        nodes: &[Node],
        links: &[Link],
        groups: &Groups,
        sources: &[Source],
    ) -> Self {
        let parameters = method.parameters.iter().map(|(key, text)| {
            (
                key.clone(),
                text.parse().map_or_else(|_| Quantity::Text(text.clone()), Quantity::Number),
            )
        });
        Self {
            unit: Some(unit.into()),
            algorithm: Some(method.algorithm.clone()),
            tolerance: Some(method.tolerance),
            parameters: parameters.collect(),
            nodes: nodes.iter().map(NodeEntry::of).collect(),
            links: Some(links.iter().map(LinkEntry::of).collect()),
            groups: groups.iter().map(|group| GroupEntry::of(group)).collect(),
            sources: sources.iter().map(SourceEntry::of).collect(),
            time_zone: None,
            edges: Vec::new(),
            agents: Vec::new(),
            constraints: Vec::new(),
            unknown: Unknown::new(),
        }
    }

    pub fn of_network(network: &Network) -> Self {
        let sources: Vec<_> = network.sources.iter().map(|source| source.as_written()).collect();
        let Coupling { agents, constraints, edges } = &network.coupling;
        let Network { unit, method, nodes, links, groups, .. } = network;
        let file = Self::of(unit, method, nodes, links, groups, &sources);
        Self {
            links: file.links.filter(|links| !links.is_empty() || agents.is_empty()),
            agents: agents.iter().map(AgentEntry::of).collect(),
            constraints: constraints.iter().map(ConstraintEntry::of).collect(),
            edges: edges.iter().map(|(a, b)| vec![a.to_string(), b.to_string()]).collect(),
            ..file
        }
    }

    /// Writes the file as TOML, with rates such as 10000000000 shortened to "10G".
    pub fn into_toml(mut self) -> String {
        let unit = self.unit.as_deref().unwrap_or(DEFAULT_UNIT);
        let shorten = |rate: &mut Option<Quantity>, unit: &str| {
            if let Some(Quantity::Number(number)) = *rate {
                *rate = Some(Quantity::short(number, unit));
            }
        };
        for link in self.links.iter_mut().flatten() {
            let of_spans = link.schedule.iter_mut().map(|span| &mut span.capacity);
            let unit = link.unit.as_deref().unwrap_or(unit);
            of_spans.chain([&mut link.capacity]).for_each(|rate| shorten(rate, unit));
        }
        let caps = self.groups.iter_mut().flat_map(|group| {
            group.schedule.iter_mut().map(|span| &mut span.max_rate).chain([&mut group.max_rate])
        });
        let bounds = self.sources.iter_mut().flat_map(|s| [&mut s.min_rate, &mut s.max_rate]);
        caps.chain(bounds).for_each(|rate| shorten(rate, unit));
        toml::to_string(&self).expect("a network has only what TOML can hold")
    }

    pub fn read(self) -> Result<Network, Invalid> {
        self.read_with(|sources, unit| {
            read_each(sources, "sources", |source| source.read(unit).map(Arc::new))
        })
    }
}

impl<S> NetworkFile<S> {
    fn spans(&mut self) -> impl Iterator<Item = &mut SpanEntry> {
        let of_links = self.links.iter_mut().flatten().flat_map(|link| &mut link.schedule);
        of_links.chain(self.groups.iter_mut().flat_map(|group| &mut group.schedule))
    }

    /// `read_sources` is given the network's unit.
    pub(super) fn read_with(
        mut self,
        read_sources: impl FnOnce(Vec<S>, &str) -> Result<Vec<Arc<Source>>, Invalid>,
    ) -> Result<Network, Invalid> {
        const KEYS: &[&str] = &[
            "unit",
            "time_zone",
            "algorithm",
            "tolerance",
            "parameters",
            "nodes",
            "links",
            "groups",
            "sources",
            "agents",
            "constraints",
            "edges",
        ];
        refuse_unknown(&self.unknown, KEYS)?;
        if let Some(zone) = self.time_zone.take() {
            time_zone(&zone).within("time_zone")?;
            self.spans().for_each(|span| _ = span.time_zone.get_or_insert_with(|| zone.clone()));
        }
        let unit = Id::new(self.unit.as_deref().unwrap_or(DEFAULT_UNIT)).within("unit")?;
        let (default, is_coupled) =
            (MethodChoice::default(), self.agents.len() + self.constraints.len() > 0);
        let parameters = self.parameters.into_iter().map(|(key, value)| match value {
            Quantity::Number(number) => (key, format!("{number:?}")),
            Quantity::Text(text) => (key, text),
        });
        let method = MethodChoice {
            algorithm: self.algorithm.unwrap_or(if is_coupled {
                "iplux".into()
            } else {
                default.algorithm
            }),
            parameters: parameters.collect(),
            tolerance: self.tolerance.unwrap_or(default.tolerance),
        };
        Algorithm::new(&method)?;

        let links = self.links.or_else(|| (!self.agents.is_empty()).then(Vec::new));
        let links = read_each(required(&links, "links")?, "links", |link| link.read(&unit))?;
        let groups = read_each(&self.groups, "groups", |group| group.read(&unit))?;
        let sources = read_sources(self.sources, &unit)?;
        let nodes = read_each(&self.nodes, "nodes", NodeEntry::read)?;
        let network =
            Network::with_groups(unit, method, links, groups, sources)?.with_nodes(nodes)?;

        let agents = read_each(&self.agents, "agents", AgentEntry::read)?;
        let of_sources = network.sources.iter().map(|source| (&source.id, source.paths.len()));
        let dimensions = agents.iter().map(|agent| (&agent.id, agent.dimension)).chain(of_sources);
        let dimensions: BTreeMap<_, _> =
            dimensions.take_while(|_| !self.constraints.is_empty()).collect();
        let dimension_of = |id: &Id| dimensions.get(id).copied().unwrap_or(1);
        let constraints =
            read_each(&self.constraints, "constraints", |entry| entry.read(dimension_of))?;
        let edges = read_each(&self.edges, "edges", |edge| match &edge[..] {
            [a, b] => Ok((Id::new(a).item(0)?, Id::new(b).item(1)?)),
            _ => Err(Invalid::new("must be a pair of ids")),
        })?;
        network.with_coupling(Coupling { agents, constraints, edges })
    }
}
