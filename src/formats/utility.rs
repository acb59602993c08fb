//! A utility as a table in a file, or as one word on the command line.

use serde::{Deserialize, Serialize};

use super::{
    keys::{Unknown, refuse_unknown, required},
    quantity::Quantity,
};
use crate::model::{Invalid, Utility, Within, did_you_mean, read_each};

const KINDS: &[(&str, &[&str])] = &[
    ("log", &["weight", "offset"]),
    ("alpha_fair", &["weight", "alpha"]),
    ("linear", &["weight"]),
    ("piecewise_linear", &["points"]),
    ("quadratic", &["linear", "quadratic"]),
];

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(expecting = "a table such as { kind = \"log\", weight = 2 }")]
pub(super) struct UtilityEntry {
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    offset: Option<Quantity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    alpha: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    points: Option<Vec<Vec<Quantity>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    linear: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    quadratic: Option<f64>,
    #[serde(flatten, skip_serializing)]
    unknown: Unknown,
}

impl UtilityEntry {
    pub fn of(utility: &Utility) -> Self {
        let kind = |kind: &str| Self { kind: Some(kind.into()), ..Self::default() };
        match *utility {
            Utility::Log { weight, offset } => {
                let offset = (offset != 0.0).then_some(Quantity::Number(offset));
                Self { weight: Some(weight), offset, ..kind("log") }
            }
            Utility::AlphaFair { weight, alpha } => {
                Self { weight: Some(weight), alpha: Some(alpha), ..kind("alpha_fair") }
            }
            Utility::Linear { weight } => Self { weight: Some(weight), ..kind("linear") },
            Utility::PiecewiseLinear { ref points } => {
                let points = points.iter().map(|point| point.map(Quantity::Number).into());
                Self { points: Some(points.collect()), ..kind("piecewise_linear") }
            }
            Utility::Quadratic { linear, quadratic } => {
                Self { linear: Some(linear), quadratic: Some(quadratic), ..kind("quadratic") }
            }
        }
    }

    pub fn read(&self, unit: &str) -> Result<Utility, Invalid> {
        let kind = self.kind.as_deref().unwrap_or("log");
        self.refuse_strays(kind)?;
        let weight = self.weight.unwrap_or(1.0);
        Ok(match kind {
            "alpha_fair" => Utility::AlphaFair { weight, alpha: *required(&self.alpha, "alpha")? },
            "linear" => Utility::Linear { weight },
            "piecewise_linear" => {
                let points = required(&self.points, "points")?;
                let points = read_each(points, "points", |point| read_point(point, unit))?;
                Utility::PiecewiseLinear { points: points.into() }
            }
            "quadratic" => Utility::Quadratic {
                linear: self.linear.unwrap_or(0.0),
                quadratic: *required(&self.quadratic, "quadratic")?,
            },
            _ => {
                let offset = self.offset.as_ref().map_or(Ok(0.0), |offset| offset.in_unit(unit));
                Utility::Log { weight, offset: offset.within("offset")? }
            }
        })
    }

    /// Refuses an unknown kind, and any key that the kind does not have.
    fn refuse_strays(&self, kind: &str) -> Result<(), Invalid> {
        let Some(&(_, keys)) = KINDS.iter().find(|(name, _)| *name == kind) else {
            let names: Vec<_> = KINDS.iter().map(|(name, _)| *name).collect();
            let (all, hint) = (names.join(", "), did_you_mean(kind, names));
            return Err(Invalid::at("kind", format!("{kind:?} is not one of {all}{hint}")));
        };
        if !self.unknown.is_empty() {
            return refuse_unknown(&self.unknown, &[&["kind"], keys].concat());
        }
        let given = [
            ("weight", self.weight.is_some()),
            ("offset", self.offset.is_some()),
            ("alpha", self.alpha.is_some()),
            ("points", self.points.is_some()),
            ("linear", self.linear.is_some()),
            ("quadratic", self.quadratic.is_some()),
        ];
        match given.into_iter().find(|(key, given)| *given && !keys.contains(key)) {
            Some((key, _)) => {
                Err(Invalid::at(key, format!("the kind {kind:?} takes only {}", keys.join(", "))))
            }
            None => Ok(()),
        }
    }
}

fn read_point(point: &[Quantity], unit: &str) -> Result<[f64; 2], Invalid> {
    match point {
        [rate, Quantity::Number(utility)] => Ok([rate.in_unit(unit).item(0)?, *utility]),
        _ => Err(Invalid::new("must be [rate, utility], and the utility a number")),
    }
}

/// Reads the name of a kind, or what would stand between the braces in a TOML file.
pub(crate) fn parse_utility(
    text: &str,
    weight: Option<f64>,
    unit: &str,
) -> Result<Utility, Invalid> {
    let mut entry = if text.contains('=') {
        let keys = text.trim().trim_start_matches('{').trim_end_matches('}');
        toml::de::ValueDeserializer::parse(&format!("{{{keys}}}"))
            .and_then(UtilityEntry::deserialize)
            .map_err(|error| Invalid::new(error.message()))?
    } else {
        UtilityEntry { kind: Some(text.into()), ..UtilityEntry::default() }
    };
    if weight.and(entry.weight).is_some() {
        return Err(Invalid::at("weight", "is also given by --weight"));
    }
    entry.weight = weight.or(entry.weight);
    entry.read(unit)
}
