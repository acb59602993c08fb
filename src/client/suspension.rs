//! Noticing that this process was suspended, so that a server is not blamed for what follows.

use std::time::Duration;

use crate::clock::Instant;

/// The longest that may pass between two looks while the process runs.
pub(super) const LOOK_PERIOD: Duration = Duration::from_secs(1);
/// A look that is this late was held up by more than a busy machine.
const LATE: Duration = Duration::from_secs(2);
/// A connection that lapsed during a suspension is found to be closed within this long.
const AFTERMATH: Duration = Duration::from_secs(2);

/// Takes a long gap between two looks at the clock for a suspension.
#[derive(Debug)]
pub(crate) struct SuspensionWatch {
    last_look: Instant,
    latest: Option<Suspension>,
}

#[derive(Debug)]
struct Suspension {
    ended: Instant,
    length: Duration,
}

impl SuspensionWatch {
    pub fn start() -> Self {
        Self { last_look: Instant::now(), latest: None }
    }

    /// For how long the process has been suspended since the last look, if it has.
    pub fn look(&mut self) -> Option<Duration> {
        let now = Instant::now();
        let length = now - std::mem::replace(&mut self.last_look, now);
        if length < LOOK_PERIOD + LATE {
            return None;
        }
        self.latest = Some(Suspension { ended: now, length });
        Some(length)
    }

    /// The length of a suspension that has only just ended.
    pub fn recent(&mut self) -> Option<Duration> {
        self.look();
        self.latest
            .as_ref()
            .filter(|latest| latest.ended.elapsed() < AFTERMATH)
            .map(|latest| latest.length)
    }
}
