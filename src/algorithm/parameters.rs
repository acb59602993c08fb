//! The settings that a method takes, read from text.

use std::collections::BTreeMap;

use crate::model::{Invalid, Within, did_you_mean, number};

#[derive(Debug)]
pub(super) enum Parameter {
    /// Above 0.
    Number(&'static str),
    /// One number, or `LOW..HIGH`.
    Range(&'static str),
    Count(&'static str),
    Word(&'static str, &'static [&'static str]),
}

#[derive(Clone, Copy, Debug)]
enum Value {
    Between(f64, f64),
    Word(&'static str),
}

const MAX_COUNT: u32 = 10_000;

#[derive(Clone, Debug, Default)]
pub(super) struct Parameters(BTreeMap<&'static str, Value>);

impl Parameters {
    pub fn read(
        method: &str,
        known: &[Parameter],
        given: &BTreeMap<String, String>,
    ) -> Result<Self, Invalid> {
        let read = |key: &str, text: &str| {
            let Some(parameter) = known.iter().find(|known| known.name() == key) else {
                let names: Vec<_> = known.iter().map(Parameter::name).collect();
                return Err(Invalid::new(match names.join(", ") {
                    all if all.is_empty() => format!("{method} has no parameters"),
                    all => format!("{method} takes only {all}{}", did_you_mean(key, names)),
                }));
            };
            Ok((parameter.name(), parameter.read(text)?))
        };
        given
            .iter()
            .map(|(key, text)| read(key, text).within(key))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn range(&self, name: &str) -> Option<(f64, f64)> {
        match self.0.get(name)? {
            &Value::Between(low, high) => Some((low, high)),
            Value::Word(_) => None,
        }
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.range(name).map(|(number, _)| number)
    }

    /// Whether any is given that has a unit.
    pub fn has_steps(&self) -> bool {
        self.0
            .iter()
            .any(|(name, value)| matches!(value, Value::Between(..)) && *name != "inner_steps")
    }

    pub fn is(&self, name: &str, word: &str) -> bool {
        matches!(self.0.get(name), Some(Value::Word(given)) if *given == word)
    }
}

impl Parameter {
    fn name(&self) -> &'static str {
        let (Self::Number(name) | Self::Range(name) | Self::Count(name) | Self::Word(name, _)) =
            self;
        name
    }

    fn read(&self, text: &str) -> Result<Value, Invalid> {
        let refuse = |wanted: &str| Invalid::new(format!("{text:?} is not {wanted}"));
        let positive = |text: &str| {
            let value = text.trim().parse().map_err(|_| refuse("a number"))?;
            number::positive(value).map(|()| value)
        };
        let (low, high) = match (self, text.split_once("..")) {
            (Self::Word(_, words), _) => {
                let word = words.iter().find(|word| **word == text);
                return word
                    .map(|word| Value::Word(word))
                    .ok_or_else(|| refuse(&words.join(" or ")));
            }
            (Self::Range(_), Some((low, high))) => (positive(low)?, positive(high)?),
            _ => (positive(text)?, positive(text)?),
        };
        if low > high {
            return Err(refuse("a range from low to high"));
        }
        if matches!(self, Self::Count(_)) && (low.fract() != 0.0 || low > MAX_COUNT.into()) {
            return Err(refuse(&format!("a whole number up to {MAX_COUNT}")));
        }
        Ok(Value::Between(low, high))
    }
}
