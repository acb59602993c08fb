//! One source's place in a session: what to say next and when, and what to tell its user.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use tokio::sync::watch;

use super::{Error, ErrorKind, Grant, OnExpiry, Source, deadline::Deadline, private::Secret};
use crate::{
    model::{Id, Invalid, unit},
    protocol::{Answer, Claim, ClientLease, Report, Time},
    wire::{
        pb::{
            self, lease_news::Event, source_session_request::Request,
            source_session_response::Response,
        },
        reason, unique_id,
    },
};

const NEWS: f64 = 0.1;
const BEATS: u32 = 4;
const RETRY: Duration = Duration::from_millis(500);

pub(super) type News = Result<Grant, Error>;

#[derive(Debug)]
pub(super) struct Seat {
    network: String,
    claim: Claim,
    secret: Option<Secret>,
    on_expiry: OnExpiry,
    news: watch::Sender<News>,
    tenancy: ClientLease,
    stage: Stage,
    /// A lease has been granted before, so another holder of the source is the newer one.
    returning: bool,
    used_rate: Option<f64>,
    /// The use that the last report carried.
    reported_use: Option<f64>,
    pub unit: Arc<OnceLock<String>>,
    pub deadline: Arc<Deadline>,
    /// When the one request that awaits its reply was sent.
    asked: Option<Time>,
    /// When to speak next.
    due: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Registering,
    Holding,
    /// The user has been given an error, and will drop the lease.
    Failed,
    /// Past this time the lease has run out anyway.
    Releasing {
        until: Time,
    },
    Released,
}

impl Seat {
    pub fn new(
        network: String,
        source: &Source,
        news: watch::Sender<News>,
    ) -> Result<Self, Invalid> {
        let ((claim, secret), on_expiry) = (source.claim()?, source.on_expiry);
        let (tenancy, stage) = (ClientLease::new(unique_id()), Stage::Registering);
        let (returning, used_rate, reported_use, unit, asked, due) = Default::default();
        Ok(Self {
            network,
            claim,
            secret,
            on_expiry,
            news,
            tenancy,
            stage,
            returning,
            used_rate,
            reported_use,
            unit,
            deadline: Arc::new(Deadline::never()),
            asked,
            due,
        })
    }

    pub fn lease(&self) -> &Id {
        self.tenancy.id()
    }

    pub fn is_wanted(&self) -> bool {
        matches!(self.stage, Stage::Registering | Stage::Holding)
    }

    pub fn is_over(&self, now: Time) -> bool {
        match self.stage {
            Stage::Releasing { until } => now >= until,
            stage => stage == Stage::Released,
        }
    }

    /// When something is next to be done.
    pub fn next_deadline(&self, now: Time, connected: bool) -> Option<Time> {
        let speak = (connected && self.may_speak()).then_some(self.due);
        let end = match self.stage {
            Stage::Releasing { until } => until,
            _ => self.tenancy.expires(),
        };
        speak.into_iter().chain((end > now).then_some(end)).min()
    }

    fn may_speak(&self) -> bool {
        self.asked.is_none() && !matches!(self.stage, Stage::Failed | Stage::Released)
    }

    /// The request to send now, if one is due.
    pub fn speak(&mut self, now: Time) -> Option<Request> {
        let is_asked = self.stage == Stage::Holding && self.tenancy.is_asked();
        if !self.may_speak() || (now < self.due && !is_asked) {
            return None;
        }
        (self.asked, self.due) = (Some(now), self.next_renewal(now));
        let network = &self.network;
        Some(match self.stage {
            Stage::Registering => {
                let registration = self.tenancy.registration(self.claim.clone(), self.returning);
                Request::Register(pb::RegisterSourceRequest::of(network, &registration))
            }
            Stage::Holding => {
                Request::Report(pb::ReportRateRequest::of(&network.clone(), &self.report()?))
            }
            _ => Request::Release(pb::ReleaseSourceRequest {
                network: network.clone(),
                lease_id: self.lease().to_string(),
            }),
        })
    }

    /// At most a third of a term away, and on a beat, so that many seats' renewals share a packet.
    fn next_renewal(&self, now: Time) -> Time {
        let period = (self.tenancy.term() / 3).max(RETRY / 10);
        let off_beat = now.as_nanos() % (period / BEATS).as_nanos();
        now + period - Duration::from_nanos_u128(off_beat)
    }

    /// `None` if the user's utility has failed, and the lease with it.
    fn report(&mut self) -> Option<Report> {
        self.reported_use = self.used_rate;
        let mut failure = None;
        let report = self.tenancy.report(self.used_rate, |question| {
            self.secret.as_ref()?.answer(question).map_err(|error| failure = Some(error)).ok()
        });
        let Some(error) = failure else { return Some(report) };
        self.asked = None;
        self.fail(error);
        None
    }

    /// What was asked on the old connection will never be answered.
    pub fn reconnected(&mut self) {
        (self.asked, self.due) = (None, Time::ZERO);
    }

