//! When a pacer reports its use to the server, and what it says.

use std::time::Duration;

use tokio::time::{Interval, MissedTickBehavior, interval};

use super::{shared::Shared, tally::Tally};

/// Use is measured over this long.
pub(super) const WINDOW: Duration = Duration::from_millis(500);

pub(super) struct UseMeter {
    windows: Interval,
}

impl UseMeter {
    pub fn start() -> Self {
        let mut windows = interval(WINDOW);
        windows.reset();
        windows.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { windows }
    }

    /// Waits until a report is due. Returns the rate to report, and the tally since the last report.
    /// It is safe to cancel.
    pub async fn next(&mut self, shared: &Shared) -> (f64, Tally) {
        tokio::select! {
            _ = self.windows.tick() => {
                let tally = shared.tally();
                (rate_in_use(&tally), tally)
            }
            () = shared.wants_share_back.notified() => {
                // Reporting the whole grant as used ends the lending, without waiting for the window.
                self.windows.reset();
                let granted = shared.state().grant.as_ref().map_or(0.0, |grant| grant.rate);
                (granted, shared.tally())
            }
        }
    }
}

/// The rate that the callers need, which is that of the link that they fill most. Time for which one was
/// held back counts as full use, so that a source does not lend while it saves up or pays off a debt.
pub(super) fn rate_in_use(tally: &Tally) -> f64 {
    let links = tally.links.iter().map(|link| link.spent / link.in_force);
    links.fold(tally.spent.max(tally.awaited), f64::max) / tally.length.as_secs_f64()
}
