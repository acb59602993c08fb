//! A token bucket whose rate changes. The caller supplies the time.

use std::time::Duration;

use crate::protocol::Time;

/// A source may save up as many tokens as its rate earns in this time.
pub(super) const BURST: Duration = Duration::from_millis(50);
/// A waiter is woken once the bucket holds this share of a burst. If it were woken only when the bucket
/// is full, a late wake-up would lose the tokens that overflow.
const WAKE_SHARE: f64 = 0.2;

#[derive(Debug)]
pub(super) struct Bucket {
    rate: f64,
    tokens: f64,
    filled: Time,
    /// The smallest useful amount, such as a byte. The bucket can hold it at any rate above 0.
    grain: f64,
    /// The total that has been taken, and not given back.
    pub spent: f64,
}

impl Bucket {
    /// It starts empty.
    pub fn new(grain: f64) -> Self {
        Self { rate: 0.0, tokens: 0.0, filled: Time::ZERO, grain, spent: 0.0 }
    }

    fn size(&self) -> f64 {
        if self.rate > 0.0 { self.grain.max(self.rate * BURST.as_secs_f64()) } else { 0.0 }
    }

    fn fill(&mut self, now: Time) {
        let earned = self.rate * now.saturating_sub(self.filled).as_secs_f64();
        (self.tokens, self.filled) =
            ((self.tokens + earned).min(self.size()), self.filled.max(now));
    }

    /// Tokens that were saved at the old rate are kept, up to one burst of the new rate.
    pub fn set_rate(&mut self, rate: f64, now: Time) {
        self.fill(now);
        self.rate = rate;
        self.tokens = self.tokens.min(self.size());
    }

    /// Takes up to `most`, if the bucket holds that much or [`WAKE_SHARE`] of a burst. Otherwise the error
    /// is how long to wait, or `None` at a rate of 0.
    pub fn take(&mut self, most: f64, now: Time) -> Result<f64, Option<Duration>> {
        self.fill(now);
        let least = most.min(self.grain.max(WAKE_SHARE * self.size()));
        if self.tokens < least {
            return Err(Duration::try_from_secs_f64((least - self.tokens) / self.rate).ok());
        }
        let taken = most.min(self.tokens);
        self.tokens -= taken;
        self.spent += taken;
        Ok(taken)
    }

    pub fn give_back(&mut self, unused: f64) {
        self.tokens = (self.tokens + unused).min(self.size());
        self.spent -= unused;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A greedy taker that wakes up to 5 ms late, and sometimes pauses, while the rate keeps changing.
    #[test]
    fn no_stretch_of_time_gets_more_than_its_rate_and_one_burst() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut bucket, mut now, mut rate) = (Bucket::new(1.0), Time::ZERO, 0.0);
            // What a bucket of unlimited size would have earned, less what was taken, at its highest.
            let (mut earned, mut most_saved) = (0.0, 0.0_f64);
            let pauses = seed % 2 == 0;
            for _ in 0..5000 {
                if rng.u8(..20) == 0 || rate == 0.0 {
                    rate = [0.0, 1e5, 1.1e5, 1e6][rng.usize(..if pauses { 4 } else { 3 })];
                    bucket.set_rate(rate, now);
                }
                most_saved = most_saved.max(earned - bucket.spent);
                let wait = bucket.take(1e9, now).err().flatten().unwrap_or_default();
                assert!(most_saved - (earned - bucket.spent) <= 1e6 * BURST.as_secs_f64() + 1e-3);
                assert!(bucket.spent <= earned + 1e-3, "a change of rate handed out tokens");
                let late = Duration::from_millis(if pauses && rng.u8(..50) == 0 {
                    900
                } else {
                    rng.u64(..5)
                });
                now += wait + late;
                earned += rate * (wait + late).as_secs_f64();
            }
            assert!(pauses || bucket.spent > 0.97 * earned, "{} of {earned}", bucket.spent);
        }
    }

    #[test]
    fn a_slow_rate_still_saves_up_one_grain_and_a_rate_of_zero_none() {
        let mut bucket = Bucket::new(1.0);
        bucket.set_rate(0.5, Time::ZERO);
        assert_eq!(bucket.take(1.0, Time::from_secs(1)), Err(Some(Duration::from_secs(1))));
        assert_eq!(bucket.take(5.0, Time::from_secs(60)), Ok(1.0));
        bucket.set_rate(0.0, Time::from_secs(120));
        assert_eq!(bucket.take(1.0, Time::from_secs(180)), Err(None));
    }
}
