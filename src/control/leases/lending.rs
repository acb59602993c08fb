//! A source that states no need and leaves its grant unused lends it, by being capped a little above
//! what it uses.
//!
//! Use that is near the grant says nothing of how much more is wanted. So the cap is not raised step
//! by step: once the source fills it, it is gone.

use std::time::Duration;

use crate::protocol::Time;

/// A source starts to lend when it uses less than this share of its grant.
const START_BELOW: f64 = 0.7;
/// It stops lending when it uses this share of its grant.
const STOP_AT: f64 = 0.9;
/// The cap of a source that lends is this multiple of what it uses.
const HEADROOM: f64 = 1.25;
/// An idle source keeps this share of the grant that it had, with which to show that it is back.
const RESERVE: f64 = 0.01;
/// Use that is reported this soon after a raise may have been measured before it, and is not judged.
const SETTLING: Duration = Duration::from_secs(1);

/// What one holder's reports have shown so far.
#[derive(Default)]
pub(super) struct Lender {
    /// The lowest grant since `raised`. A grant well above it counts as a new raise.
    baseline: f64,
    raised: Time,
    /// The least that the cap may be.
    reserve: f64,
}

impl Lender {
    /// Weighs a source's use against its grant, and returns the cap that it should have now. One that
    /// stops reporting its use stops lending.
    pub fn next_cap(
        &mut self,
        granted: f64,
        used: Option<f64>,
        cap: Option<f64>,
        now: Time,
    ) -> Option<f64> {
        if STOP_AT * granted > self.baseline {
            (self.baseline, self.raised) = (granted, now);
        } else {
            self.baseline = granted.min(self.baseline);
        }
        if cap.is_none() && granted > 0.0 {
            self.reserve = RESERVE * granted;
        }
        // Only a stated need makes a cap of 0, under which no use could show that the source is back.
        let used = used.filter(|_| cap != Some(0.0))?;
        if cap.is_some() && used >= STOP_AT * granted && granted > 0.0 {
            return None;
        }
        if used >= START_BELOW * granted.min(cap.unwrap_or(granted)) || now < self.raised + SETTLING
        {
            return cap;
        }
        Some((HEADROOM * used).max(self.reserve))
    }
}
