//! The shape of a network file, which is the same in TOML and JSON.
//!
//! Every key is optional to serde, so that a misspelt key is reported as such, not as a missing one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, de::IgnoredAny};

use super::{
    coupled::{AgentEntry, ConstraintEntry},
    quantity::Quantity,
    utility::UtilityEntry,
};
use crate::{
    algorithm::Algorithm,
    model::{
        Coupling, DEFAULT_UNIT, Ends, Id, Invalid, Link, MethodChoice, Network, Node, Source,
        Utility, Within, did_you_mean, read_each,
    },
};

pub(super) type Unknown = BTreeMap<String, IgnoredAny>;

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(expecting = "a network, with `links` and `sources`")]
pub(crate) struct NetworkFile {
    unit: Option<String>,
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
    sources: Vec<SourceEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    agents: Vec<AgentEntry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    constraints: Vec<ConstraintEntry>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a node, with `id`")]
pub(crate) struct NodeEntry {
    id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    x: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    y: Option<f64>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a link, with `id` and `capacity`")]
pub(crate) struct LinkEntry {
    id: Option<String>,
    capacity: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    congestion_cost: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    equality: Option<bool>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a source, with `id` and `paths`")]
pub(crate) struct SourceEntry {
    id: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    paths: Vec<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_paths: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min_rate: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_rate: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    regularizer: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    utility: Option<Box<UtilityEntry>>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

impl NetworkFile {
    pub fn of(
        unit: &str,
        method: &MethodChoice,
        nodes: &[Node],
        links: &[Link],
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
            sources: sources.iter().map(SourceEntry::of).collect(),
            ..Self::default()
        }
    }

    pub fn of_network(network: &Network) -> Self {
        let sources: Vec<_> = network.sources.iter().map(|source| source.as_written()).collect();
        let Coupling { agents, constraints, edges } = &network.coupling;
        let file =
            Self::of(&network.unit, &network.method, &network.nodes, &network.links, &sources);
        Self {
            links: file.links.filter(|links| !links.is_empty() || agents.is_empty()),
            agents: agents.iter().map(AgentEntry::of).collect(),
            constraints: constraints.iter().map(ConstraintEntry::of).collect(),
            edges: edges.iter().map(|(a, b)| vec![a.to_string(), b.to_string()]).collect(),
            ..file
        }
    }

    /// With rates such as 10000000000 written as "10G".
    pub fn into_toml(mut self) -> String {
        let capacities = self.links.iter_mut().flatten().map(|link| &mut link.capacity);
        let bounds = self.sources.iter_mut().flat_map(|s| [&mut s.min_rate, &mut s.max_rate]);
        for rate in capacities.chain(bounds).flatten() {
            if let Quantity::Number(number) = *rate {
                *rate = Quantity::short(number, self.unit.as_deref().unwrap_or(DEFAULT_UNIT));
            }
        }
        toml::to_string(&self).expect("a network has only what TOML can hold")
    }

