//! The calculus of each utility: all that any method needs to know about one.

use super::Curve;
use crate::model::Utility::{self, AlphaFair, Linear, Log, PiecewiseLinear, Quadratic};

/// A utility whose slope is `weight · (rate + offset)^−alpha`.
pub(crate) struct PowerLaw {
    pub alpha: f64,
    pub offset: f64,
}

impl Utility {
    /// The same function in its simplest form: for example, `AlphaFair` with an alpha of 1 becomes `Log`. The
    /// other functions in this file expect utilities in this form.
    pub(crate) fn canonical(&self) -> Self {
        match *self {
            Log { weight: 0.0, .. } | AlphaFair { weight: 0.0, .. } => Linear { weight: 0.0 },
            AlphaFair { weight, alpha: 0.0 } | Quadratic { linear: weight, quadratic: 0.0 } => {
                Linear { weight }
            }
            AlphaFair { weight, alpha: 1.0 } => Self::log(weight),
            _ => self.clone(),
        }
    }

    /// A number for each kind of utility, to sort by.
    pub(crate) fn kind(&self) -> u8 {
        match self {
            Log { .. } => 0,
            AlphaFair { .. } => 1,
            Linear { .. } => 2,
            Quadratic { .. } => 3,
            PiecewiseLinear { .. } => 4,
        }
    }

    /// This utility multiplied by `factor`.
    pub(crate) fn times(&self, factor: f64) -> Self {
        match *self {
            Log { weight, offset } => Log { weight: factor * weight, offset },
            AlphaFair { weight, alpha } => AlphaFair { weight: factor * weight, alpha },
            Linear { weight } => Linear { weight: factor * weight },
            Quadratic { linear, quadratic } => {
                Quadratic { linear: factor * linear, quadratic: factor * quadratic }
            }
            PiecewiseLinear { ref points } => PiecewiseLinear {
                points: points.iter().map(|&[rate, value]| [rate, factor * value]).collect(),
            },
        }
    }

    #[inline(always)]
    pub(crate) fn value(&self, rate: f64) -> f64 {
        match *self {
            Log { weight, offset } => weight * (rate + offset).ln(),
            AlphaFair { weight, alpha } => weight * power(rate, 1.0 - alpha) / (1.0 - alpha),
            Linear { weight } => weight * rate,
            Quadratic { linear, quadratic } => (linear - quadratic * rate) * rate,
            PiecewiseLinear { ref points } => {
                let segment = Segment::containing(points, rate);
                let beyond = (rate - segment.end).max(0.0);
                segment.value_at_end + segment.slope * (rate - segment.end)
                    - segment.slope.max(0.0) * beyond
            }
        }
    }

    /// The size of the slope near `rate`. Where the slope itself may vanish, a tenth of its mean
    /// size stands in, so that the result can serve as a unit of price.
    #[inline(always)]
    pub(crate) fn steepness(&self, rate: f64) -> f64 {
        match *self {
            Log { weight, offset } => weight / (rate + offset),
            AlphaFair { weight, alpha } => weight * power(rate, -alpha),
            Linear { weight } => weight.abs(),
            Quadratic { linear, quadratic } => {
                let slope = (linear - 2.0 * quadratic * rate).abs();
                slope.max(0.05 * (linear.abs() + slope))
            }
            PiecewiseLinear { ref points } => {
                let rise: f64 = points.windows(2).map(|two| (two[1][1] - two[0][1]).abs()).sum();
                let mean = rise / (points[points.len() - 1][0] - points[0][0]);
                // Rates settle on corners, where rounding must not decide which slope counts.
                Segment::containing(points, rate * (1.0 - 1e-9)).slope.abs().max(0.1 * mean)
            }
        }
    }

    /// Whether the slope at 0 is finite, so that a high price can drive the rate to nothing.
    pub(crate) fn may_rest_at_zero(&self) -> bool {
        !matches!(self, Log { offset: 0.0, .. } | AlphaFair { .. })
    }

    pub(crate) fn is_strictly_concave(&self) -> bool {
        !matches!(self, Linear { .. } | PiecewiseLinear { .. })
    }

    /// The parameters of the slope, if it is `weight · (rate + offset)^−alpha` with `alpha` above 0.
    pub(crate) fn power_law(&self) -> Option<PowerLaw> {
        match *self {
            Log { offset, .. } => Some(PowerLaw { alpha: 1.0, offset }),
            AlphaFair { alpha, .. } => Some(PowerLaw { alpha, offset: 0.0 }),
            _ => None,
        }
    }

