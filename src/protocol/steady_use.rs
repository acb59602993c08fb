//! Turns a reported use that stays the same into a need just above it.
//!
//! The server leaves a lender a quarter above its use, since use near the grant may mean that more is wanted. A use
//! that stays the same well below the grant is the source's own choice, and needs almost no headroom. Any change
//! brings the quarter back, and from there the server's own rule applies again.

use std::time::Duration;

use super::messages::{Need, Time};

/// Two reports are the same if they are within this share of each other.
const SAME: f64 = 0.01;
/// They must be at least this far apart in time.
const APART: Duration = Duration::from_millis(50);
/// A use of this share of the grant fills it.
const FILLS: f64 = 0.9;
/// A use is measured over at most this long, so one that filled an earlier grant may be repeated for as long.
const STALE: Duration = Duration::from_secs(1);
/// The need as a multiple of a steady use, and of one that has just changed.
const TIGHT: f64 = 1.02;
const LOOSE: f64 = 1.25;
/// The need is at least this share of the grant, so that the source can show that it is back.
const RESERVE: f64 = 1e-3;
const MAX_BACKOFF: Duration = Duration::from_secs(60);

#[derive(Debug, Default)]
pub(crate) struct SteadyUse {
    /// The first report of the present run of reports that are the same, and that leave room in their grants.
    steady: Option<Sample>,
    /// The last report that filled its grant.
    filled: Option<Sample>,
    tight: Option<Tight>,
    /// A source whose use falls as soon as it has little headroom needs headroom. Each time, it is left alone
    /// for twice as long.
    backoff: Duration,
    not_before: Time,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    used: f64,
    time: Time,
}

#[derive(Clone, Copy, Debug)]
struct Tight {
    since: Sample,
    limit: f64,
}

impl Sample {
    fn is_same_as(self, used: f64) -> bool {
        (used - self.used).abs() <= SAME * self.used
    }
}

impl SteadyUse {
    /// Takes a report of use under a grant, and returns the need to state with it. With `None`, the server judges.
    pub fn observe(&mut self, used: f64, granted: f64, now: Time) -> Option<Need> {
        let sample = Sample { used, time: now };
        if let Some(Tight { since, limit }) = self.tight {
            // A grant below the use is the whole of a share that has shrunk.
            if since.is_same_as(used) && used * (1.0 + SAME / 2.0) < granted {
                return Some(Need::at_most(limit));
            }
            let has_suffered = used < (1.0 - SAME) * since.used
                && granted >= since.used
                && now < since.time + STALE;
            self.backoff = if has_suffered {
                (2 * self.backoff).clamp(STALE, MAX_BACKOFF)
            } else {
                Time::ZERO
            };
            (self.tight, self.steady, self.not_before) = (None, None, now + self.backoff);
            self.filled = (used >= since.used).then_some(sample);
            return Some(Need::at_most(limit.max(LOOSE * used)));
        }
        if used >= FILLS * granted {
            (self.filled, self.steady) = (Some(sample), None);
            return None;
        }
        let first = self.steady.filter(|first| first.is_same_as(used)).unwrap_or(sample);
        self.steady = Some(first);
        let may_be_stale =
            self.filled.is_some_and(|it| it.is_same_as(used) && now < it.time + STALE);
        if used == 0.0 || may_be_stale || now < self.not_before.max(first.time + APART) {
            return None;
        }
        let limit = (TIGHT * used).max(RESERVE * granted);
        self.tight = Some(Tight { since: sample, limit });
        Some(Need::at_most(limit))
    }
}
