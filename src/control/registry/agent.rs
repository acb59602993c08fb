//! A link's agent: whether it is live, and the background traffic that its measurements show.

use std::time::Duration;

use crate::{model::Id, protocol::Time};

/// The time constant with which background traffic is smoothed.
const SMOOTHING: Duration = Duration::from_secs(2);
/// Background traffic that moves by less than this share of the capacity does not move the rates.
const DEADBAND: f64 = 0.005;

/// What an agent sees of its link.
#[derive(Clone, Debug)]
pub(crate) struct LoadReport {
    pub link: Id,
    pub agent: Id,
    /// A report with a lower number than the last is ignored.
    pub sequence: u64,
    pub capacity: Option<f64>,
    /// All the traffic on the link.
    pub load: Option<f64>,
}

pub(in crate::control) struct LinkAgent {
    id: Id,
    /// The number of its newest report.
    sequence: u64,
    heard: Time,
    liveness: Liveness,
    traffic: Traffic,
}

#[derive(Clone, Copy, PartialEq)]
enum Liveness {
    Live {
        until: Time,
    },
    /// It has not been heard from in time. Its next report makes it live again.
    Silent,
    /// It has said that it is leaving. Only a registration makes it live again.
    Released,
}

/// What is believed of a link's traffic.
#[derive(Default)]
struct Traffic {
    latest: Option<Measurement>,
    /// The part of the load that no source accounts for, smoothed.
    smoothed: f64,
    /// It follows `smoothed` in steps of at least the [`DEADBAND`].
    background: f64,
}

#[derive(Clone, Copy)]
struct Measurement {
    taken: Time,
    load: f64,
}

impl LinkAgent {
    pub(super) fn new(id: Id, now: Time) -> Self {
        Self {
            id,
            sequence: 0,
            heard: now,
            liveness: Liveness::Silent,
            traffic: Traffic::default(),
        }
    }

    pub fn id(&self) -> &Id {
        &self.id
    }

    /// When it becomes stale unless it is heard from. It is `None` if it is stale already.
    pub(super) fn live_until(&self) -> Option<Time> {
        match self.liveness {
            Liveness::Live { until } => Some(until),
            Liveness::Silent | Liveness::Released => None,
        }
    }

    pub fn is_stale(&self) -> bool {
        self.live_until().is_none()
    }

    pub(super) fn has_released(&self) -> bool {
        self.liveness == Liveness::Released
    }

    pub fn measured_load(&self) -> Option<f64> {
        self.traffic.latest.map(|measurement| measurement.load)
    }

    /// What is taken off the link's capacity.
    pub(super) fn background(&self) -> f64 {
        self.traffic.background
    }

    pub(super) fn is_outdated(&self, report: &LoadReport) -> bool {
        report.sequence < self.sequence
    }

    /// Takes a report on a link of this `capacity`, on which sources explain a load of `accounted`.
    pub(super) fn take_report(
        &mut self,
        report: &LoadReport,
        accounted: f64,
        capacity: f64,
        now: Time,
    ) {
        self.sequence = report.sequence;
        let Some(load) = report.load else { return };
        let Traffic { latest, smoothed, background } = &mut self.traffic;
        let last = latest.replace(Measurement { taken: now, load });
        let elapsed = now.saturating_sub(last.map_or(self.heard, |last| last.taken));
        let weight = 1.0 - (-elapsed.div_duration_f64(SMOOTHING)).exp();
        *smoothed += weight * ((load - accounted).clamp(0.0, capacity) - *smoothed);
        if *smoothed < DEADBAND * capacity {
            *background = 0.0;
        } else if (*smoothed - *background).abs() > DEADBAND * capacity {
            *background = *smoothed;
        }
    }

    /// Notes that the agent has been heard from, which keeps it live for at least `stale_after`.
    pub(super) fn hear(&mut self, now: Time, stale_after: Duration) {
        let until = self.live_until().unwrap_or_default().max(now + stale_after);
        (self.heard, self.liveness) = (now, Liveness::Live { until });
    }

    /// The agent has fallen silent, so what it last measured is no longer believed.
    pub(super) fn expire(&mut self) {
        (self.liveness, self.traffic) = (Liveness::Silent, Traffic::default());
    }

    pub(super) fn release(&mut self) {
        (self.liveness, self.traffic) = (Liveness::Released, Traffic::default());
    }
}
