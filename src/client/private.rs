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

/// A concave utility, given by its slope. Any closure from `f64` to `f64` implements it.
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
pub(super) struct CustomUtility(pub Arc<dyn MarginalUtility>);

impl fmt::Debug for CustomUtility {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Custom")
    }
}

#[derive(Debug)]
pub(super) enum PrivateUtility {
    Known(Utility),
    Custom(CustomUtility),
}

/// A user's function, watched for a result that is not a number.
struct Checked<'a> {
    utility: &'a dyn MarginalUtility,
    /// The last rate at which it gave NaN.
    nan_at: Cell<Option<f64>>,
}

impl Curve for Checked<'_> {
    fn slope(&self, rate: f64) -> f64 {
        let slope = self.utility.marginal(rate);
        if slope.is_nan() {
            self.nan_at.set(Some(rate));
        }
        slope
    }
}

impl PrivateUtility {
    /// Answers the server's question. A panic or a NaN in the user's function becomes an error, so that
    /// it ends this lease and none of the client's others.
    pub fn answer(&self, question: &Question) -> Result<Reply, Error> {
        let checked = match self {
            Self::Known(utility) => return Ok(question.answer(utility)),
            Self::Custom(CustomUtility(utility)) => {
                Checked { utility: &**utility, nan_at: Cell::new(None) }
            }
        };
        let fault = match (
            catch_unwind(AssertUnwindSafe(|| question.answer(&checked))),
            checked.nan_at.get(),
        ) {
            (Ok(reply), None) => return Ok(reply),
            (Ok(_), Some(rate)) => format!("is NaN at the rate {rate:e}"),
            (Err(_), _) => "panicked".into(),
        };
        Err(Error::new(ErrorKind::Invalid, format!("the marginal utility {fault}")))
    }
}
