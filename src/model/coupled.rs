//! Agents and constraints: what a problem may have beyond sources and links.

use std::collections::{HashMap, HashSet};

use super::{Id, Invalid, Within, did_you_mean, number, read_each};

const MAX_DIMENSION: usize = 200;

/// `xᵀ·matrix·x + linear·x + constant`. An empty matrix or list stands for zeros.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "server", derive(serde::Deserialize, serde::Serialize))]
pub(crate) struct Quadratic {
    pub matrix: Vec<Vec<f64>>,
    pub linear: Vec<f64>,
    pub constant: f64,
}

/// A party that chooses a vector of numbers, and pays a convex cost for its choice.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Agent {
    pub id: Id,
    pub dimension: usize,
    pub cost: Quadratic,
    pub penalty: Penalty,
}

/// The nonsmooth part of a cost: `l1 · ‖x‖₁`, with `x` confined to a box and a ball. If `lower` or
/// `upper` is empty, the box is open on that side.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "server", derive(serde::Deserialize, serde::Serialize))]
pub(crate) struct Penalty {
    pub l1: f64,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The ball's center and its radius.
    pub ball: Option<(Vec<f64>, f64)>,
}

/// A sum of terms that is at most, or exactly, a bound.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Constraint {
    pub id: Id,
    /// Each is a function of one agent's vector, or of one source's path rates.
    pub terms: Vec<(Id, Quadratic)>,
    pub bound: f64,
    pub equality: bool,
    pub keeper: Keeper,
}

/// Which agents keep track of a constraint's sum, when agents talk only to their neighbours.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Keeper {
    /// Every agent keeps the constraint if more than half of them have a term in it. Otherwise the
    /// first agent with a term does.
    Automatic,
    Everyone,
    Owner(Id),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Coupling {
    pub agents: Vec<Agent>,
    pub constraints: Vec<Constraint>,
    /// The pairs of agents that may talk to each other. If there are none, the method chooses them.
    pub edges: Vec<(Id, Id)>,
}

fn check_list(values: &[f64], dimension: usize) -> Result<(), Invalid> {
    if values.len() != dimension {
        return Err(Invalid::new(format!(
            "has {} entries, and the dimension is {dimension}",
            values.len()
        )));
    }
    values.iter().enumerate().try_for_each(|(index, value)| number::signed(*value).item(index))
}

fn check_optional_list(values: &[f64], dimension: usize) -> Result<(), Invalid> {
    if values.is_empty() { Ok(()) } else { check_list(values, dimension) }
}

impl Quadratic {
    pub fn validate(&self, dimension: usize) -> Result<(), Invalid> {
        check_optional_list(&self.linear, dimension).within("linear")?;
        number::signed(self.constant).within("constant")?;
        if ![0, dimension].contains(&self.matrix.len()) {
            let rows = self.matrix.len();
            return Err(Invalid::at(
                "quadratic",
                format!("has {rows} rows, and the dimension is {dimension}"),
            ));
        }
        read_each(&self.matrix, "quadratic", |row| check_list(row, dimension))?;
        if !self.is_convex() {
            return Err(Invalid::at(
                "quadratic",
                "is not convex: the matrix has a negative eigenvalue",
            ));
        }
        Ok(())
    }

    /// Whether the function is convex. The test is that the symmetric part of the matrix has a
    /// Cholesky factor, once a little is added to its diagonal to allow for rounding.
    fn is_convex(&self) -> bool {
        let (matrix, size) = (&self.matrix, self.matrix.len());
        let rounding = 1e-10
            * matrix.iter().flatten().fold(f64::MIN_POSITIVE, |most, entry| entry.abs().max(most));
        let mut factor = vec![vec![0.0; size]; size];
        for row in 0..size {
            for column in 0..=row {
                let known: f64 = (0..column).map(|k| factor[row][k] * factor[column][k]).sum();
                let rest = matrix[row][column].midpoint(matrix[column][row]) - known;
                factor[row][column] = if row == column {
                    (rest + rounding).sqrt()
                } else {
                    rest / factor[column][column]
                };
            }
        }
        factor.iter().flatten().all(|entry| entry.is_finite())
    }
}

