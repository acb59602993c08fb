//! Agents and constraints in a network file.

use serde::{Deserialize, Serialize};

use super::keys::{Unknown, read_named, refuse_unknown, required};
use crate::model::{Agent, Constraint, Id, Invalid, Keeper, Penalty, Quadratic, Within, read_each};

/// A vector is written as a list. If its dimension is 1, it may be written as one number.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a number, or a list of numbers")]
enum Vector {
    One(f64),
    Many(Vec<f64>),
}

/// A matrix is written as a list of rows, or as one number for that multiple of the identity.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a number, or a list of rows of numbers")]
enum Matrix {
    Identity(f64),
    Rows(Vec<Vec<f64>>),
}

/// A quadratic function, which is either an agent's cost or one term of a constraint.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(expecting = "a table with `linear` or `quadratic`")]
struct FunctionEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    agent: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    quadratic: Option<Matrix>,
    #[serde(skip_serializing_if = "Option::is_none")]
    linear: Option<Vector>,
    #[serde(skip_serializing_if = "Option::is_none")]
    constant: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    l1: Option<f64>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, expecting = "a table with `center` and `radius`")]
struct BallEntry {
    center: Vector,
    radius: f64,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "an agent, with `id` and `cost`")]
pub(super) struct AgentEntry {
    id: Option<String>,
    dimension: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    lower: Option<Vector>,
    #[serde(skip_serializing_if = "Option::is_none")]
    upper: Option<Vector>,
    #[serde(default)]
    cost: FunctionEntry,
    #[serde(skip_serializing_if = "Option::is_none")]
    ball: Option<BallEntry>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(expecting = "a constraint, with `id` and `terms`")]
pub(super) struct ConstraintEntry {
    id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    equals: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    at_most: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dense: Option<bool>,
    #[serde(default)]
    terms: Vec<FunctionEntry>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

fn write_vector(values: &[f64]) -> Option<Vector> {
    (!values.is_empty()).then(|| Vector::Many(values.into()))
}

fn read_vector(vector: Option<&Vector>) -> Vec<f64> {
    match vector {
        None => Vec::new(),
        Some(Vector::One(value)) => vec![*value],
        Some(Vector::Many(values)) => values.clone(),
    }
}

fn identity(factor: f64, size: usize) -> Vec<Vec<f64>> {
    (0..size)
        .map(|row| (0..size).map(|column| if row == column { factor } else { 0.0 }).collect())
        .collect()
}

impl FunctionEntry {
    fn of(Quadratic { matrix, linear, constant }: &Quadratic) -> Self {
        let quadratic =
            matrix.first().map(|first| match *matrix == identity(first[0], matrix.len()) {
                true => Matrix::Identity(first[0]),
                false => Matrix::Rows(matrix.clone()),
            });
        Self {
            quadratic,
            linear: write_vector(linear),
            constant: Some(*constant).filter(|&c| c != 0.0),
            ..Self::default()
        }
    }

    /// Only a term may have the key `agent`, and only a cost may have `l1`. `own_key` says which of
    /// the two is allowed here.
    fn read(&self, dimension: usize, own_key: &str) -> Result<Quadratic, Invalid> {
        let mut unknown = self.unknown.clone();
        let others = [("agent", self.agent.is_some()), ("l1", self.l1.is_some())];
        let strays = others.into_iter().filter(|&(key, given)| given && key != own_key);
        unknown.extend(strays.map(|(key, _)| (key.into(), Default::default())));
        refuse_unknown(&unknown, &["quadratic", "linear", "constant", own_key])?;
        let matrix = match &self.quadratic {
            None => Vec::new(),
            // The cap only bounds memory. Validation refuses a dimension that is too large.
            Some(Matrix::Identity(factor)) => identity(*factor, dimension.min(1000)),
            Some(Matrix::Rows(rows)) => rows.clone(),
        };
        Ok(Quadratic {
            matrix,
            linear: read_vector(self.linear.as_ref()),
            constant: self.constant.unwrap_or(0.0),
        })
    }
}

impl AgentEntry {
    pub fn of(Agent { id, dimension, cost, penalty }: &Agent) -> Self {
        Self {
            id: Some(id.to_string()),
            dimension: Some(*dimension as u16),
            lower: write_vector(&penalty.lower),
            upper: write_vector(&penalty.upper),
            cost: FunctionEntry {
                l1: Some(penalty.l1).filter(|&l1| l1 != 0.0),
                ..FunctionEntry::of(cost)
            },
            ball: penalty
                .ball
                .clone()
                .map(|(center, radius)| BallEntry { center: Vector::Many(center), radius }),
            unknown: Unknown::new(),
        }
    }

    pub fn read(&self) -> Result<Agent, Invalid> {
        const KEYS: &[&str] = &["id", "dimension", "cost", "lower", "upper", "ball"];
        read_named("agent", &self.id, refuse_unknown(&self.unknown, KEYS), |id| {
            let dimension = self.dimension.unwrap_or(1).into();
            let penalty = Penalty {
                l1: self.cost.l1.unwrap_or(0.0),
                lower: read_vector(self.lower.as_ref()),
                upper: read_vector(self.upper.as_ref()),
                ball: self.ball.as_ref().map(|ball| (read_vector(Some(&ball.center)), ball.radius)),
            };
            Ok(Agent {
                id,
                dimension,
                cost: self.cost.read(dimension, "l1").within("cost")?,
                penalty,
            })
        })
    }
}

impl ConstraintEntry {
    pub fn of(constraint: &Constraint) -> Self {
        let term = |(id, term): &(Id, _)| FunctionEntry {
            agent: Some(id.to_string()),
            ..FunctionEntry::of(term)
        };
        Self {
            id: Some(constraint.id.to_string()),
            equals: constraint.equality.then_some(constraint.bound),
            at_most: (!constraint.equality).then_some(constraint.bound),
            owner: if let Keeper::Owner(owner) = &constraint.keeper {
                Some(owner.to_string())
            } else {
                None
            },
            dense: (constraint.keeper == Keeper::Everyone).then_some(true),
            terms: constraint.terms.iter().map(term).collect(),
            unknown: Unknown::new(),
        }
    }

    pub fn read(&self, dimension_of: impl Fn(&Id) -> usize) -> Result<Constraint, Invalid> {
        const KEYS: &[&str] = &["id", "terms", "equals", "at_most", "owner", "dense"];
        read_named("constraint", &self.id, refuse_unknown(&self.unknown, KEYS), |id| {
            let terms = read_each(&self.terms, "terms", |term| {
                let agent =
                    required(&term.agent, "agent").and_then(|id| Id::new(id).within("agent"));
                let function = term.read(agent.as_ref().map_or(1, &dimension_of), "agent")?;
                Ok((agent?, function))
            })?;
            let bound = self.equals.xor(self.at_most);
            let bound =
                bound.ok_or_else(|| Invalid::at("at_most", "give either this or `equals`"))?;
            let keeper = match (&self.owner, self.dense, terms.first()) {
                (Some(_), Some(true), _) => {
                    return Err(Invalid::at("owner", "a dense constraint has none"));
                }
                (Some(owner), ..) => Keeper::Owner(Id::new(owner).within("owner")?),
                (None, Some(true), _) => Keeper::Everyone,
                (None, Some(false), Some((first, _))) => Keeper::Owner(first.clone()),
                _ => Keeper::Automatic,
            };
            Ok(Constraint { id, terms, bound, equality: self.equals.is_some(), keeper })
        })
    }
}
