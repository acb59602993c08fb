//! Works out what a paced source needs, from what it sends and from when it has to wait.
//!
//! - A source that has to wait needs its full share, and says so at once.
//! - One that does not wait needs only its *standing rate*: a little more than the least rate at which its recent
//!   traffic would have passed through its bucket without a wait. Bursts within that cost no message.
//! - A silent source keeps what it has until that has wasted about as much as asking for it again would. So a
//!   full share is given up after about a round trip, and a rate of a hundredth of it after two hundred.

use std::time::Duration;

use super::{
    envelope::{BURST, Envelope},
    messages::{Need, Time},
};

/// The least time for which a silent source keeps its full share. It is well above the error of a timer.
const MIN_LINGER: Duration = Duration::from_millis(4);
/// The longest that a silent source keeps any rate but its reserve, unless its linger is longer.
const MAX_HOLD: Duration = Duration::from_secs(2);
/// A new source keeps its full share this long, while its traffic starts.
const START: Duration = Duration::from_millis(250);
/// A source that is not light must go this long without a wait before its standing rate can be trusted.
const SETTLING: Duration = Duration::from_millis(100);
/// The least time for which a peak is remembered.
const MIN_MEMORY: Duration = Duration::from_millis(100);
/// A source is light if its standing rate is under this part of its share.
const LIGHT: f64 = 1.0 / 3.0;
/// The standing rate is this multiple of the peak.
const HEADROOM: f64 = 1.1;
/// A lower need is worth stating only if it is under this part of what is held.
const WORTH_LENDING: f64 = 0.85;
/// An idle source keeps this part of its share, divided by the server's interval in seconds. The interval grows
/// with the number of leases, so that all reserves together stay small. A reserve lets the bucket keep one unit.
const RESERVE: f64 = 1e-5;
/// After so many short pauses in a row, a source that fills its grant is taken to stutter and not to run dry.
const STUTTERS: u8 = 2;

#[derive(Debug)]
pub(crate) struct NeedTracker {
    /// The smallest amount that can be sent, such as a byte or a request.
    grain: f64,
    envelope: Envelope,
    /// For how long the envelope remembers a peak, at least.
    memory: Duration,
    need: Need,
    /// The last full share that it was granted.
    share: f64,
    granted: f64,
    is_lending: bool,
    /// The server's least time between limited needs. It is zero while no server takes needs.
    interval: Duration,
    round_trip: Duration,
    /// When the next limited need may be stated.
    not_before: Time,
    /// When it last sent, or when the wait that is under way will end.
    busy_until: Time,
    /// When its last wait ended, or will end.
    waited_until: Time,
    /// It has waited on its full share since its last pause.
    has_filled_share: bool,
    short_pauses: u8,
}

impl NeedTracker {
    pub fn new(grain: f64, now: Time) -> Self {
        Self {
            grain,
            envelope: Envelope::default(),
            memory: MIN_MEMORY,
            need: Need::FullShare,
            share: 0.0,
            granted: 0.0,
            is_lending: false,
            interval: Duration::ZERO,
            round_trip: Duration::ZERO,
            not_before: now + START,
            busy_until: now,
            waited_until: now,
            has_filled_share: false,
            short_pauses: 0,
        }
    }

    pub fn need(&self) -> Need {
        self.need
    }

    /// Takes the rate and the flags of a grant that has been put in force.
    pub fn granted(&mut self, rate: f64, is_lending: bool, raise_pending: bool, now: Time) {
        if rate > self.granted {
            // A wait at the old rate may have been very long, and its caller may have gone.
            let left = self.waited_until.saturating_sub(now).mul_f64(self.granted / rate);
            let end = now + left.max(SETTLING);
            (self.busy_until, self.waited_until) =
                (self.busy_until.min(end), self.waited_until.min(end));
        }
        (self.granted, self.is_lending) = (rate, is_lending);
        if !is_lending {
            self.share = if raise_pending { self.share.max(rate) } else { rate };
        }
    }

    /// Takes what is known of the server. With an `interval` of zero, which is also right while the server cannot
    /// be reached, the need is never lowered.
    pub fn set_timing(&mut self, interval: Duration, round_trip: Duration) {
        (self.interval, self.round_trip) = (interval, round_trip);
    }

    pub fn sent(&mut self, amount: f64, now: Time) {
        self.end_pause(now);
        self.envelope.add(amount, now, self.memory);
        (self.busy_until, self.waited_until) = (now, self.waited_until.min(now));
    }

    /// Takes back part of the last amount, which was not sent after all.
    pub fn unsent(&mut self, amount: f64) {
        self.envelope.take_back(amount);
    }

    /// Notes that the source has something to send, and will try again after `wait`.
    pub fn waits(&mut self, wait: Duration, now: Time) {
        self.end_pause(now);
        self.has_filled_share |= !self.is_lending && self.need == Need::FullShare;
        (self.busy_until, self.waited_until) = (now + wait, now + wait);
        self.need = Need::FullShare;
    }

    /// Brings the need up to date with the time. Call it at [`Self::next_review`].
    pub fn review(&mut self, now: Time) {
        if self.interval.is_zero() || now < self.not_before {
            return;
        }
        self.memory = self.hold(self.standing()).max(MIN_MEMORY);
        self.envelope.age(now, self.memory);
        let standing = self.standing();
        let rate = match self.need {
            _ if now >= self.busy_until + self.patience() => {
                self.envelope = Envelope::default();
                self.reserve()
            }
            Need::FullShare if now < self.waited_until + self.settling() => return,
            Need::FullShare if standing < WORTH_LENDING * self.share => standing,
            Need::AtMost(rate) if self.envelope.peak() > rate && standing >= self.share => {
                return self.need = Need::FullShare;
            }
            Need::AtMost(rate) if self.envelope.peak() > rate => standing,
            Need::AtMost(rate) if standing < WORTH_LENDING * rate => standing,
            _ => return,
        };
        if !self.is_idle() || self.envelope.peak() > 0.0 {
            (self.need, self.not_before) = (Need::at_most(rate), now + self.interval);
        }
    }

