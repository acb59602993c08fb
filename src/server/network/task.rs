//! The task that owns one network.
//!
//! It never waits for a client, the store or the allocator. Those run elsewhere and report back.

use std::{sync::Arc, time::Duration};

use futures_util::{FutureExt, future::join};
use tokio::{
    sync::{mpsc, watch},
    task::JoinHandle,
    time::{Instant, sleep},
};

use super::{
    handle::{ChangeMarker, NetworkHandle},
    live::{Call, LiveNetwork},
    meter::{Meter, Reading},
    recorder::{Latest, Recorder},
};
use crate::{
    clock,
    control::{Allocation, Allocator},
    server::blocking::joined,
};

/// The most calls that may wait for the task. Further ones are refused.
const MAX_WAITING: usize = 65_536;
/// The most calls that are answered before the task turns to its other work.
const BURST: usize = 1024;
/// With more leases than this, the allocator rests twice as long as it works. Their reports need the
/// processors more than their targets need a sixth digit.
const MANY_LEASES: usize = 20_000;
/// An allocation with more sources than this takes long to free, so that is done on another thread.
const MANY_SOURCES: usize = 50_000;
/// While its ownership has lapsed, the task checks this often whether it has been renewed.
const LAPSE_POLL: Duration = Duration::from_millis(50);
/// After a lapse this long the task ends, so that its clients go and look for another owner.
const MAX_LAPSE: Duration = Duration::from_secs(5);
/// Usage is stored this often. So many readings of it may wait for the meter.
const USAGE_INTERVAL: Duration = Duration::from_secs(30);
const MAX_READINGS: usize = 16;

pub(crate) struct NetworkTask {
    live: LiveNetwork,
    calls: mpsc::Receiver<Call>,
    changes: watch::Sender<ChangeMarker>,
    /// It feeds the recorder, which ends when this is dropped.
    latest: watch::Sender<Latest>,
    /// It runs the recorder and the meter, and is `None` once they have ended.
    recorder: Option<JoinHandle<()>>,
    readings: mpsc::Sender<Reading>,
    /// When usage is next stored.
    reading_time: Instant,
    /// `None` while the allocator is away on a blocking thread, working on `slice`.
    allocator: Option<Allocator>,
    slice: Option<JoinHandle<(Allocator, Arc<Allocation>)>>,
    /// When the slice under way began. If there is none, it is when the next one may begin.
    slice_time: Instant,
}

impl NetworkTask {
    pub fn new(
        live: LiveNetwork,
        allocator: Allocator,
        recorder: Recorder,
        meter: Meter,
    ) -> (Self, NetworkHandle) {
        let revision = live.controller.revision();
        let (call_sender, calls) = mpsc::channel(MAX_WAITING);
        let changes = watch::Sender::new(ChangeMarker { revision, store_failing: false });
        let (readings, to_meter) = mpsc::channel(MAX_READINGS);
        let handle = NetworkHandle::new(
            call_sender,
            changes.subscribe(),
            readings.downgrade(),
            live.ownership().clone(),
        );

        let allocation = live.controller.allocation().clone();
        let (latest, mut to_record) = watch::channel(Latest { revision, allocation });
        to_record.mark_changed();
        let background = join(meter.run(to_record.clone(), to_meter), recorder.run(to_record));
        let task = Self {
            recorder: Some(tokio::spawn(background.map(drop))),
            readings,
            reading_time: Instant::now() + USAGE_INTERVAL,
            live,
            calls,
            changes,
            latest,
            allocator: Some(allocator),
            slice: None,
            slice_time: Instant::now(),
        };
        (task, handle)
    }

    /// Serves until the ownership ends, and then stores what is left, unless the network has been
    /// disowned. Returns the network as memory has it.
    pub async fn run(mut self) -> LiveNetwork {
        self.serve().await;
        let Self { mut live, calls, latest, recorder, readings, .. } = self;
        live.ownership().stop.cancel();
        drop((calls, latest));
        live.end_watches();
        if !live.ownership().is_disowned() {
            live.set_clock();
            _ = readings.try_send(Reading { usage: live.controller.take_usage(), question: None });
            drop(readings);
            live.flush().await;
            if let Some(mut recorder) = recorder {
                joined(&mut recorder).await;
            }
        }
        live
    }

