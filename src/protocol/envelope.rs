//! A rate at which recent traffic would have passed through a token bucket without waiting.
//!
//! Each amount adds to a *level*, which decays with the time constant [`BURST`]. A bucket that holds [`BURST`] of
//! some rate refills at least as fast as the level decays, as long as the level is within that rate. So the peak
//! of the level is a rate that would have been enough. For steady traffic it is the mean rate, and for a lone burst
//! it is the rate whose bucket just holds the burst.

use std::time::Duration;

use super::messages::Time;

/// A source may save up as many tokens as its rate earns in this time.
pub(crate) const BURST: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Envelope {
    /// The level just after the last amount, as a rate. It joins `newer` only when the next amount comes, since
    /// part of the last may be taken back.
    level: f64,
    added: Time,
    /// The highest levels since `turned`, and in the span before that.
    newer: f64,
    older: f64,
    turned: Time,
}

impl Envelope {
    pub fn peak(&self) -> f64 {
        self.level.max(self.newer).max(self.older)
    }

    pub fn add(&mut self, amount: f64, now: Time, memory: Duration) {
        self.age(now, memory);
        self.decay(now);
        self.level += amount / BURST.as_secs_f64();
    }

    pub fn take_back(&mut self, amount: f64) {
        self.level = (self.level - amount / BURST.as_secs_f64()).max(0.0);
    }

    /// Forgets old peaks. Each is kept for `memory` at least, and for about twice that at most.
    pub fn age(&mut self, now: Time, memory: Duration) {
        if now >= self.turned + memory {
            self.decay(now);
            (self.older, self.newer, self.turned) = (self.newer, 0.0, now);
        }
    }

    fn decay(&mut self, now: Time) {
        self.newer = self.newer.max(self.level);
        self.level *= (-now.saturating_sub(self.added).div_duration_f64(BURST)).exp();
        self.added = self.added.max(now);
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
