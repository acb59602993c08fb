//! One token bucket, whose rate changes and which can be in debt.
//!
//! Its size is applied when something is taken, and not as it fills. So a request that is larger than the
//! bucket can be saved up for, while all that comes after it still finds at most one bucketful.

use std::time::Duration;

#[derive(Clone, Debug, Default)]
pub(super) struct Bucket {
    rate: f64,
    size: f64,
    /// It is negative in debt.
    saved: f64,
    /// What has been taken, less what was given back, since [`Self::take_spent`].
    spent: f64,
    /// What a request that is held back needs of this bucket, or else 0.
    pub wanted: f64,
}

impl Bucket {
    /// The bucket that there would be if every amount had been `factor` times as large.
    pub fn scaled(&self, factor: f64) -> Self {
        let [rate, size, saved, spent, wanted] =
            [self.rate, self.size, self.saved, self.spent, self.wanted].map(|it| it * factor);
        Self { rate, size, saved, spent, wanted }
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// A rate of 0 ends all savings, but no debt.
    pub fn resize(&mut self, rate: f64, size: f64) {
        (self.rate, self.size) = (rate, size);
        if rate == 0.0 {
            self.saved = self.saved.min(0.0);
        }
    }

    pub fn fill(&mut self, seconds: f64) {
        self.saved += self.rate * seconds;
    }

    /// What small requests could take now. It is negative in debt.
    pub fn level(&self) -> f64 {
        self.saved.min(self.size)
    }

    /// The seconds until `cost` can be taken. They are infinite at a rate of 0.
    pub fn seconds_until(&self, cost: f64) -> f64 {
        match self.rate {
            0.0 => f64::INFINITY,
            _ if self.saved >= cost => 0.0,
            rate => (cost - self.saved) / rate,
        }
    }

    pub fn take(&mut self, cost: f64) {
        self.saved = self.saved.min(self.size.max(cost)) - cost;
        self.spent += cost;
        self.wanted = 0.0;
    }

    /// Takes more for a request that has been sent, or gives back if `extra` is negative.
    pub fn adjust(&mut self, extra: f64) {
        self.saved = self.saved.min(self.size.max(self.wanted)) - extra;
        self.spent += extra;
    }

    pub fn take_spent(&mut self) -> f64 {
        std::mem::take(&mut self.spent)
    }
}

/// A wait that is long enough despite rounding, or `None` if it has no end.
pub(super) fn wait_of(seconds: f64) -> Option<Duration> {
    Duration::try_from_secs_f64(seconds).ok()?.checked_add(Duration::from_nanos(1))
}
