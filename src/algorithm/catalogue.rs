//! The list of methods, and the check of a user's choice against it.

use std::collections::BTreeMap;

use super::{Method, Point, Problem, dual_subgradient, scaled, virtual_queue};
use crate::model::{Invalid, MethodChoice, Within, did_you_mean, number};

static METHODS: &[Entry] = &[scaled::ENTRY, dual_subgradient::ENTRY, virtual_queue::ENTRY];

#[derive(Debug)]
pub(super) struct Entry {
    pub name: &'static str,
    /// Each is a positive number.
    pub parameters: &'static [&'static str],
    pub start: fn(&Problem, Point, &Parameters) -> Box<dyn Method>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Parameters(BTreeMap<&'static str, f64>);

impl Parameters {
    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name).copied()
    }
}

/// A method that exists, with settings that it accepts.
#[derive(Clone, Debug)]
pub(crate) struct Algorithm {
    entry: &'static Entry,
    parameters: Parameters,
    choice: MethodChoice,
}

impl Default for Algorithm {
    fn default() -> Self {
        Self {
            entry: &scaled::ENTRY,
            parameters: Parameters::default(),
            choice: MethodChoice::default(),
        }
    }
}

impl Algorithm {
    pub fn names() -> impl Iterator<Item = &'static str> {
        METHODS.iter().map(|entry| entry.name)
    }

    pub fn new(choice: &MethodChoice) -> Result<Self, Invalid> {
        number::between(choice.tolerance, 1e-14, 1.0).within("tolerance")?;
        let Some(entry) = METHODS.iter().find(|entry| entry.name == choice.algorithm) else {
            let (name, all) = (&choice.algorithm, Self::names().collect::<Vec<_>>().join(", "));
            let hint = did_you_mean(name, Self::names());
            return Err(Invalid::at("algorithm", format!("{name:?} is not one of {all}{hint}")));
        };
        let parameters = (choice.parameters.iter())
            .map(|(key, value)| entry.parse(key, value).within(key).within("parameters"))
            .collect::<Result<_, _>>()?;
        Ok(Self { entry, parameters: Parameters(parameters), choice: choice.clone() })
    }

    pub fn choice(&self) -> &MethodChoice {
        &self.choice
    }

    pub(super) fn start(&self, problem: &Problem, start: Point) -> Box<dyn Method> {
        (self.entry.start)(problem, start, &self.parameters)
    }
}

impl Entry {
    fn parse(&self, key: &str, value: &str) -> Result<(&'static str, f64), Invalid> {
        let Some(known) = self.parameters.iter().find(|known| **known == key) else {
            let hint = did_you_mean(key, self.parameters.iter().copied());
            return Err(Invalid::new(match self.parameters {
                [] => format!("{} has no parameters", self.name),
                all => format!("{} takes only {}{hint}", self.name, all.join(", ")),
            }));
        };
        let value =
            value.parse().map_err(|_| Invalid::new(format!("{value:?} is not a number")))?;
        number::positive(value)?;
        Ok((known, value))
    }
}