    pub fn obeyed(&mut self, revision: u64) {
        self.tenancy.applied(revision);
        self.due = Time::ZERO;
    }

    /// Use that has moved by much of the grant, or is far below it and not yet lent, is reported at once.
    pub fn used(&mut self, rate: Option<f64>, now: Time) {
        let Some(grant) = self.tenancy.grant(now) else { return self.used_rate = rate };
        let (before, used) =
            (self.reported_use.unwrap_or(grant.rate()), rate.unwrap_or(grant.rate()));
        let is_news = (used - before).abs() > NEWS * grant.rate();
        if is_news || (used < grant.rate() / 2.0 && !grant.lending) {
            self.due = Time::ZERO;
        }
        self.used_rate = rate;
    }

    pub fn release(&mut self, now: Time) {
        let until = self.tenancy.expires().max(now + 4 * RETRY);
        (self.stage, self.due) = (Stage::Releasing { until }, Time::ZERO);
    }

    pub fn pushed(&mut self, event: Event) {
        match event {
            Event::Grant(grant) => {
                grant.read().into_iter().for_each(|grant| self.tenancy.pushed(grant))
            }
            // The answer to a report will say why.
            Event::Ended(_) => self.due = Time::ZERO,
        }
    }

    pub fn answered(&mut self, response: Response, now: Time) {
        let Some(sent) = self.asked.take() else { return };
        let answer = match (response, self.stage) {
            (Response::Release(_), _) => return self.stage = Stage::Released,
            (Response::Refusal(_), Stage::Releasing { .. }) if self.due > Time::ZERO => {
                return self.due = now + RETRY;
            }
            (_, Stage::Releasing { .. }) => return,
            (Response::Refusal(refusal), _) => return self.refused(refusal, now),
            (Response::Register(reply), _) => {
                let known = self.unit.get_or_init(|| reply.unit.clone());
                if let Err(invalid) = unit::check_unchanged(known, &reply.unit) {
                    return self.fail(Error::new(ErrorKind::Refused, invalid.reason));
                }
                reply.outcome.map(|answer| answer.read())
            }
            (Response::Report(reply), _) => reply.outcome.map(|answer| answer.read()),
            (Response::News(_), _) => None,
        };
        match answer.unwrap_or_else(|| Err(Invalid::new("it is of an unknown kind"))) {
            Ok(answer) => self.accept(answer, sent, now),
            Err(why) => self.fail(Error::new(
                ErrorKind::Refused,
                format!("cannot read the server's answer: {why}"),
            )),
        }
    }

    fn accept(&mut self, answer: Answer, sent: Time, now: Time) {
        let was_resuming = self.tenancy.is_resuming();
        self.tenancy.answered(answer, sent, now);
        if self.on_expiry != OnExpiry::Hold {
            self.deadline.set_in(self.tenancy.expires().saturating_sub(now));
        }
        (self.stage, self.returning) = (Stage::Holding, true);
        if self.tenancy.is_resuming() && !was_resuming {
            self.due = Time::ZERO;
        }
    }

    fn refused(&mut self, refusal: pb::Refusal, now: Time) {
        if refusal.reason == reason::NO_LEASE {
            (self.tenancy, self.stage, self.due) =
                (ClientLease::new(unique_id()), Stage::Registering, now);
            return;
        }
        // The link may be down for a while, and a lease that had been kept would wait for it too.
        let may_pass = refusal.reason == reason::FLOOR_DOES_NOT_FIT;
        match Error::refused(refusal) {
            error if self.returning && (may_pass || error.kind() == ErrorKind::Unavailable) => {
                self.due = now + RETRY
            }
            error => self.fail(error),
        }
    }

    /// The server has refused the stream. A lease waits for a full server, and a newcomer does not.
    pub fn shut_out(&mut self, error: Error) {
        match self.stage {
            _ if error.is_limit && self.returning => {}
            Stage::Releasing { .. } | Stage::Released => self.stage = Stage::Released,
            _ => self.fail(error),
        }
    }

    fn fail(&mut self, error: Error) {
        self.stage = Stage::Failed;
        _ = self.news.send_replace(Err(error));
    }

    /// Tells the user of a new grant, or that the lease has run out or come back.
    pub fn publish(&self, now: Time) {
        self.news.send_if_modified(|news| {
            let Ok(last) = news else { return false };
            match self.tenancy.grant(now) {
                Some(grant) if grant.revision != last.revision || last.expired => {
                    *last = Grant::of(grant)
                }
                None if last.revision > 0 && !last.expired => self.expire(last),
                _ => return false,
            }
            true
        });
    }

    fn expire(&self, grant: &mut Grant) {
        (grant.expired, grant.raise_pending) = (true, false);
        match self.on_expiry {
            OnExpiry::Stop => grant.fall_to(0.0),
            OnExpiry::Floor => grant.fall_to(grant.floor),
            OnExpiry::Hold => {}
        }
    }
}
