//! Converts links, groups, sources and methods to and from protobuf.
//!
//! Reading a message checks only its ids and its shape. The model's own `validate` checks the values.

use super::{
    pb::{self, utility},
    schedule::{read_schedule, write_schedule},
    texts,
};
use crate::model::{
    Ends, Group, Id, Invalid, Link, MethodChoice, Node, Path, Policy, Priority, Source, Uses,
    Utility, Within, read_each,
};

impl From<&Link> for pb::Link {
    fn from(link: &Link) -> Self {
        Self {
            id: link.id.to_string(),
            capacity: link.capacity,
            unit: link.unit.as_ref().map(Id::to_string),
            from_node: link.ends.as_ref().map(|(from, _)| from.to_string()),
            to_node: link.ends.as_ref().map(|(_, to)| to.to_string()),
            congestion_cost: link.congestion_cost,
            schedule: write_schedule(&link.schedule),
        }
    }
}

impl pb::Link {
    pub(crate) fn read(&self) -> Result<Link, Invalid> {
        let id = Id::new(&self.id).within("id")?;
        let ends = Link::parse_ends(self.from_node.as_deref(), self.to_node.as_deref())
            .owned_by("link", &id)?;
        let unit = self.unit.as_deref().map(Id::new).transpose().within("unit");
        Ok(Link {
            unit: unit.owned_by("link", &id)?,
            schedule: read_schedule(&self.schedule).owned_by("link", &id)?,
            id,
            capacity: self.capacity,
            ends,
            congestion_cost: self.congestion_cost,
            equality: false,
        })
    }
}

impl From<&Node> for pb::Node {
    fn from(node: &Node) -> Self {
        let (x, y) = node.position.unzip();
        Self { id: node.id.to_string(), label: node.label.as_ref().map(Id::to_string), x, y }
    }
}

impl pb::Node {
    pub(crate) fn read(&self) -> Result<Node, Invalid> {
        Node::parse(&self.id, self.label.as_deref(), self.x, self.y)
    }
}

fn write_paths(paths: &[Path]) -> Vec<pb::Path> {
    paths.iter().map(|path| pb::Path { links: texts(path) }).collect()
}

fn read_paths(paths: &[pb::Path]) -> Result<Vec<Path>, Invalid> {
    read_each(paths, "paths", |path| Source::parse_path(&path.links))
}

impl From<&Group> for pb::Group {
    fn from(group: &Group) -> Self {
        Self {
            id: group.id.to_string(),
            weight: Some(group.weight),
            max_rate: group.max_rate,
            open: group.open,
            max_subgroups: group.max_subgroups,
            priority: group.priority.map(Priority::get),
            paths: write_paths(&group.paths),
            uses: group.uses.to_map(),
            schedule: write_schedule(&group.schedule),
        }
    }
}

impl pb::Group {
    pub(crate) fn read(&self) -> Result<Group, Invalid> {
        let id = Id::new(&self.id).within("id")?;
        Ok(Group {
            weight: self.weight.unwrap_or(1.0),
            max_rate: self.max_rate,
            open: self.open,
            max_subgroups: self.max_subgroups,
            priority: Priority::parse(self.priority).owned_by("group", &id)?,
            paths: read_paths(&self.paths).owned_by("group", &id)?,
            uses: Uses::parse(&self.uses).within("uses").owned_by("group", &id)?,
            schedule: read_schedule(&self.schedule).owned_by("group", &id)?,
            id,
        })
    }
}

impl From<&Source> for pb::Source {
    fn from(source: &Source) -> Self {
        let (ends, policy) = (source.ends.as_ref(), source.policy.as_deref());
        Self {
            id: source.id.to_string(),
            paths: write_paths(&source.paths),
            group: source.group().map(Id::to_string),
            priority: policy.and_then(|policy| policy.priority).map(Priority::get),
            uses: policy.map(|policy| policy.uses.to_map()).unwrap_or_default(),
            from_node: ends.map(|ends| ends.from.to_string()),
            to_node: ends.map(|ends| ends.to.to_string()),
            max_paths: ends.map(|ends| ends.max_paths as u32),
            utility: (!source.private).then(|| (&source.utility).into()),
            private: source.private,
            one_path: source.one_path,
            step: source.step,
            regularizer: source.regularizer,
            min_rate: source.min_rate,
            max_rate: source.max_rate,
        }
    }
}