    pub fn read(self) -> Result<Network, Invalid> {
        const KEYS: &[&str] = &[
            "unit",
            "algorithm",
            "tolerance",
            "parameters",
            "nodes",
            "links",
            "sources",
            "agents",
            "constraints",
            "edges",
        ];
        refuse_unknown(&self.unknown, KEYS)?;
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
        let sources = read_each(self.sources, "sources", |source| source.read(&unit))?;
        let nodes = read_each(&self.nodes, "nodes", NodeEntry::read)?;
        let network = Network::new(unit, method, links, sources)?.with_nodes(nodes)?;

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

impl NodeEntry {
    pub fn of(node: &Node) -> Self {
        let (label, (x, y)) = (node.label.as_ref().map(Id::to_string), node.position.unzip());
        Self { id: Some(node.id.to_string()), label, x, y, unknown: Unknown::new() }
    }

    pub fn read(&self) -> Result<Node, Invalid> {
        read_named(
            "node",
            &self.id,
            refuse_unknown(&self.unknown, &["id", "label", "x", "y"]),
            |id| Node::parse(&id, self.label.as_deref(), self.x, self.y),
        )
    }
}

impl LinkEntry {
    pub fn of(link: &Link) -> Self {
        Self {
            id: Some(link.id.to_string()),
            capacity: Some(Quantity::Number(link.capacity)),
            from: link.ends.as_ref().map(|(from, _)| from.to_string()),
            to: link.ends.as_ref().map(|(_, to)| to.to_string()),
            congestion_cost: Some(link.congestion_cost).filter(|&cost| cost != 0.0),
            equality: link.equality.then_some(true),
            unknown: Unknown::new(),
        }
    }

    pub fn read(&self, unit: &str) -> Result<Link, Invalid> {
        const KEYS: &[&str] = &["id", "capacity", "from", "to", "congestion_cost", "equality"];
        read_named("link", &self.id, refuse_unknown(&self.unknown, KEYS), |id| {
            Ok(Link {
                id,
                capacity: required(&self.capacity, "capacity")?.in_unit(unit).within("capacity")?,
                ends: Link::parse_ends(self.from.as_deref(), self.to.as_deref())?,
                congestion_cost: self.congestion_cost.unwrap_or(0.0),
                equality: self.equality.unwrap_or(false),
            })
        })
    }
}

impl SourceEntry {
    pub fn of(source: &Source) -> Self {
        let (ends, utility) = (source.ends.as_ref(), &source.utility);
        Self {
            id: Some(source.id.to_string()),
            paths: source
                .paths
                .iter()
                .map(|path| path.iter().map(Id::to_string).collect())
                .collect(),
            from: ends.map(|ends| ends.from.to_string()),
            to: ends.map(|ends| ends.to.to_string()),
            max_paths: ends.map(|ends| ends.max_paths as u32).filter(|&count| count > 1),
            min_rate: (source.min_rate > 0.0).then_some(Quantity::Number(source.min_rate)),
            max_rate: source.max_rate.map(Quantity::Number),
            step: source.step,
            regularizer: source.regularizer,
            utility: (*utility != Utility::default()).then(|| UtilityEntry::of(utility).into()),
            unknown: Unknown::new(),
        }
    }

    pub fn read(&self, unit: &str) -> Result<Source, Invalid> {
        const KEYS: &[&str] = &[
            "id",
            "paths",
            "from",
            "to",
            "max_paths",
            "utility",
            "min_rate",
            "max_rate",
            "step",
            "regularizer",
        ];
        let rate =
            |rate: &Option<Quantity>| rate.as_ref().map(|rate| rate.in_unit(unit)).transpose();
        read_named("source", &self.id, refuse_unknown(&self.unknown, KEYS), |id| {
            let utility = self.utility.as_ref().map(|utility| utility.read(unit)).transpose();
            Ok(Source {
                id,
                paths: read_each(&self.paths, "paths", |path| Source::parse_path(path))?,
                ends: Ends::parse(self.from.as_deref(), self.to.as_deref(), self.max_paths)?,
                utility: utility.within("utility")?.unwrap_or_default(),
                min_rate: rate(&self.min_rate).within("min_rate")?.unwrap_or(0.0),
                max_rate: rate(&self.max_rate).within("max_rate")?,
                private: false,
                max_bid: None,
                step: self.step,
                regularizer: self.regularizer,
            })
        })
    }
}

/// Reads an entry, and names it in any error. A misspelt key comes first: it may be the id's.
pub(super) fn read_named<T>(
    kind: &str,
    id: &Option<String>,
    keys: Result<(), Invalid>,
    read: impl FnOnce(Id) -> Result<T, Invalid>,
) -> Result<T, Invalid> {
    match required(id, "id").and_then(|id| Id::new(id).within("id")) {
        Ok(id) => keys.and_then(|()| read(id.clone())).owned_by(kind, &id),
        Err(invalid) => keys.and(Err(invalid)),
    }
}

pub(super) fn required<'a, T>(value: &'a Option<T>, key: &str) -> Result<&'a T, Invalid> {
    value.as_ref().ok_or_else(|| Invalid::at(key, "is missing"))
}

pub(super) fn refuse_unknown(unknown: &Unknown, known: &[&str]) -> Result<(), Invalid> {
    let Some(key) = unknown.keys().next() else { return Ok(()) };
    let hint = match did_you_mean(key, known.iter().copied()) {
        hint if hint.is_empty() => format!("; the keys here are {}", known.join(", ")),
        hint => hint,
    };
    Err(Invalid::at(key, format!("unknown key{hint}")))
}
