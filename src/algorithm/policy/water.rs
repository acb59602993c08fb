//! Water-filling: how one group shares its budget among its members.

/// A member of a group. At the group's *level* it spends `level · weight`, kept between two bounds.
#[derive(Clone, Copy, Default)]
pub(super) struct Claim {
    pub weight: f64,
    /// What its floors cost.
    pub least: f64,
    /// What all that it wants would cost. It may be infinite, and is never below `least`.
    pub most: f64,
}

/// If floors take a whole budget, the other members get this share of what it would have given them.
const LEAST_SHARE: f64 = 1e-6;
/// When no member wants more, the level is up to this factor above the lowest that satisfies them all. A
/// small rise of the prices then moves no rate.
const MARGIN: f64 = 1.25;
/// The share of the budget that rounding may leave unaccounted for.
const ROUNDING: f64 = 1e-13;
const MAX_STEPS: usize = 200;

/// What the members spend at a level, and the part of that which would rise with the level.
pub(super) struct Spending {
    pub total: f64,
    pub elastic: f64,
}

pub(super) fn spending(claims: &[Claim], level: f64) -> Spending {
    let (mut total, mut elastic) = (0.0, 0.0);
    for claim in claims {
        let free = level * claim.weight;
        let at_least = if free > claim.least { free } else { claim.least };
        let paid = if at_least < claim.most { at_least } else { claim.most };
        total += paid;
        elastic += if paid == free { paid } else { 0.0 };
    }
    Spending { total, elastic }
}

/// The level at which the members spend `budget`, or come as near to that as they can. `all` is the sum of
/// their claims. The search takes two passes if `guess` holds the same members on their bounds.
pub(super) fn level(claims: &[Claim], all: Claim, budget: f64, guess: f64) -> f64 {
    if all.weight == 0.0 {
        return 0.0;
    }
    let even = budget / all.weight;
    if all.most <= budget {
        let weighted = claims.iter().filter(|claim| claim.weight > 0.0);
        let satisfying = weighted.map(|claim| claim.most / claim.weight).fold(0.0, f64::max);
        return even.max(satisfying * MARGIN.min(budget / all.most));
    } else if all.least >= budget {
        return LEAST_SHARE * even;
    }

    // Spending is piecewise linear in the level, so Newton's method ends exactly. It can cycle between
    // floors and ceilings, so a step that leaves the bracket is replaced by one that halves it.
    let (lowest, mut high) = (LEAST_SHARE * even, f64::INFINITY);
    let (mut low, mut level) = (lowest, guess.max(lowest));
    for _ in 0..MAX_STEPS {
        let Spending { total, elastic } = spending(claims, level);
        if total < budget {
            low = level;
        } else {
            high = level;
        }
        if (total - budget).abs() <= ROUNDING * budget || high <= low * (1.0 + ROUNDING) {
            break;
        }
        level = match level * (1.0 + (budget - total) / elastic) {
            newton if low < newton && newton < high => newton,
            _ if high.is_finite() => low.sqrt() * high.sqrt(),
            _ => 16.0 * low,
        };
    }
    level
}