    /// The rates at which the slope jumps, in order.
    pub(crate) fn corners(&self) -> impl Iterator<Item = f64> {
        let points = if let PiecewiseLinear { points } = self { &points[1..] } else { &[] };
        points.iter().map(|&[rate, _]| rate)
    }

    /// `−U″(rate)`, which is 0 on a straight piece.
    pub(crate) fn curvature(&self, rate: f64) -> f64 {
        match *self {
            Log { weight, offset } => weight / (rate + offset).powi(2),
            AlphaFair { weight, alpha } => alpha * weight * rate.powf(-alpha - 1.0),
            Quadratic { quadratic, .. } => 2.0 * quadratic,
            Linear { .. } | PiecewiseLinear { .. } => 0.0,
        }
    }
}

impl Curve for Utility {
    fn slope(&self, rate: f64) -> f64 {
        match *self {
            Log { .. } | AlphaFair { .. } => self.steepness(rate),
            Linear { weight } => weight,
            Quadratic { linear, quadratic } => linear - 2.0 * quadratic * rate,
            PiecewiseLinear { ref points } => match Segment::containing(points, rate) {
                last if rate > last.end => last.slope.min(0.0),
                segment => segment.slope,
            },
        }
    }

    #[inline(always)]
    fn demand_at(&self, price: f64) -> f64 {
        match *self {
            Log { .. } | AlphaFair { .. } if price <= 0.0 => f64::INFINITY,
            Log { weight, offset } => weight / price - offset,
            AlphaFair { weight, alpha } => power(weight / price, 1.0 / alpha),
            Linear { weight } if weight > price => f64::INFINITY,
            Linear { .. } => 0.0,
            Quadratic { linear, quadratic } => (linear - price) / (2.0 * quadratic),
            PiecewiseLinear { ref points } => {
                Segment::all(points).take_while(|s| s.slope > price).last().map_or(0.0, |s| s.end)
            }
        }
    }

    #[inline(always)]
    fn proximal(&self, center: f64, step: f64) -> f64 {
        match *self {
            Log { weight, offset } => log_proximal(center + offset, step * weight) - offset,
            AlphaFair { weight, alpha: 2.0 } => inverse_proximal(center, step * weight),
            AlphaFair { weight, alpha } => alpha_fair_proximal(center, step * weight, alpha),
            Linear { weight } => center + step * weight,
            Quadratic { linear, quadratic } => {
                (center + step * linear) / (1.0 + 2.0 * step * quadratic)
            }
            PiecewiseLinear { ref points } => Segment::all(points)
                .map(|segment| segment.end.min(center + step * segment.slope))
                .fold(f64::NEG_INFINITY, f64::max),
        }
    }
}

/// Solves `x = center + pull / x`.
#[inline(always)]
pub(crate) fn log_proximal(center: f64, pull: f64) -> f64 {
    // These are two formulas for the same root. Each avoids cancellation for one sign of `center`.
    let larger = (center.abs() + (center * center + 4.0 * pull).sqrt()) / 2.0;
    if center > 0.0 { larger } else { pull / larger }
}

/// Solves `x² (x − center) = pull`, by Newton's method from above, where the cubic is convex.
#[inline(always)]
pub(crate) fn inverse_proximal(center: f64, pull: f64) -> f64 {
    // Dividing the float's exponent by 3 gives a cube root that is up to 7% too large, and never too small.
    let exponent = ((pull.to_bits() >> 32) * 0x5555_5556) >> 32;
    let root = f64::from_bits((exponent + 1 + (682 << 20)) << 32);
    let over_center = pull / center.abs();
    let bound = if center >= 0.0 { over_center / center.abs() } else { over_center.sqrt() };
    let mut x = center.max(0.0) + if root < bound { root } else { bound };
    // This guess is at most 1.4 times the solution, so five Newton steps reach full precision.
    for _ in 0..5 {
        x -= (x * x * (x - center) - pull) / (x * (3.0 * x - 2.0 * center));
    }
    x.max(0.0)
}

/// `base.powf(exponent)`, with much faster cases for the exponents that whole alphas need.
fn power(base: f64, exponent: f64) -> f64 {
    match exponent {
        -1.0 => 1.0 / base,
        -2.0 => 1.0 / base / base,
        0.5 => base.sqrt(),
        _ if exponent.fract() == 0.0 && (1e-30..1e30).contains(&base) => base.powi(exponent as i32),
        _ => base.powf(exponent),
    }
}

