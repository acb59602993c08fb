//! The clock that leases are measured by. It goes on counting while the machine is suspended.
//!
//! The usual monotonic clock stands still during a suspension, so a process that woke would go on
//! using a lease that everyone else has seen run out. This clock is Tokio's plus all the time spent
//! suspended, so it also follows a runtime whose time is paused.

use std::{
    ops::{Add, Sub},
    time::Duration,
};

/// Tokio's timers stand still during a suspension, so a sleep looks at the clock this often.
const LOOK_PERIOD: Duration = Duration::from_millis(250);
/// Longer durations are cut to this, so that adding one to an instant cannot overflow.
const FOR_EVER: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// A reading of the clock. Readings never decrease.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(tokio::time::Instant);

impl Instant {
    pub fn now() -> Self {
        let suspended = time_suspended();
        Self(tokio::time::Instant::now() + suspended)
    }

    /// Zero if this instant is still to come.
    pub fn elapsed(self) -> Duration {
        Self::now() - self
    }

    pub fn checked_sub(self, duration: Duration) -> Option<Self> {
        self.0.checked_sub(duration).map(Self)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration.min(FOR_EVER))
    }
}

impl Sub for Instant {
    type Output = Duration;

    /// Zero if `earlier` is in fact later.
    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_duration_since(earlier.0)
    }
}

/// If the deadline passes during a suspension, this ends within a quarter of a second of waking.
pub(crate) async fn sleep_until(deadline: Instant) {
    loop {
        let remaining = deadline - Instant::now();
        if remaining.is_zero() {
            return;
        }
        tokio::time::sleep(remaining.min(LOOK_PERIOD)).await;
    }
}

fn time_suspended() -> Duration {
    #[cfg(test)]
    return system::time_suspended() + SIMULATED_SUSPENSION.get();
    #[cfg(not(test))]
    system::time_suspended()
}

#[cfg(test)]
thread_local!(static SIMULATED_SUSPENSION: std::cell::Cell<Duration> = Default::default());

/// Makes it seem to this thread that the machine has just woken from a suspension of this length.
#[cfg(test)]
pub(crate) fn simulate_suspension(length: Duration) {
    SIMULATED_SUSPENSION.set(SIMULATED_SUSPENSION.get() + length);
}

/// Compares the standard library's clock with one of the system's that counts suspension.
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
mod system {
    use std::{
        sync::{
            LazyLock,
            atomic::{AtomicU64, Ordering::Relaxed},
        },
        time::{Duration, Instant},
    };

    use rustix::time::{ClockId, clock_gettime};

    #[cfg(not(target_vendor = "apple"))]
    const SINCE_BOOT: ClockId = ClockId::Boottime;
    #[cfg(target_vendor = "apple")]
    const SINCE_BOOT: ClockId = ClockId::Monotonic;

    /// Two clocks cannot be read at the same moment. They are read in the order that makes a delay
    /// between the readings lower the result, and the highest result so far is the one returned. So
    /// it is exactly zero on a machine that has never been suspended.
    pub fn time_suspended() -> Duration {
        static FIRST_READINGS: LazyLock<(Instant, Duration)> =
            LazyLock::new(|| (Instant::now(), since_boot()));
        static HIGHEST_NANOSECONDS: AtomicU64 = AtomicU64::new(0);

        let (first_awake, first_since_boot) = *FIRST_READINGS;
        let passed = since_boot().saturating_sub(first_since_boot);
        let suspended = passed.saturating_sub(first_awake.elapsed()).as_nanos() as u64;
        let highest = HIGHEST_NANOSECONDS.load(Relaxed);
        if suspended > highest {
            HIGHEST_NANOSECONDS.fetch_max(suspended, Relaxed);
        }
        Duration::from_nanos(suspended.max(highest))
    }

    fn since_boot() -> Duration {
        clock_gettime(SINCE_BOOT).try_into().unwrap_or_default()
    }
}

/// Elsewhere the standard library's clock is taken as it is.
#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
mod system {
    pub fn time_suspended() -> std::time::Duration {
        std::time::Duration::ZERO
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    #[tokio::test]
    async fn a_sleep_ends_after_a_suspension_that_passed_its_deadline() {
        let (start, awake_since) = (Instant::now(), tokio::time::Instant::now());
        let sleep = tokio::time::timeout(HOUR / 60, sleep_until(start + HOUR));
        let (slept, ()) = tokio::join!(biased; sleep, async { simulate_suspension(HOUR) });
        assert!(slept.is_ok());
        assert!(start.elapsed() >= HOUR && awake_since.elapsed() < HOUR / 60);
    }
}
