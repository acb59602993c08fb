//! Asking again while an answer is late. A balancer may have given the first attempt to a server
//! that hangs, and will give the next one to another.

use std::time::Duration;

use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::sleep;

pub(super) struct Hedge {
    /// A further attempt starts this long after the one before it.
    delay: Duration,
    max_attempts: usize,
}

impl Hedge {
    /// For calls on one connection, which an HTTP proxy spreads over its servers.
    pub const CALLS: Self = Self { delay: Duration::from_millis(500), max_attempts: 8 };
    /// For connections, which a TCP balancer spreads. They cost a busy server more, so there are fewer.
    pub const CONNECTIONS: Self = Self { delay: Duration::from_secs(1), max_attempts: 2 };

    /// Returns the outcome of whichever attempt ends first, and cancels the others.
    pub async fn run<F: Future>(self, mut attempt: impl FnMut() -> F) -> F::Output {
        let mut attempts = FuturesUnordered::from_iter([attempt()]);
        loop {
            let may_start_another = attempts.len() < self.max_attempts;
            tokio::select! {
                Some(outcome) = attempts.next() => return outcome,
                () = sleep(self.delay), if may_start_another => attempts.push(attempt()),
            }
        }
    }
}
