//! Slows a group's level down if it swings.
//!
//! If nearly all of a budget goes to capped sources, what is left for the others changes many times faster than the
//! prices do. The steps of the prices know nothing of that, and may overshoot for ever. A level that goes only part of
//! the way in each round gives them time to follow.

/// Levels are not slowed before this round, since they swing at first in any case.
pub(super) const FIRST_ROUND: u64 = 200;
/// A turn counts as a swing if the level had been off by this share before it.
const SWING: f64 = 1e-3;
const LEAST_GAIN: f64 = 1e-3;
/// The gain is doubled once the level has kept its direction for so many rounds, divided by the gain.
const STEADY: f64 = 30.0;

#[derive(Clone, Copy)]
pub(super) struct Damper {
    /// The part of the way that the level goes in a round.
    gain: f64,
    /// The most by which it has been off since it last turned, as a logarithm with a sign.
    worst_miss: f64,
    steady_rounds: u32,
}

impl Default for Damper {
    fn default() -> Self {
        Self { gain: 1.0, worst_miss: 0.0, steady_rounds: 0 }
    }
}

impl Damper {
    /// The next level, on the way from `level` to `due`.
    pub fn approach(&mut self, level: f64, due: f64) -> f64 {
        let miss = (due / level).ln();
        if !miss.is_finite() {
            return due;
        }
        if miss * self.worst_miss < 0.0 {
            if self.worst_miss.abs() > SWING {
                self.gain = (self.gain / 2.0).max(LEAST_GAIN);
            }
            (self.worst_miss, self.steady_rounds) = (0.0, 0);
        }
        if miss.abs() > self.worst_miss.abs() {
            self.worst_miss = miss;
        }
        self.steady_rounds += 1;
        if f64::from(self.steady_rounds) * self.gain >= STEADY {
            (self.gain, self.steady_rounds) = ((2.0 * self.gain).min(1.0), 0);
        }
        if self.gain == 1.0 { due } else { level * (self.gain * miss).exp() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each level calls for its own inverse to the twentieth power, so the balance is at 1 and full steps run away.
    #[test]
    fn a_level_that_overshoots_comes_to_rest() {
        let (mut damper, mut level) = (Damper::default(), 1.001_f64);
        for _ in 0..200 {
            level = damper.approach(level, level.powi(-20).clamp(0.1, 10.0));
        }
        assert!((level - 1.0).abs() < 1e-3, "{level}");
    }
}
