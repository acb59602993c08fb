//! A source that leaves its grant unused lends it, by being capped a little above what it uses.
//!
//! Use that is near the grant says nothing of how much more is wanted. So the cap is not raised step
//! by step: once the source fills it, it is gone.

use std::time::Duration;

use super::{Controller, Routed};
use crate::{model::Id, protocol::Time};

/// Shares of its grant: a source lends if it uses less than the first, and stops at the second.
const SLACK: f64 = 0.7;
const FULL: f64 = 0.9;
const HEADROOM: f64 = 1.25;
/// An idle source keeps this share of the grant that it had, with which to show that it is back.
const RESERVE: f64 = 0.01;
/// Use that is reported this soon after a raise may have been measured before it.
const SETTLING: Duration = Duration::from_secs(1);

/// What a holder's reports have shown so far.
#[derive(Default)]
pub(super) struct Lender {
    /// A rate that its grant has not been far above, and since when.
    steady: (f64, Time),
    reserve: f64,
}

impl Controller {
    /// Weighs a lease's use against its grant. One that stops reporting its use stops lending.
    pub(super) fn weigh_use(&mut self, lease: &Id, now: Time) {
        let Some(holder) = self.holders.get_mut(lease) else { return };
        let Some(slot) = holder.slot else { return };
        let (granted, cap) = (holder.rates().sum::<f64>(), self.sources[slot].terms.cap);
        let Lender { steady, reserve } = &mut holder.lender;
        *steady = if FULL * granted > steady.0 {
            (granted, now)
        } else {
            (granted.min(steady.0), steady.1)
        };
        let cap = match (holder.used_rate, cap) {
            (None, _) => None,
            (Some(used), Some(_)) if used >= FULL * granted && granted > 0.0 => None,
            (Some(used), _)
                if used >= SLACK * granted.min(cap.unwrap_or(granted))
                    || now < steady.1 + SETTLING =>
            {
                cap
            }
            (Some(used), _) => {
                *reserve = if cap.is_none() { RESERVE * granted } else { *reserve };
                Some((HEADROOM * used).max(*reserve))
            }
        };
        self.set_cap(slot, cap);
    }

    pub(super) fn set_cap(&mut self, slot: usize, cap: Option<f64>) {
        let terms = &mut self.sources[slot].terms;
        if terms.cap != cap {
            *terms = Routed::new(terms.source.clone(), terms.routes.clone(), cap);
            self.terms.set(slot, Some(terms.clone()));
            self.review.note(slot, None);
            self.roster_changed = true;
        }
    }
}
