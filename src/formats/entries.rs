//! Nodes, links and sources as a network file has them. The database stores them in the same shape.

use serde::{Deserialize, Serialize};

use super::{
    keys::{Unknown, read_named, refuse_unknown, required},
    quantity::Quantity,
    utility::UtilityEntry,
};
use crate::model::{Ends, Id, Invalid, Link, Node, Source, Utility, Within, read_each};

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
    pub(super) capacity: Option<Quantity>,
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
    pub(super) min_rate: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) max_rate: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    regularizer: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    utility: Option<Box<UtilityEntry>>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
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
