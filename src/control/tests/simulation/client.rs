//! A client that keeps the protocol, and is otherwise as awkward as it may be.

use super::{Event, Reply, Request, TERM, World};
use crate::{
    algorithm::tests::random,
    control::Refusal,
    model::{Id, Utility},
    protocol::{Answer, Claim, ClientLease, Grant, Need, PathGrant, Time},
};

/// That of every private source.
pub(super) const PRIVATE_WEIGHT: f64 = 2.0;

#[derive(Default)]
pub(super) struct Client {
    job: Option<Job>,
    /// Until then it reads nothing and says nothing, and its traffic goes on.
    hung_until: Time,
    /// Until then it talks, but leaves its traffic as it is.
    deaf_until: Time,
}

struct Job {
    lease: ClientLease,
    claim: Claim,
    registered: bool,
    returning: bool,
    /// The grant that traffic follows, while the lease lasts.
    obeyed: Grant,
    /// It has stopped talking for good.
    vanished: bool,
}

impl Job {
    fn new(claim: Claim, returning: bool, world: &mut World) -> Self {
        let lease = ClientLease::new(random::id("lease", world.rng.usize(..)));
        Self {
            lease,
            claim,
            registered: false,
            returning,
            obeyed: Grant::default(),
            vanished: false,
        }
    }

    fn send(&self, request: Request, world: &mut World) {
        world.send(Event::ToServer { lease: self.lease.id().clone(), sent: world.now, request });
    }

    /// Now and then it states another need, or gives up part of the grant that it obeys. The two need not agree.
    fn lend(&mut self, world: &mut World) {
        if !world.stormy || world.one_in(6) {
            let needs = [None, Some(Need::FullShare), Some(Need::AtMost(2.0 * world.rng.f64()))];
            self.lease.state_need(needs[if world.stormy { world.rng.usize(..3) } else { 0 }]);
        }
        if self.obeyed.rate() > 0.0 && world.one_in(6) {
            world.note("give up");
            let kept = self.obeyed.rate() * world.rng.f64();
            self.obeyed.paths.iter_mut().for_each(|path| path.rate = path.rate.min(kept));
            self.lease.give_up(self.obeyed.revision, kept);
        }
    }

    fn speak(&mut self, world: &mut World) {
        self.lend(world);
        let request = match self.registered {
            true => Request::Report(
                self.lease.report(world.one_in(3).then(|| world.rng.f64()), |question| {
                    Some(question.answer(&Utility::log(PRIVATE_WEIGHT)))
                }),
            ),
            false => Request::Register(self.lease.registration(self.claim.clone(), self.returning)),
        };
        self.send(request, world);
    }

    fn obey(&mut self, now: Time) {
        self.obeyed = self.lease.grant(now).cloned().unwrap_or_default();
        self.lease.applied(u64::MAX);
    }
}

impl Client {
    pub fn has(&self, lease: &Id) -> bool {
        self.job.as_ref().is_some_and(|job| job.lease.id() == lease)
    }

    pub fn source_id(&self) -> Option<&Id> {
        self.job.as_ref().map(|job| job.claim.source_id())
    }

    /// The group of the grant that it obeys.
    pub fn group(&self) -> Option<&Id> {
        self.job.as_ref()?.obeyed.group.as_ref()
    }

    pub fn traffic(&self, now: Time) -> impl Iterator<Item = &PathGrant> {
        self.job
            .iter()
            .filter(move |job| now < job.lease.expires())
            .flat_map(|job| &job.obeyed.paths)
    }

    pub fn wake(&mut self, world: &mut World) {
        let now = world.now;
        self.job.take_if(|job| job.vanished && now >= job.lease.expires());
        if now < self.hung_until {
            return;
        }
        let Some(job) = &mut self.job else {
            if world.one_in(4) {
                self.job = Some(Job::new(any_claim(world), false, world));
            }
            return;
        };
        if job.vanished {
            return;
        }
        if now >= self.deaf_until {
            job.obey(now);
        }
        if world.one_in(80) {
            world.note("leave");
            return self.stop(world);
        } else if world.one_in(200) {
            world.note("vanish");
            job.vanished = true;
        } else if world.one_in(80) {
            world.note("hang");
            self.hung_until = now + world.up_to(2 * TERM);
        } else if world.one_in(80) {
            self.deaf_until = now + world.up_to(3 * TERM);
        } else if let (Claim::Own(source), true) = (&mut job.claim, world.one_in(30)) {
            world.note("new terms");
            *source = world.source(source.id.clone(), false);
            job.registered = false;
        }
        job.speak(world);
    }

    pub fn receive(&mut self, reply: Reply, world: &mut World) {
        let now = world.now;
        let Some(job) = self.job.as_mut().filter(|job| !job.vanished && now >= self.hung_until)
        else {
            return;
        };
        if now >= job.lease.expires() {
            job.obey(now);
        }
        match reply {
            Reply::Push(grant) => job.lease.pushed(grant),
            Reply::Answer { sent, answer } => {
                if matches!(answer, Answer::Resume { .. }) {
                    world.note("resume");
                }
                job.registered = true;
                job.lease.answered(answer, sent, now);
            }
            Reply::Refused(Refusal::NoLease) => {
                world.note("expiry");
                *job = Job::new(job.claim.clone(), true, world);
                return;
            }
            Reply::Refused(refusal) => {
                if matches!(refusal, Refusal::Displaced { .. }) {
                    world.note("displaced");
                }
                return self.stop(world);
            }
        }
        let is_news =
            job.lease.grant(now).is_some_and(|grant| grant.revision > job.obeyed.revision);
        if is_news && now >= self.deaf_until && !world.one_in(3) {
            job.obey(now);
            job.speak(world);
        }
    }

    fn stop(&mut self, world: &mut World) {
        if let Some(job) = self.job.take() {
            job.send(Request::Release, world);
        }
    }
}

/// There are few ids, so that clients often pick the same one.
fn any_claim(world: &mut World) -> Claim {
    match world.rng.usize(..16) {
        n @ 0..2 => Claim::Standing(random::id("standing", n)),
        n => Claim::Own(world.source(random::id("s", n), n < 4)),
    }
}
