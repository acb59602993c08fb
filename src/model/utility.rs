//! Utilities: what a rate is worth to a source.

use std::sync::Arc;

use super::{Invalid, Within, number};

/// What a total rate `x` is worth to a source. Every utility is concave.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Utility {
    /// `weight · ln(x + offset)`. Sources on one link share it in proportion to their weights.
    #[non_exhaustive]
    Log {
        /// 0 or more. At 0, the source wants nothing above its floor.
        weight: f64,
        /// A rate, 0 or more.
        offset: f64,
    },
    /// `weight · x^(1 − alpha) / (1 − alpha)`. A larger `alpha` shares more equally.
    #[non_exhaustive]
    AlphaFair {
        /// 0 or more. At 0, the source wants nothing above its floor.
        weight: f64,
        /// From 0, which is linear, through 1, which is logarithmic, to 10.
        alpha: f64,
    },
    /// `weight · x`. The source takes all it can while the price is below `weight`.
    #[non_exhaustive]
    Linear {
        /// 0 or more. At 0, the source wants nothing above its floor.
        weight: f64,
    },
    /// Straight segments through `points`. The source wants nothing beyond the last one.
    #[non_exhaustive]
    PiecewiseLinear {
        /// At least two `[rate, utility]` pairs, with rising rates and slopes that never rise.
        points: Arc<[[f64; 2]]>,
    },
    /// `linear · x − quadratic · x²`.
    #[non_exhaustive]
    Quadratic {
        /// The slope at rate 0, of either sign.
        linear: f64,
        /// 0 or more.
        quadratic: f64,
    },
}

/// Beyond this, powers of ordinary rates leave the range of `f64`.
const MAX_ALPHA: f64 = 10.0;
const MAX_POINTS: usize = 1024;

impl Default for Utility {
    fn default() -> Self {
        Self::log(1.0)
    }
}

impl Utility {
    /// `weight · ln(x)`: proportional fairness.
    pub fn log(weight: f64) -> Self {
        Self::Log { weight, offset: 0.0 }
    }

    /// `weight · ln(x + offset)`, which a high price can drive to a rate of 0.
    pub fn log_with_offset(weight: f64, offset: f64) -> Self {
        Self::Log { weight, offset }
    }

    /// `weight · x^(1 − alpha) / (1 − alpha)`.
    pub fn alpha_fair(weight: f64, alpha: f64) -> Self {
        Self::AlphaFair { weight, alpha }
    }

    /// `weight · x`.
    pub fn linear(weight: f64) -> Self {
        Self::Linear { weight }
    }

    /// Straight segments through `[rate, utility]` points.
    pub fn piecewise_linear(points: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self::PiecewiseLinear { points: points.into_iter().collect() }
    }

    /// `linear · x − quadratic · x²`.
    pub fn quadratic(linear: f64, quadratic: f64) -> Self {
        Self::Quadratic { linear, quadratic }
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        match *self {
            Self::Log { weight, offset } => {
                number::coefficient(weight).within("weight")?;
                number::rate(offset).within("offset")
            }
            Self::AlphaFair { weight, alpha } => {
                number::coefficient(weight).within("weight")?;
                number::between(alpha, 0.0, MAX_ALPHA).within("alpha")
            }
            Self::Linear { weight } => number::coefficient(weight).within("weight"),
            Self::PiecewiseLinear { ref points } => validate_points(points).within("points"),
            Self::Quadratic { linear, quadratic } => {
                number::coefficient(linear.abs()).within("linear")?;
                if quadratic < 0.0 {
                    let reason = "must not be negative, or the utility is not concave";
                    return Err(Invalid::at("quadratic", reason));
                }
                number::coefficient(quadratic).within("quadratic")
            }
        }
    }
}

fn validate_points(points: &[[f64; 2]]) -> Result<(), Invalid> {
    if !(2..=MAX_POINTS).contains(&points.len()) {
        let count = points.len();
        return Err(Invalid::new(format!("needs 2 to {MAX_POINTS} points, and has {count}")));
    }
    for (index, &[rate, utility]) in points.iter().enumerate() {
        number::rate(rate).item(0).item(index)?;
        number::coefficient(utility.abs()).item(1).item(index)?;
    }
    let mut before = f64::INFINITY;
    for (index, (&[x0, u0], &[x1, u1])) in points.iter().zip(&points[1..]).enumerate() {
        let refuse = |reason: String| Err(Invalid::new(reason)).item(index + 1);
        if x1 <= x0 {
            return refuse(format!("rates must rise, and {x1:?} follows {x0:?}"));
        }
        let slope = (u1 - u0) / (x1 - x0);
        // Points typed on one straight line can bend upwards in the last digits.
        if slope > before + 1e-9 * before.abs() {
            return refuse(format!(
                "the utility is not concave: its slope rises from {before:?} to {slope:?}"
            ));
        }
        before = slope;
    }
    if points.iter().all(|point| point[1] == points[0][1]) {
        return Err(Invalid::new("the utility is the same at every rate"));
    }
    Ok(())
}
