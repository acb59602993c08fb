//! Nodes, links, groups and sources as a network file has them. The database stores them in the same shape.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    hop::Hop,
    keys::{Unknown, read_named, refuse_unknown, required},
    quantity::Quantity,
    schedule::SpanEntry,
    utility::UtilityEntry,
};
use crate::model::{
    Ends, Group, Id, Invalid, Link, Node, Policy, Priority, Source, Uses, Utility, Within,
};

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
    pub(super) unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    congestion_cost: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    equality: Option<bool>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) schedule: Vec<SpanEntry>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a group, with `id`")]
pub(crate) struct GroupEntry {
    id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) max_rate: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    open: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_subgroups: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    priority: Option<i32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    paths: Vec<Vec<Hop>>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    uses: BTreeMap<String, Quantity>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) schedule: Vec<SpanEntry>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a source, with `id` and `paths`")]
pub(crate) struct SourceEntry {
    id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    priority: Option<i32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    paths: Vec<Vec<Hop>>,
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
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    uses: BTreeMap<String, Quantity>,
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
            unit: link.unit.as_ref().map(Id::to_string),
            from: link.ends.as_ref().map(|(from, _)| from.to_string()),
            to: link.ends.as_ref().map(|(_, to)| to.to_string()),
            congestion_cost: Some(link.congestion_cost).filter(|&cost| cost != 0.0),
            equality: link.equality.then_some(true),
            schedule: link.schedule.iter().map(SpanEntry::of).collect(),
            unknown: Unknown::new(),
        }
    }

    pub fn read(&self, unit: &str) -> Result<Link, Invalid> {
        const KEYS: &[&str] =
            &["id", "capacity", "unit", "from", "to", "congestion_cost", "equality", "schedule"];
        read_named("link", &self.id, refuse_unknown(&self.unknown, KEYS), |id| {
            let own_unit = self.unit.as_deref().map(Id::new).transpose().within("unit")?;
            let unit = own_unit.as_deref().unwrap_or(unit);
            Ok(Link {
                id,
                capacity: required(&self.capacity, "capacity")?.in_unit(unit).within("capacity")?,
                schedule: SpanEntry::read_all(&self.schedule, unit)?,
                unit: own_unit,
                ends: Link::parse_ends(self.from.as_deref(), self.to.as_deref())?,
                congestion_cost: self.congestion_cost.unwrap_or(0.0),
                equality: self.equality.unwrap_or(false),
            })
        })
    }
}

impl GroupEntry {
    pub fn of(group: &Group) -> Self {
        Self {
            id: Some(group.id.to_string()),
            weight: Some(group.weight).filter(|&weight| weight != 1.0),
            max_rate: group.max_rate.map(Quantity::Number),
            open: group.open.then_some(true),
            max_subgroups: group.max_subgroups,
            priority: group.priority.map(Priority::get),
            paths: Hop::write_all(&group.paths),
            uses: write_uses(&group.uses),
            schedule: group.schedule.iter().map(SpanEntry::of).collect(),
            unknown: Unknown::new(),
        }
    }

    pub fn read(&self, unit: &str) -> Result<Group, Invalid> {
        const KEYS: &[&str] = &[
            "id",
            "weight",
            "max_rate",
            "open",
            "max_subgroups",
            "priority",
            "paths",
            "uses",
            "schedule",
        ];
        read_named("group", &self.id, refuse_unknown(&self.unknown, KEYS), |id| {
            let max_rate = self.max_rate.as_ref().map(|rate| rate.in_unit(unit));
            Ok(Group {
                id,
                weight: self.weight.unwrap_or(1.0),
                max_rate: max_rate.transpose().within("max_rate")?,
                open: self.open.unwrap_or(false),
                max_subgroups: self.max_subgroups,
                priority: Priority::parse(self.priority)?,
                paths: Hop::read_all(&self.paths)?,
                uses: Uses::parse(&read_amounts(&self.uses)?).within("uses")?,
                schedule: SpanEntry::read_all(&self.schedule, unit)?,
            })
        })
    }
}

fn write_uses(uses: &Uses) -> BTreeMap<String, Quantity> {
    uses.iter().map(|(link, amount)| (link.to_string(), Quantity::Number(amount))).collect()
}

/// A use is a pure number, which may have a prefix, as in "4k".
fn read_amounts(uses: &BTreeMap<String, Quantity>) -> Result<BTreeMap<String, f64>, Invalid> {
    let read = |(link, amount): (&String, &Quantity)| {
        Ok((link.clone(), amount.in_unit("").within(link).within("uses")?))
    };
    uses.iter().map(read).collect()
}

impl SourceEntry {
    pub fn of(source: &Source) -> Self {
        let (ends, utility) = (source.ends.as_ref(), &source.utility);
        let policy = source.policy.as_deref();
        Self {
            id: Some(source.id.to_string()),
            group: source.group().map(|group| (**group).into()),
            priority: policy.and_then(|policy| policy.priority).map(Priority::get),
            uses: policy.map(|policy| write_uses(&policy.uses)).unwrap_or_default(),
            paths: Hop::write_all(&source.paths),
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
            "group",
            "priority",
            "uses",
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
                paths: Hop::read_all(&self.paths)?,
                ends: Ends::parse(self.from.as_deref(), self.to.as_deref(), self.max_paths)?,
                utility: utility.within("utility")?.unwrap_or_default(),
                min_rate: rate(&self.min_rate).within("min_rate")?.unwrap_or(0.0),
                max_rate: rate(&self.max_rate).within("max_rate")?,
                private: false,
                one_path: false,
                max_bid: None,
                step: self.step,
                regularizer: self.regularizer,
                policy: Policy::parse(
                    self.group.as_deref(),
                    self.priority,
                    &read_amounts(&self.uses)?,
                )?,
            })
        })
    }
}
