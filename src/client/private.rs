//! Utilities that stay in the client.

use std::{
    cell::Cell,
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use super::{Error, ErrorKind};
use crate::{
    model::Utility,
    step::{Curve, Question, Reply},
};

/// A concave utility, given by its slope. Closures from `f64` to `f64` are one.
pub trait MarginalUtility: Send + Sync + 'static {
    /// What one more unit of rate is worth at `rate`, which is above 0 and may be of any size.
    ///
    /// It must never rise as the rate does. It may be infinite, zero or negative, and may jump.
    /// It is called some hundred times for each answer, on the client's task, so it must be quick.
    fn marginal(&self, rate: f64) -> f64;
}

impl<F: Fn(f64) -> f64 + Send + Sync + 'static> MarginalUtility for F {
    fn marginal(&self, rate: f64) -> f64 {
        self(rate)
    }
}

#[derive(Clone)]
pub(super) struct Custom(pub Arc<dyn MarginalUtility>);

impl fmt::Debug for Custom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Custom")
    }
}

#[derive(Debug)]
pub(super) enum Secret {
    Known(Utility),
    Custom(Custom),
}

/// Notes the rate at which a user's function gave no number.
struct Checked<'a>(&'a dyn MarginalUtility, Cell<Option<f64>>);

impl Curve for Checked<'_> {
    fn slope(&self, rate: f64) -> f64 {
        let slope = self.0.marginal(rate);
        if slope.is_nan() {
            self.1.set(Some(rate));
        }
        slope
    }
}

impl Secret {
    /// A fault in one source's utility ends that lease, and no other of the client's.
    pub fn answer(&self, question: &Question) -> Result<Reply, Error> {
        let checked = match self {
            Self::Known(utility) => return Ok(question.answer(utility)),
            Self::Custom(Custom(utility)) => Checked(&**utility, Cell::new(None)),
        };
        let fault =
            match (catch_unwind(AssertUnwindSafe(|| question.answer(&checked))), checked.1.get()) {
                (Ok(reply), None) => return Ok(reply),
                (Ok(_), Some(rate)) => format!("is NaN at the rate {rate:e}"),
                (Err(_), _) => "panicked".into(),
            };
        Err(Error::new(ErrorKind::Invalid, format!("the marginal utility {fault}")))
    }
}