impl Penalty {
    pub fn validate(&self, dimension: usize) -> Result<(), Invalid> {
        number::coefficient(self.l1).within("l1").within("cost")?;
        check_optional_list(&self.lower, dimension).within("lower")?;
        check_optional_list(&self.upper, dimension).within("upper")?;
        if let Some(index) = self.lower.iter().zip(&self.upper).position(|(low, high)| low > high) {
            return Err(Invalid::new("is above `upper`")).item(index).within("lower");
        }
        let Some((center, radius)) = &self.ball else { return Ok(()) };
        check_list(center, dimension)
            .within("center")
            .and(number::positive(*radius).within("radius"))
            .within("ball")?;
        let outside = center
            .iter()
            .enumerate()
            .map(|(index, &value)| (value - self.clip(index, value)).powi(2));
        if outside.sum::<f64>() > radius * radius {
            return Err(Invalid::at("ball", "has no point within `lower` and `upper`"));
        }
        Ok(())
    }

    pub fn clip(&self, index: usize, value: f64) -> f64 {
        let value = self.lower.get(index).map_or(value, |&low| value.max(low));
        self.upper.get(index).map_or(value, |&high| value.min(high))
    }
}

impl Coupling {
    /// `sources` gives each source's id and number of paths.
    pub fn validate<'a>(
        &'a self,
        sources: impl Iterator<Item = (&'a Id, usize)>,
    ) -> Result<(), Invalid> {
        if self.agents.is_empty() && self.constraints.is_empty() {
            return Ok(());
        }
        let mut dimensions: HashMap<_, _> = sources.collect();
        read_each(&self.agents, "agents", |agent| {
            let is_new = dimensions.insert(&agent.id, agent.dimension).is_none();
            agent.validate(is_new).owned_by("agent", &agent.id)
        })?;
        let mut seen = HashSet::new();
        read_each(&self.constraints, "constraints", |constraint| {
            constraint
                .validate(seen.insert(&constraint.id), &dimensions)
                .owned_by("constraint", &constraint.id)
        })
        .map(drop)
    }
}

impl Agent {
    fn validate(&self, is_new: bool) -> Result<(), Invalid> {
        if !is_new {
            return Err(Invalid::at("id", "is a duplicate: an agent or a source has the same id"));
        }
        if !(1..=MAX_DIMENSION).contains(&self.dimension) {
            return Err(Invalid::at("dimension", format!("must be between 1 and {MAX_DIMENSION}")));
        }
        self.cost.validate(self.dimension).within("cost")?;
        self.penalty.validate(self.dimension)
    }
}

impl Constraint {
    fn validate(&self, is_new: bool, dimensions: &HashMap<&Id, usize>) -> Result<(), Invalid> {
        let dimension_of = |id: &Id, key: &str| {
            dimensions.get(id).copied().ok_or_else(|| {
                let hint = did_you_mean(id, dimensions.keys().map(|known| &***known));
                Invalid::at(key, format!("there is no agent or source {id:?}{hint}"))
            })
        };
        if !is_new {
            return Err(Invalid::at("id", "is a duplicate"));
        }
        if self.terms.is_empty() {
            return Err(Invalid::at("terms", "needs at least one term"));
        }
        number::signed(self.bound).within(if self.equality { "equals" } else { "at_most" })?;
        if let Keeper::Owner(owner) = &self.keeper {
            dimension_of(owner, "owner")?;
        }
        let mut seen = HashSet::new();
        read_each(&self.terms, "terms", |(id, term)| {
            term.validate(dimension_of(id, "agent")?)?;
            if !seen.insert(id) {
                Err(Invalid::at("agent", format!("{id:?} already has a term here")))
            } else if self.equality && !term.matrix.is_empty() {
                Err(Invalid::at(
                    "quadratic",
                    "an equality must be linear, or the problem is not convex",
                ))
            } else {
                Ok(())
            }
        })
        .map(drop)
    }
}