/// Solves `x = center + pull · x^−alpha`, by Newton's method on the logarithm of `x`.
///
/// In that variable both `x − center` for a negative center, and `x / (center + pull · x^−alpha)`
/// for a positive one, bend one way only, so the steps close in from one side for every `alpha`.
fn alpha_fair_proximal(center: f64, pull: f64, alpha: f64) -> f64 {
    let at_zero_center = pull.powf(1.0 / (1.0 + alpha));
    let mut x = if center >= 0.0 {
        at_zero_center.max(center)
    } else {
        at_zero_center.min((pull / -center).powf(1.0 / alpha))
    };
    for _ in 0..40 {
        if x < f64::MIN_POSITIVE {
            break;
        }
        let lift = pull * x.powf(-alpha);
        let change = if center >= 0.0 {
            ((center + lift) / x).ln() / (1.0 + alpha * lift / (center + lift))
        } else {
            (lift / (x - center)).ln() / (alpha + x / (x - center))
        };
        x *= change.exp();
        // The error left is about the square of the last change.
        if change.abs() < 1e-8 {
            break;
        }
    }
    x
}

/// One straight piece of a piecewise-linear utility. The first also covers all rates below it.
struct Segment {
    slope: f64,
    end: f64,
    value_at_end: f64,
}

impl Segment {
    fn between([start, value]: [f64; 2], [end, value_at_end]: [f64; 2]) -> Self {
        Self { slope: (value_at_end - value) / (end - start), end, value_at_end }
    }

    fn all(points: &[[f64; 2]]) -> impl Iterator<Item = Self> {
        points.windows(2).map(|two| Self::between(two[0], two[1]))
    }

    /// The last segment also stands for all rates above it.
    fn containing(points: &[[f64; 2]], rate: f64) -> Self {
        let end = points.partition_point(|point| point[0] < rate).clamp(1, points.len() - 1);
        Self::between(points[end - 1], points[end])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A utility that knows only its slope, as a user's own does.
    struct BySlope<'a>(&'a Utility);

    impl Curve for BySlope<'_> {
        fn slope(&self, rate: f64) -> f64 {
            self.0.slope(rate)
        }
    }

    /// The top of a concave function on `[0, 8]`, by ternary search.
    fn summit(height: impl Fn(f64) -> f64) -> f64 {
        let (mut low, mut high) = (0.0, 8.0);
        for _ in 0..100 {
            let (a, b) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
            if height(a) < height(b) { low = a } else { high = b }
        }
        low
    }

    #[test]
    fn five_steps_solve_the_cubic_from_any_start() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..100_000 {
            let root = 10f64.powf(60.0 * rng.f64() - 30.0);
            let center = root * (1.0 - 10f64.powf(12.0 * rng.f64() - 6.0));
            let found = inverse_proximal(center, root * root * (root - center));
            assert!((found / root - 1.0).abs() < 1e-12, "{found} for {root}, from {center}");
        }
        assert_eq!([-1.0, 0.0, 1.0].map(|center| inverse_proximal(center, 0.0)), [0.0, 0.0, 1.0]);
        assert!((inverse_proximal(-0.0, 8.0) - 2.0).abs() < 1e-15);
    }

    #[test]
    fn closed_forms_agree_with_a_numerical_search() {
        let mut rng = fastrand::Rng::with_seed(1);
        for utility in [
            Utility::log(2.0),
            Log { weight: 3.0, offset: 1.0 },
            AlphaFair { weight: 2.0, alpha: 0.05 },
            AlphaFair { weight: 2.0, alpha: 0.5 },
            AlphaFair { weight: 0.5, alpha: 10.0 },
            AlphaFair { weight: 0.5, alpha: 2.0 },
            Linear { weight: 1.5 },
            Quadratic { linear: 3.0, quadratic: 0.4 },
            PiecewiseLinear { points: [[0.5, 1.0], [1.0, 2.5], [4.0, 4.0], [8.0, 3.0]].into() },
        ] {
            for _ in 0..200 {
                let (price, center, step) =
                    (4.0 * rng.f64(), 12.0 * rng.f64() - 6.0, rng.f64() + 0.01);
                let best = summit(|x| utility.value(x) - price * x);
                let near = summit(|x| utility.value(x) - (x - center).powi(2) / (2.0 * step));
                assert!(
                    (utility.demand_at(price).clamp(0.0, 8.0) - best).abs() < 1e-4,
                    "{utility:?}"
                );
                let proximal = utility.proximal(center, step).clamp(0.0, 8.0);
                assert!((proximal - near).abs() < 1e-5, "{utility:?} at {center}, {step}");
                let searched = BySlope(&utility);
                assert!((searched.demand_at(price).min(8.0) - best).abs() < 1e-4, "{utility:?}");
                assert!(
                    (searched.proximal(center, step).min(8.0) - near).abs() < 1e-5,
                    "{utility:?}"
                );
            }
        }
    }
}