    /// When the need may next change if nothing happens. It is after `now` if a review has just been made.
    pub fn next_review(&self, now: Time) -> Option<Time> {
        if self.interval.is_zero() || (self.is_idle() && self.envelope.peak() <= self.reserve()) {
            return None;
        }
        let silence = self.busy_until + self.patience();
        let other = match self.need {
            Need::AtMost(rate) if self.envelope.peak() > rate => now,
            Need::FullShare if now < self.waited_until + self.settling() => {
                self.waited_until + self.settling()
            }
            _ => now + self.memory,
        };
        Some(silence.min(other).max(self.not_before))
    }

    /// The rate down to which this grant should be given up, if it is well above the need.
    pub fn rate_to_keep(&self, floor: f64) -> Option<f64> {
        let kept = self.need.limit().filter(|_| !self.interval.is_zero())?.max(floor);
        (kept < WORTH_LENDING * self.granted).then_some(kept)
    }

    /// Judges the silence that ends now. A stutter is one that the bucket would have made up for.
    fn end_pause(&mut self, now: Time) {
        let pause = now.saturating_sub(self.busy_until);
        if pause < MIN_LINGER {
            return;
        }
        if pause >= BURST || (now > self.waited_until + SETTLING && self.is_light()) {
            self.short_pauses = 0;
        } else if self.has_filled_share {
            self.short_pauses = self.short_pauses.saturating_add(1);
        }
        self.has_filled_share = false;
    }

    /// How long a silent source keeps its full share. That includes the time to save up for its next unit.
    fn linger(&self) -> Duration {
        let least = if self.short_pauses >= STUTTERS { BURST } else { MIN_LINGER };
        let saving = Duration::try_from_secs_f64(self.grain / self.share).unwrap_or_default();
        least.max(self.round_trip) + saving.min(Duration::from_hours(1))
    }

    /// How long a silent source keeps this rate.
    fn hold(&self, rate: f64) -> Duration {
        let lingers = (2.0 * self.share / rate - 1.0).max(1.0);
        let hold = Duration::try_from_secs_f64(lingers * self.linger().as_secs_f64());
        hold.unwrap_or(MAX_HOLD).min(MAX_HOLD).max(self.linger())
    }

    /// After how long a silence the source is idle. A light one steps down to its standing rate first.
    fn patience(&self) -> Duration {
        match self.need {
            Need::FullShare if !self.is_light() => self.linger(),
            _ => self.hold(self.standing()),
        }
    }

    fn settling(&self) -> Duration {
        if self.is_light() { self.linger() } else { SETTLING.max(self.linger()) }
    }

    fn standing(&self) -> f64 {
        (HEADROOM * self.envelope.peak()).max(self.reserve())
    }

    fn reserve(&self) -> f64 {
        self.share * RESERVE / self.interval.max(MIN_LINGER).as_secs_f64()
    }

    fn is_light(&self) -> bool {
        self.standing() < LIGHT * self.share
    }

    /// Whether it has stated that it needs no more than about its reserve.
    fn is_idle(&self) -> bool {
        self.need.limit().is_some_and(|rate| WORTH_LENDING * rate <= self.reserve())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    /// A tracker that has waited on a full share of this rate until `START`.
    fn busy(share: f64, interval: Duration) -> NeedTracker {
        let mut tracker = NeedTracker::new(1.0, Time::ZERO);
        tracker.set_timing(interval, Duration::ZERO);
        tracker.granted(share, false, false, Time::ZERO);
        tracker.waits(START, Time::ZERO);
        tracker.sent((share * BURST.as_secs_f64()).max(1.0), START);
        tracker
    }

    fn kept_after(tracker: &mut NeedTracker, silence: Duration) -> Option<f64> {
        tracker.review(tracker.busy_until + silence);
        tracker.rate_to_keep(0.0)
    }

    #[test]
    fn a_share_is_given_up_after_a_silence_but_not_to_a_server_that_takes_no_needs() {
        let mut tracker = busy(1e6, 20 * MILLISECOND);
        assert_eq!(kept_after(&mut tracker, 3 * MILLISECOND), None);
        assert!(kept_after(&mut tracker, 5 * MILLISECOND).is_some_and(|kept| kept < 1e3));
        assert_eq!(tracker.next_review(START + BURST), None, "an idle source sets no timer");
        assert_eq!(kept_after(&mut busy(1e6, Duration::ZERO), MAX_HOLD), None);
    }

    #[test]
    fn a_slow_source_keeps_its_share_until_it_has_saved_up_one_unit() {
        let mut tracker = busy(10.0, 20 * MILLISECOND);
        assert_eq!(kept_after(&mut tracker, 99 * MILLISECOND), None);
        assert!(kept_after(&mut tracker, 105 * MILLISECOND).is_some_and(|kept| kept > 0.0));
    }

    #[test]
    fn a_source_that_fills_its_grant_between_short_pauses_keeps_it() {
        let (mut tracker, mut now) = (busy(1e6, 20 * MILLISECOND), START);
        for round in 0..20 {
            assert!(round < STUTTERS || kept_after(&mut tracker, 30 * MILLISECOND).is_none());
            now += 30 * MILLISECOND;
            tracker.sent(3e4, now);
            tracker.waits(10 * MILLISECOND, now);
            now += 10 * MILLISECOND;
            tracker.sent(1e4, now);
        }
        assert!(kept_after(&mut tracker, 51 * MILLISECOND).is_some());
    }
}
