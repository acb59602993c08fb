//! The loop between the leases and the kernel: grants go one way, and use and need the other.

use std::{sync::Arc, time::Duration};

use futures_util::{FutureExt, future};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use super::{
    host::ShapeError,
    htb::{MAX_RATE, Qdisc},
    kernel::Kernel,
};
use crate::{
    client::{Grant, Lease, Shadow},
    enforcers::counted_need::{CountedNeed, Margins},
};

const SAMPLING: Duration = Duration::from_millis(100);
const RULES_RELOAD: Duration = Duration::from_secs(2);
const MARGINS: Margins = Margins { memory: 4, headroom: 1.25, reserve: 0.01 };
/// A class that sends this much of its rate fills it.
const FILLS: f64 = 0.9;

type Result<T> = std::result::Result<T, ShapeError>;

/// Keeps each class at the grant of its lease until `stop`, and then removes the classes.
/// `per_byte` is the rate, in the network's unit, of one byte a second.
pub(crate) async fn enforce(
    kernel: &mut Kernel,
    leases: &mut [Lease],
    per_byte: f64,
    stop: impl Future,
) -> Result<()> {
    let mut classes = Vec::new();
    for (nth, lease) in leases.iter_mut().enumerate() {
        let (grant, need) = (lease.next().await?, CountedNeed::new(MARGINS));
        classes.push(Shaped {
            lease,
            grant,
            need,
            inherited: kernel.rate(nth),
            was_pressed: false,
        });
    }
    let result = tokio::select! {
        result = follow_grants(kernel, &mut classes, per_byte) => result,
        _ = stop => Ok(()),
    };
    result.and(kernel.remove())
}

/// Counts each class's traffic in its shadow until `stop`, and holds nothing back.
pub(crate) async fn watch(
    kernel: &mut Kernel,
    shadows: &[Arc<Shadow>],
    stop: impl Future,
) -> Result<()> {
    let count = async {
        kernel.install(shadows.iter().map(|_| MAX_RATE))?;
        let mut meter = Meter::start(kernel)?;
        loop {
            meter.ticks.tick().await;
            for (shadow, sample) in shadows.iter().zip(meter.sample(kernel)?) {
                shadow.count(sample.bytes);
            }
        }
    };
    let result: Result<()> = tokio::select! {
        result = count => result,
        _ = stop => Ok(()),
    };
    result.and(kernel.remove())
}

/// Asking a lease for its next grant acknowledges the last. So the kernel gets each grant before the loop goes round.
async fn follow_grants(
    kernel: &mut Kernel,
    classes: &mut [Shaped<'_>],
    per_byte: f64,
) -> Result<()> {
    kernel.install(classes.iter_mut().map(|class| class.rate(per_byte)))?;
    let mut meter = Meter::start(kernel)?;
    loop {
        tokio::select! {
            grants = next_grants(classes) => {
                let mut rates = Vec::new();
                for (nth, grant) in grants {
                    classes[nth].grant = grant?;
                    rates.push((nth, classes[nth].rate(per_byte)));
                }
                kernel.set_rates(rates)?;
            }
            _ = meter.ticks.tick() => {
                for (nth, sample) in meter.sample(kernel)?.into_iter().enumerate() {
                    classes[nth].report(&sample, kernel.rate(nth), per_byte);
                }
            }
        }
    }
}

/// Waits for a new grant, and returns it with any others that have come. It is safe to cancel.
async fn next_grants(
    classes: &mut [Shaped<'_>],
) -> Vec<(usize, std::result::Result<Grant, crate::client::Error>)> {
    let waits = classes
        .iter_mut()
        .enumerate()
        .map(|(nth, class)| Box::pin(class.lease.next().map(move |grant| (nth, grant))));
    let (first, _, others) = future::select_all(waits).await;
    std::iter::once(first).chain(others.into_iter().filter_map(FutureExt::now_or_never)).collect()
}

struct Shaped<'a> {
    lease: &'a mut Lease,
    grant: Grant,
    need: CountedNeed,
    /// The rate that a crash left the class at. The lease of that time keeps the room for it until it runs out, and
    /// the new lease waits for that room. So the class may keep the rate while it waits.
    inherited: f64,
    was_pressed: bool,
}

impl Shaped<'_> {
    /// In bytes a second.
    fn rate(&mut self, per_byte: f64) -> f64 {
        if !self.grant.raise_pending {
            self.inherited = 0.0;
        }
        self.grant.paths.first().map_or(0.0, |path| path.rate / per_byte).max(self.inherited)
    }

    /// A queue that is there only for a moment does not show that the class wants more.
    fn report(&mut self, sample: &Sample, rate: f64, per_byte: f64) {
        let used = sample.bytes / sample.length.as_secs_f64();
        let was_pressed = std::mem::replace(&mut self.was_pressed, sample.is_pressed);
        let is_held_back = sample.is_pressed && (was_pressed || used >= FILLS * rate);
        let need = self.need.observe(used * per_byte, is_held_back, &self.grant);
        self.lease.report_need(used * per_byte, need);
    }
}

/// What a class has done since the last sample.
struct Sample {
    bytes: f64,
    length: Duration,
    /// It has a queue, or has dropped packets.
    is_pressed: bool,
}

/// Reads the classes' counters, and now and then loads the rules again.
struct Meter {
    ticks: Interval,
    queues: Vec<Qdisc>,
    sampled: Instant,
    rules_loaded: Instant,
}

impl Meter {
    fn start(kernel: &Kernel) -> Result<Self> {
        let (queues, now) = (kernel.queues()?, Instant::now());
        let mut ticks = interval_at(now + SAMPLING, SAMPLING);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self { ticks, queues, sampled: now, rules_loaded: now })
    }

    fn sample(&mut self, kernel: &Kernel) -> Result<Vec<Sample>> {
        let (before, now) = (std::mem::replace(&mut self.queues, kernel.queues()?), Instant::now());
        let length = now - std::mem::replace(&mut self.sampled, now);
        if now - self.rules_loaded >= RULES_RELOAD {
            self.rules_loaded = now;
            kernel.load_rules()?;
        }
        // The counters of a class that has been made anew start from 0.
        let samples = before.iter().zip(&self.queues).map(|(before, after)| Sample {
            bytes: after.bytes.checked_sub(before.bytes).unwrap_or(after.bytes) as f64,
            length,
            is_pressed: after.backlog > 0 || after.drops != before.drops,
        });
        Ok(samples.collect())
    }
}
