//! The controller, driven as the real server drives it, by a slow disk and a slow allocator.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{Disk, Event, Reply, Request, TERM, World};
use crate::{
    control::{Allocation, Allocator, Batch, Change, Controller, Notice, Refusal},
    model::Id,
    protocol::{Answer, Time},
};

/// A change, and when its request was sent.
type Pending = (Change, Time);

pub(super) struct Server {
    epoch: u64,
    controller: Controller,
    allocator: Allocator,
    queue: VecDeque<Pending>,
    writing: Option<(Batch, Vec<Pending>)>,
    allocating: Option<Arc<Allocation>>,
    alarm: Option<Time>,
}

impl Server {
    pub fn start(disk: &mut Disk, now: Time, reckless: bool) -> Self {
        let (mut controller, allocator) =
            Controller::take_over(disk.take_over(), TERM, now, Default::default());
        if reckless {
            controller.stop_checking_room();
        }
        Self {
            epoch: disk.epoch,
            controller,
            allocator,
            queue: VecDeque::new(),
            writing: None,
            allocating: None,
            alarm: None,
        }
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    pub fn submit(&mut self, change: Change) {
        self.queue.push_back((change, Time::ZERO));
    }

    pub fn handle(&mut self, event: Event, disk: &mut Disk, world: &mut World) {
        match event {
            Event::ToServer { lease, sent, request } => match request {
                Request::Register(registration) => {
                    self.queue.push_back((Change::Register { registration, principal: None }, sent))
                }
                Request::Release => self.controller.release(&lease),
                Request::Report(report) => {
                    let answer = self.controller.report(&report, world.now);
                    self.reply(lease, sent, answer, world);
                }
            },
            Event::WriteEnds { epoch } if epoch == self.epoch => self.end_write(disk, world),
            Event::AllocatorReturns { epoch } if epoch == self.epoch => {
                let allocation = self.allocating.take().unwrap();
                if world.rng.bool() {
                    disk.checkpoint = allocation.checkpoint();
                }
                self.controller.allocated(allocation, world.now);
            }
            _ => {}
        }
        self.proceed(world);
    }

    pub fn proceed(&mut self, world: &mut World) {
        for notice in self.controller.settle(world.now) {
            world.send(match notice {
                Notice::Granted(lease, grant) => {
                    Event::ToClient { lease, reply: Reply::Push(grant) }
                }
                Notice::Ended(lease, why) => Event::ToClient { lease, reply: Reply::Refused(why) },
            });
        }
        if self.writing.is_none() && (self.controller.has_unsaved() || !self.queue.is_empty()) {
            self.begin_write(world);
        }
        if self.allocating.is_none() && self.controller.needs_allocator() {
            self.allocating = Some(self.allocator.step(self.controller.allocator_inputs()));
            let delay = world.up_to(Duration::from_millis(200));
            world.after(delay, Event::AllocatorReturns { epoch: self.epoch });
        }
        let deadline = self.controller.next_deadline();
        if let Some(time) = deadline.filter(|_| deadline != self.alarm) {
            world.after(time - world.now, Event::ServerWakes);
        }
        self.alarm = deadline;
    }

    fn begin_write(&mut self, world: &mut World) {
        let (mut batch, mut planned) = (self.controller.begin(), Vec::new());
        while let Some((change, sent)) = self.queue.pop_front_if(|(change, _)| batch.admits(change))
        {
            match (self.controller.plan(&mut batch, &change), &change) {
                (Ok(_), _) => planned.push((change, sent)),
                (Err(refusal), Change::Register { registration, .. }) => {
                    self.reply(registration.lease.clone(), sent, Err(refusal), world)
                }
                (Err(_), _) => {}
            }
        }
        self.writing = Some((batch, planned));
        let limit = if world.one_in(30) { TERM } else { Duration::from_millis(100) };
        let delay = world.up_to(limit);
        world.after(delay, Event::WriteEnds { epoch: self.epoch });
    }

    fn end_write(&mut self, disk: &mut Disk, world: &mut World) {
        let (batch, planned) = self.writing.take().unwrap();
        if world.one_in(15) {
            world.note("failed write");
            if world.rng.bool() {
                disk.write(&batch);
            }
            self.controller.abandon(&batch);
            return;
        }
        disk.write(&batch);
        self.controller.commit(batch, world.now);
        for (change, sent) in planned {
            if let Change::Register { registration, .. } = change {
                let answer = self.controller.registered(
                    &registration.lease,
                    registration.sequence,
                    world.now,
                );
                self.reply(registration.lease, sent, answer, world);
            }
        }
    }

    /// Half the clients get pushed grants, and half only ask.
    fn reply(&mut self, lease: Id, sent: Time, answer: Result<Answer, Refusal>, world: &mut World) {
        if answer.is_ok() && lease.ends_with(['0', '2', '4', '6', '8']) {
            self.controller.watch(&lease, world.now).unwrap();
        }
        let reply = answer.map_or_else(Reply::Refused, |answer| Reply::Answer { sent, answer });
        world.send(Event::ToClient { lease, reply });
    }
}
