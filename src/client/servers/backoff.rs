//! The pauses between attempts to reach a server.

use std::time::Duration;

/// Pauses that double up to half a second, with jitter so that clients do not come back in step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Backoff {
    failures: u32,
}

impl Backoff {
    pub fn next(&mut self) -> Duration {
        self.failures = (self.failures + 1).min(5);
        Duration::from_millis(16 << self.failures).mul_f64(0.5 + fastrand::f64() / 2.0)
    }
}