    async fn serve(&mut self) {
        let mut calls = Vec::new();
        let ownership = self.live.ownership().clone();
        let mut store_answers = self.live.store_answers.clone();
        let mut stopped = std::pin::pin!(ownership.stop.cancelled());
        while !ownership.is_disowned() && ownership.lapse() < MAX_LAPSE {
            let idle_time = if ownership.holds() {
                self.proceed();
                self.idle_time()
            } else {
                Some(LAPSE_POLL)
            };
            let (slice, recorder) = (self.slice.as_mut(), self.recorder.as_mut());
            tokio::select! {
                _ = self.calls.recv_many(&mut calls, BURST) => {
                    // A call that is dropped is answered with NOT_OWNER.
                    let may_answer = ownership.holds();
                    self.live.set_clock();
                    calls.drain(..).filter(|_| may_answer).for_each(|call| call(&mut self.live));
                }
                written = self.live.written() => {
                    self.live.set_clock();
                    self.live.end_write(written);
                    self.live.push_prices();
                }
                Some((allocator, allocation)) = async { Some(joined(slice?).await) } => {
                    self.end_slice(allocator, allocation);
                    self.live.push_prices();
                }
                // A panic in the recorder is passed on now, rather than when the task ends.
                Some(()) = async { joined(recorder?).await; Some(()) } => self.recorder = None,
                Ok(()) = store_answers.changed() => {}
                () = sleep(idle_time.unwrap_or_default()), if idle_time.is_some() => {}
                () = &mut stopped => return,
            }
        }
    }

    /// Does all that has become due: grants, the next write, the next slice, and waking watchers.
    fn proceed(&mut self) {
        self.live.settle();
        self.live.write_if_due();
        self.begin_slice_if_due();
        self.store_usage_if_due();
        let marker = ChangeMarker {
            revision: self.live.controller.revision(),
            store_failing: self.live.is_store_failing(),
        };
        self.changes.send_if_modified(|last| std::mem::replace(last, marker) != marker);
    }

    /// How long the task may sleep. A suspension may prolong the sleep, which only frees rates late:
    /// whatever wakes the task, it looks at the clock before it grants anything.
    fn idle_time(&self) -> Option<Duration> {
        let is_resting = self.allocator.is_some() && self.live.controller.needs_allocator();
        let next_slice = is_resting.then(|| self.slice_time - Instant::now());
        let owned = self.live.ownership().end().map(|end| end - clock::Instant::now());
        let next_reading = Some(self.reading_time - Instant::now());
        [self.live.idle_time(), owned, next_slice, next_reading].into_iter().flatten().min()
    }

    /// If the meter is behind, the usage stays in the controller until the next time.
    fn store_usage_if_due(&mut self) {
        if self.reading_time <= Instant::now() {
            // Networks that start together are not to write together.
            self.reading_time =
                Instant::now() + USAGE_INTERVAL.mul_f64(1.0 - 0.2 * fastrand::f64());
            if let Ok(place) = self.readings.try_reserve() {
                place.send(Reading { usage: self.live.controller.take_usage(), question: None });
            }
        }
    }

    fn begin_slice_if_due(&mut self) {
        let controller = &mut self.live.controller;
        let is_due = |_: &mut _| controller.needs_allocator() && self.slice_time <= Instant::now();
        let Some(mut allocator) = self.allocator.take_if(is_due) else { return };
        self.slice_time = Instant::now();
        let inputs = controller.allocator_inputs();
        self.slice = Some(tokio::task::spawn_blocking(move || {
            let allocation = allocator.step(inputs);
            (allocator, allocation)
        }));
    }

    fn end_slice(&mut self, allocator: Allocator, allocation: Arc<Allocation>) {
        (self.allocator, self.slice) = (Some(allocator), None);
        let rest_factor = if self.live.controller.lease_count() > MANY_LEASES { 2 } else { 0 };
        self.slice_time = Instant::now() + rest_factor * self.slice_time.elapsed();
        let former = self.live.controller.allocated(allocation.clone(), self.live.now());
        self.latest.send_replace(Latest { revision: self.live.controller.revision(), allocation });
        if former.source_count() > MANY_SOURCES {
            tokio::task::spawn_blocking(|| drop(former));
        }
    }
}
