//! A rate at which recent traffic would have passed through a token bucket without waiting.
//!
//! The envelope keeps the deficit of an imagined bucket that holds [`BURST`] of its rate. Whenever the bucket would
//! have run out, its rate is raised just enough. For steady traffic that ends at the mean rate, and for a lone burst
//! at the rate whose bucket just holds the burst. The search starts again from time to time, so that it can fall.

use std::time::Duration;

use super::messages::Time;

/// Unless it sets another burst, a source may save up as many tokens as its rate earns in this time.
pub(crate) const BURST: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Envelope {
    /// The tokens that the bucket lacked at `counted`.
    deficit: f64,
    counted: Time,
    /// The bucket's rate. It takes account of the last amount only when the next comes, since part of the last
    /// may be taken back.
    rate: f64,
    /// When the present search started, and what has been sent since.
    started: Time,
    total: f64,
    /// The rate that the search before it ended with.
    former: f64,
}

impl Envelope {
    pub fn peak(&self) -> f64 {
        self.least_rate().max(self.former)
    }

    pub fn add(&mut self, amount: f64, now: Time, memory: Duration) {
        self.age(now, memory);
        self.refill(now);
        self.deficit += amount;
        self.total += amount;
    }

    pub fn take_back(&mut self, amount: f64) {
        (self.deficit, self.total) =
            ((self.deficit - amount).max(0.0), (self.total - amount).max(0.0));
    }

    /// Forgets old peaks. Each is kept for `memory` at least, and for about twice that at most.
    pub fn age(&mut self, now: Time, memory: Duration) {
        if now >= self.started + memory {
            self.refill(now);
            let mean = std::mem::take(&mut self.total) / (now - self.started).as_secs_f64();
            (self.former, self.rate, self.started) = (self.rate, mean.min(self.rate), now);
        }
    }

    fn least_rate(&self) -> f64 {
        self.rate.max(self.deficit / BURST.as_secs_f64())
    }

    fn refill(&mut self, now: Time) {
        self.rate = self.least_rate();
        let earned = self.rate * now.saturating_sub(self.counted).as_secs_f64();
        (self.deficit, self.counted) = ((self.deficit - earned).max(0.0), self.counted.max(now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_at_the_peak_rate_never_runs_out() {
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let traffic: Vec<_> =
                (0..500).map(|_| (rng.u64(..30_000), 1.0 / (rng.f64() + 0.01))).collect();
            let (mut envelope, mut now) = (Envelope::default(), Time::ZERO);
            for &(gap, amount) in &traffic {
                now += Duration::from_micros(gap);
                envelope.add(amount, now, Duration::from_secs(60));
            }
            let least_tokens = |rate: f64| {
                let size = rate * BURST.as_secs_f64();
                let tokens = traffic.iter().scan(size, |tokens, &(gap, amount)| {
                    *tokens = size.min(*tokens + rate * gap as f64 * 1e-6) - amount;
                    Some(*tokens)
                });
                tokens.fold(size, f64::min)
            };
            assert!(least_tokens(envelope.peak()) >= -1e-9, "seed {seed}");
            assert!(least_tokens(envelope.peak() / 2.0) < 0.0, "seed {seed}");
        }
    }
}
