//! A source's half of every method. The server runs it for declared sources, and the client for
//! private ones, whose utility the server never learns.

mod curve;
mod power;
mod respond;

pub(crate) use curve::{inverse_proximal, log_proximal};
pub(crate) use power::{LEAST_ALPHA, power, power_proximal, whole_power};
pub(crate) use respond::Step;

use crate::model::{Invalid, Source, Within, number};

/// The calculus of a concave utility `U`. Only the slope is required. The other methods default to a
/// bisection.
pub(crate) trait Curve {
    fn slope(&self, rate: f64) -> f64;

    /// The `x` that maximises `U(x) − price · x`. It may be negative or infinite: clamp it.
    fn demand_at(&self, price: f64) -> f64 {
        last_rate_where(|rate| self.slope(rate) > price)
    }

    /// The `x` that maximises `U(x) − (x − center)² / (2 · step)`. It may be negative: clamp it.
    fn proximal(&self, center: f64, step: f64) -> f64 {
        last_rate_where(|rate| step * self.slope(rate) > rate - center)
    }
}

fn last_rate_where(holds: impl Fn(f64) -> bool) -> f64 {
    const LEAST: f64 = 1e-30;
    if holds(LEAST) { last_where(LEAST, 4.0 * number::MAX_RATE, holds) } else { 0.0 }
}

/// The largest float between `low` and `high` for which `holds` is true. It bisects on the bits of a positive
/// float, which finds a number of any size in 64 steps.
pub(crate) fn last_where(low: f64, high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (low.to_bits(), high.to_bits());
    while high - low > 1 {
        let middle = low.midpoint(high);
        if holds(f64::from_bits(middle)) { low = middle } else { high = middle }
    }
    f64::from_bits(low)
}

/// How a source turns the prices of its paths into rates `x`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    /// Maximise `U(Σx) − Σ price · x`.
    BestResponse,
    /// Maximise `U(Σx) − Σ price · x − Σ (x − center)² / (2 · step)`.
    Proximal,
    /// As `Proximal`, but with `U` replaced by its tangent at `Σ center`. This is a projected gradient step.
    Gradient,
}

/// What a private source is asked.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Question {
    /// The utility that the server uses in place of the source's own takes this rate at this price. The
    /// source answers with a point on its true demand curve.
    Quote { rate: f64, price: f64 },
    /// A [`Step`] that owns its numbers.
    Step {
        rule: Rule,
        floor: f64,
        ceiling: f64,
        prices: Vec<f64>,
        centers: Vec<f64>,
        steps: Vec<f64>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Reply {
    /// A point on the source's demand curve.
    Demand {
        rate: f64,
        marginal: f64,
    },
    Rates(Vec<f64>),
}

impl Question {
    pub fn answer(&self, utility: &impl Curve) -> Reply {
        match self {
            // The answer is the point where the demand curve crosses the ray from the origin through the
            // quote. Unlike the rate wanted at the quoted price, it moves smoothly even for a linear utility.
            Self::Quote { rate, price } => {
                let crossing = utility.proximal(0.0, rate / price).max(0.0);
                Reply::Demand { rate: crossing, marginal: crossing * price / rate }
            }
            Self::Step { rule, floor, ceiling, prices, centers, steps } => {
                let mut rates = vec![0.0; prices.len()];
                Step { rule: *rule, floor: *floor, ceiling: *ceiling, prices, centers, steps }
                    .take(utility, &mut rates);
                Reply::Rates(rates)
            }
        }
    }

    /// Checks that a reply is of the kind and within the bounds that were asked for.
    pub fn admits(&self, reply: &Reply) -> Result<(), Invalid> {
        const ROUNDING: f64 = 1e-6;
        match (self, reply) {
            (Self::Quote { .. }, Reply::Demand { .. }) => Ok(()),
            (Self::Step { prices, .. }, Reply::Rates(rates)) if rates.len() != prices.len() => {
                let (given, asked) = (rates.len(), prices.len());
                Err(Invalid::at(
                    "rates",
                    format!("has {given} rates, and the question {asked} paths"),
                ))
            }
            (Self::Step { floor, ceiling, .. }, Reply::Rates(rates)) => {
                let (low, high) = (floor * (1.0 - ROUNDING), ceiling * (1.0 + ROUNDING));
                number::between(rates.iter().sum(), low, high).within("rates")
            }
            _ => Err(Invalid::new("is not of the kind that the question asks for")),
        }
    }
}

impl Reply {
    pub fn validate(&self) -> Result<(), Invalid> {
        match self {
            Self::Demand { rate, marginal } => {
                number::non_negative(*rate).within("rate")?;
                number::non_negative(*marginal).within("marginal_utility")
            }
            Self::Rates(rates) if rates.len() > Source::MAX_PATHS => {
                Err(Invalid::at("rates", "has more rates than a source can have paths"))
            }
            Self::Rates(rates) => {
                crate::model::read_each(rates, "rates", |&rate| number::non_negative(rate))
                    .map(drop)
            }
        }
    }
}