impl pb::Source {
    pub(crate) fn read(&self) -> Result<Source, Invalid> {
        let id = Id::new(&self.id).within("id")?;
        let paths = read_paths(&self.paths);
        let policy = Policy::parse(self.group.as_deref(), self.priority, &self.uses);
        let ends = Ends::parse(self.from_node.as_deref(), self.to_node.as_deref(), self.max_paths);
        let utility = self.utility.as_ref().map(pb::Utility::read).transpose().within("utility");
        if self.private && self.utility.is_some() {
            let invalid = Invalid::at("utility", "must not be given for a private source");
            return Err(invalid).owned_by("source", &id);
        }
        Ok(Source {
            private: self.private,
            one_path: self.one_path,
            max_bid: None,
            step: self.step,
            regularizer: self.regularizer,
            paths: paths.owned_by("source", &id)?,
            ends: ends.owned_by("source", &id)?,
            utility: utility.owned_by("source", &id)?.unwrap_or_default(),
            policy: policy.owned_by("source", &id)?,
            min_rate: self.min_rate,
            max_rate: self.max_rate,
            id,
        })
    }
}

impl From<&Utility> for pb::Utility {
    fn from(utility: &Utility) -> Self {
        use utility::Kind;
        let kind = match *utility {
            Utility::Log { weight, offset } => {
                Kind::Log(utility::Log { weight: Some(weight), offset })
            }
            Utility::AlphaFair { weight, alpha } => {
                Kind::AlphaFair(utility::AlphaFair { weight: Some(weight), alpha })
            }
            Utility::Linear { weight } => Kind::Linear(utility::Linear { weight: Some(weight) }),
            Utility::PiecewiseLinear { ref points } => {
                let point = |&[rate, utility]: &[f64; 2]| utility::piecewise_linear::Point {
                    rate,
                    utility,
                };
                Kind::PiecewiseLinear(utility::PiecewiseLinear {
                    points: points.iter().map(point).collect(),
                })
            }
            Utility::Quadratic { linear, quadratic } => {
                Kind::Quadratic(utility::Quadratic { linear, quadratic })
            }
        };
        Self { kind: Some(kind) }
    }
}

impl pb::Utility {
    fn read(&self) -> Result<Utility, Invalid> {
        use utility::Kind;
        let or_one = |weight: Option<f64>| weight.unwrap_or(1.0);
        Ok(
            match self.kind.as_ref().ok_or_else(|| Invalid::at("kind", "is missing or unknown"))? {
                Kind::Log(u) => Utility::Log { weight: or_one(u.weight), offset: u.offset },
                Kind::AlphaFair(u) => {
                    Utility::AlphaFair { weight: or_one(u.weight), alpha: u.alpha }
                }
                Kind::Linear(u) => Utility::Linear { weight: or_one(u.weight) },
                Kind::PiecewiseLinear(u) => Utility::PiecewiseLinear {
                    points: u.points.iter().map(|point| [point.rate, point.utility]).collect(),
                },
                Kind::Quadratic(u) => {
                    Utility::Quadratic { linear: u.linear, quadratic: u.quadratic }
                }
            },
        )
    }
}

impl From<MethodChoice> for pb::Method {
    fn from(MethodChoice { algorithm, parameters, tolerance }: MethodChoice) -> Self {
        Self { algorithm, parameters, tolerance: Some(tolerance) }
    }
}

impl From<pb::Method> for MethodChoice {
    fn from(pb::Method { algorithm, parameters, tolerance }: pb::Method) -> Self {
        let default = Self::default();
        Self {
            algorithm: if algorithm.is_empty() { default.algorithm } else { algorithm },
            parameters,
            tolerance: tolerance.unwrap_or(default.tolerance),
        }
    }
}
