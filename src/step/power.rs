//! Powers with no branch and no call, so that the compiler can vectorise a loop over them. The standard library's are
//! calls, and take several times as long.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Adding this to a small number rounds it to a whole one, which then stands in the lowest bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const MANTISSA_BITS: u32 = 52;
/// The least `alpha` for which [`power_proximal`] has converged.
pub(crate) const LEAST_ALPHA: f64 = 0.25;

/// The natural logarithm of a number that is not negative. That of 0 is about −709.
#[inline(always)]
fn ln(x: f64) -> f64 {
    // x = 2^k · m, with m between √½ and √2.
    let biased = (x.to_bits() + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits())) >> MANTISSA_BITS;
    let k = f64::from_bits(ROUNDER.to_bits() | biased) - (ROUNDER + 1023.0);
    let m = f64::from_bits((x.to_bits() + 1f64.to_bits()).wrapping_sub(biased << MANTISSA_BITS));
    // ln m = 2 · atanh s, as a series.
    let s = (m - 1.0) / (m + 1.0);
    let terms = [1., 1. / 3., 1. / 5., 1. / 7., 1. / 9., 1. / 11., 1. / 13., 1. / 15.];
    k * LN_2 + 2.0 * s * polynomial(s * s, terms)
}

/// It saturates near the ends of the range of floats.
#[inline(always)]
fn exp(x: f64) -> f64 {
    let x = if x > -700.0 { if x < 700.0 { x } else { 700.0 } } else { -700.0 };
    let rounded = x * LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * LN_2;
    let low = [1., 1., 1. / 2., 1. / 6., 1. / 24., 1. / 120., 1. / 720., 1. / 5040.];
    let high = (1. / 40_320. + r / 362_880.) + r * r * (1. / 3_628_800. + r * (1. / 39_916_800.));
    let fourth = (r * r) * (r * r);
    let scale = f64::from_bits((rounded.to_bits() << MANTISSA_BITS).wrapping_add(1f64.to_bits()));
    scale * (polynomial(r, low) + fourth * fourth * high)
}

/// By Estrin's scheme, whose steps do not wait for each other.
#[inline(always)]
fn polynomial(x: f64, [a, b, c, d, e, f, g, h]: [f64; 8]) -> f64 {
    let square = x * x;
    let (low, high) = ((a + b * x) + square * (c + d * x), (e + f * x) + square * (g + h * x));
    low + square * square * high
}

/// `base^exponent`, to about twelve digits.
#[inline(always)]
pub(crate) fn power(base: f64, exponent: f64) -> f64 {
    exp(exponent * ln(base))
}

/// `base^exponent` for an exponent below 16, in a fraction of the time.
#[inline(always)]
pub(crate) fn whole_power(base: f64, exponent: u8) -> f64 {
    let square = base * base;
    let fourth = square * square;
    let factor = |bit: u8, power: f64| if exponent & bit == 0 { 1.0 } else { power };
    (factor(1, base) * factor(2, square)) * (factor(4, fourth) * factor(8, fourth * fourth))
}

/// Solves `x = center + pull · x^−alpha` for up to `MOST` pairs of a center and a pull. `pulls` gets the results.
///
/// With `x = max(center, 0) + e^u`, that is `a·u + b·ln(|center| + e^u) = ln pull`, where `(a, b)` is `(1, alpha)` for
/// a positive center and `(alpha, 1)` for a negative one. The left side is nearly two straight lines, so Halley's method
/// needs only three steps from where those meet the right side.
///
/// Each step is a loop of its own, since the processor overlaps the turns of a short loop and not of a long one.
#[inline(always)]
pub(crate) fn power_proximal<const MOST: usize>(centers: &[f64], pulls: &mut [f64], alpha: f64) {
    let count = centers.len().min(pulls.len()).min(MOST);
    let factors = |center: f64| if center > 0.0 { (1.0, alpha) } else { (alpha, 1.0) };
    let (mut logs, mut lifts) = ([0.0; MOST], [0.0; MOST]);
    for n in 0..count {
        let ((a, b), aim) = (factors(centers[n]), ln(pulls[n]));
        let (far, near) = (aim / (1.0 + alpha), (aim - b * ln(centers[n].abs())) / a);
        (logs[n], pulls[n]) = (if near < far { near } else { far }, aim);
    }
    for _ in 0..3 {
        (0..count).for_each(|n| lifts[n] = exp(logs[n]));
        for n in 0..count {
            let ((a, b), sum) = (factors(centers[n]), centers[n].abs() + lifts[n]);
            let (miss, share) = (a * logs[n] + b * ln(sum) - pulls[n], lifts[n] / sum);
            let (slope, bend) = (a + b * share, b * share * (1.0 - share));
            logs[n] -= miss * slope / (slope * slope - 0.5 * miss * bend);
        }
    }
    for n in 0..count {
        let lift = if pulls[n] > -700.0 { exp(logs[n]) } else { 0.0 };
        pulls[n] = lift + if centers[n] > 0.0 { centers[n] } else { 0.0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_agree_with_the_standard_library() {
        let mut rng = fastrand::Rng::with_seed(0);
        for _ in 0..10_000 {
            let (base, exponent) = (10f64.powf(50.0 * rng.f64() - 25.0), 20.0 * rng.f64() - 10.0);
            assert!(
                (power(base, exponent) / base.powf(exponent) - 1.0).abs() < 1e-12,
                "{base} {exponent}"
            );
        }
        for exponent in 0..16 {
            assert_eq!(whole_power(3.0, exponent), f64::from(3u32.pow(exponent.into())));
        }
        assert!(power(0.0, LEAST_ALPHA) < 1e-70);
    }

    /// The center is worked out from the solution.
    #[test]
    fn the_proximal_step_finds_a_known_solution_for_every_alpha() {
        let mut rng = fastrand::Rng::with_seed(0);
        for _ in 0..100_000 {
            let alpha = LEAST_ALPHA * (10.0 / LEAST_ALPHA).powf(rng.f64());
            let x = 10f64.powf(24.0 * rng.f64() - 9.0);
            let lift = x * 10f64.powf(12.0 * (rng.f64() - 0.5) * rng.f64());
            let mut found = [lift * x.powf(alpha)];
            power_proximal::<1>(&[x - lift], &mut found, alpha);
            assert!((found[0] / x - 1.0).abs() < 1e-10, "{found:?} for {x}, {lift}, {alpha}");
        }
    }
}
