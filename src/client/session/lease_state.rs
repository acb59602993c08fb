//! One lease as its session sees it: which request to send next and when, and what each reply means.

use std::time::Duration;

use super::publisher::Publisher;
use crate::{
    client::{Error, ErrorKind, Source, pacer::Statement, private::PrivateUtility},
    clock::Instant,
    model::{Id, Invalid, Uses, number},
    protocol::{Answer, Claim, ClientLease, Need, Report, SteadyUse, Time},
    wire::{
        pb::{
            self, lease_news::Event, source_session_request::Request,
            source_session_response::Response,
        },
        reason, unique_id,
    },
};

/// A change in use of more than this share of the grant is reported without waiting for a renewal.
const NOTABLE_CHANGE: f64 = 0.1;
/// Renewals are sent at only this many moments in each period, so that many share one packet.
const SLOTS_PER_PERIOD: u32 = 4;
const RETRY: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(in crate::client) struct LeaseState {
    network: String,
    claim: Claim,
    private_utility: Option<PrivateUtility>,
    publisher: Publisher,
    lease: ClientLease,
    stage: Stage,
    /// A lease has been granted before. If the source has another holder when this client registers
    /// again, that holder is the newer one, and must not be displaced.
    returning: bool,
    used_rate: Option<f64>,
    /// The use that the last report carried.
    reported_use: Option<f64>,
    /// What a pacer has handed out under the present lease.
    used_volume: Option<f64>,
    /// It outlasts a lease that runs out.
    need: Option<Need>,
    steady_use: SteadyUse,
    /// When the request that awaits its reply was sent. There is never more than one.
    asked: Option<Time>,
    /// When the next request is to be sent. Zero means at once.
    due: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Registering,
    Holding,
    /// The user has been given an error, and will drop the lease.
    Failed,
    /// The release is tried until the lease would have run out anyway.
    Releasing {
        until: Time,
    },
    Released,
}

impl LeaseState {
    pub fn new(network: String, source: &Source, publisher: Publisher) -> Result<Self, Invalid> {
        let (claim, private_utility) = source.claim()?;
        Ok(Self {
            network,
            claim,
            private_utility,
            publisher,
            lease: ClientLease::new(unique_id()),
            stage: Stage::Registering,
            returning: false,
            used_rate: None,
            reported_use: None,
            used_volume: None,
            need: None,
            steady_use: SteadyUse::default(),
            asked: None,
            due: Time::ZERO,
        })
    }

    pub fn id(&self) -> &Id {
        self.lease.id()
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

    /// When a request is next due, or the lease or its release runs out, whichever is first.
    pub fn next_deadline(&self, now: Time, connected: bool) -> Option<Time> {
        let request = (connected && self.may_send()).then_some(self.due);
        let end = match self.stage {
            Stage::Releasing { until } => until,
            _ => self.lease.expires(),
        };
        request.into_iter().chain((end > now).then_some(end)).min()
    }

    fn may_send(&self) -> bool {
        self.asked.is_none() && !matches!(self.stage, Stage::Failed | Stage::Released)
    }

    /// The request to send now, if one is due.
    pub fn next_request(&mut self, now: Time) -> Option<Request> {
        self.lease.state_need(self.need);
        let has_news = self.lease.is_asked() || self.lease.has_news();
        if !self.may_send() || (now < self.due && !(has_news && self.stage == Stage::Holding)) {
            return None;
        }
        (self.asked, self.due) = (Some(now), self.next_renewal(now));
        let network = &self.network;
        Some(match self.stage {
            Stage::Registering => {
                let registration = self.lease.registration(self.claim.clone(), self.returning);
                Request::Register(pb::RegisterSourceRequest::of(network, &registration))
            }
            Stage::Holding => {
                Request::Report(pb::ReportRateRequest::of(&network.clone(), &self.report()?))
            }
            _ => Request::Release(pb::ReleaseSourceRequest {
                network: network.clone(),
                lease_id: self.id().to_string(),
                used_volume: self.used_volume,
            }),
        })
    }

    /// The request that changes some of the source's uses, if its terms are the client's and it holds a lease.
    /// It is sent once. If the lease is lost, the next one starts from the user's own terms.
    pub fn restatement(&mut self, uses: &Uses, now: Time) -> Option<Request> {
        let Claim::Own(mut source) = self.claim.clone() else { return None };
        self.lease.grant(now).filter(|_| self.stage == Stage::Holding)?;
        let stated = &mut source.policy.get_or_insert_default().uses;
        *stated = stated.iter().chain(uses.iter()).map(|(link, it)| (link.clone(), it)).collect();
        let registration = self.lease.registration(Claim::Own(source), true);
        Some(Request::Register(pb::RegisterSourceRequest::of(&self.network, &registration)))
    }

    /// New uses come in a grant like any other. After a refusal, the lease goes on under its former terms.
    pub fn restated(&self, response: Response) {
        if let Response::Refusal(refusal) = response
            && self.stage == Stage::Holding
        {
            let source = self.claim.source_id();
            tracing::warn!(?source, "cannot change its uses to the real ones: {}", refusal.message);
        }
    }

    fn states_policy(&self) -> bool {
        matches!(&self.claim, Claim::Own(source) if source.policy.is_some())
    }

    /// The last slot that is no more than a third of the lease's length away.
    fn next_renewal(&self, now: Time) -> Time {
        let period = (self.lease.term() / 3).max(RETRY / 10);
        let past_slot = now.as_nanos() % (period / SLOTS_PER_PERIOD).as_nanos();
        now + period - Duration::from_nanos_u128(past_slot)
    }

    /// Returns `None`, and ends the lease, if the user's private utility fails to answer a question.
    fn report(&mut self) -> Option<Report> {
        self.reported_use = self.used_rate;
        let mut failure = None;
        let report = self.lease.report(self.used_rate, |question| {
            self.private_utility
                .as_ref()?
                .answer(question)
                .map_err(|error| failure = Some(error))
                .ok()
        });
        let Some(error) = failure else {
            return Some(Report { used_volume: self.used_volume, ..report });
        };
        self.asked = None;
        self.fail(error);
        None
    }

    /// A request that was sent on the old connection will never be answered, so it is sent again.
    pub fn reconnected(&mut self) {
        (self.asked, self.due) = (None, Time::ZERO);
    }

    pub fn obeyed(&mut self, revision: u64) {
        self.lease.applied(revision);
        if self.lease.is_acknowledgement_urgent() {
            self.due = Time::ZERO;
        }
    }

    /// Keeps a pacer from giving up a grant that it could not ask for again.
    pub fn disconnected(&self) {
        self.publisher.timing.set(Duration::ZERO, self.lease.round_trip());
    }

    pub fn state(&mut self, Statement { need, kept }: Statement) {
        self.need = need;
        if let Some(kept) = kept {
            self.lease.give_up(kept.revision, kept.rate);
        }
    }

    /// Works out a need from the use that the user reports.
    pub fn derive_need(&mut self, rate: Option<f64>, now: Time) {
        self.need = match rate.zip(self.lease.grant(now)) {
            Some((used, grant)) => self.steady_use.observe(used, grant.rate(), now),
            None => {
                self.steady_use = SteadyUse::default();
                None
            }
        };
    }

    /// Notes the rate in use. It is reported at once if it has changed notably, or if it is under half
    /// of the grant and the source is not yet lending.
    pub fn used(&mut self, rate: Option<f64>, now: Time) {
        let Some(grant) = self.lease.grant(now) else { return self.used_rate = rate };
        let (before, used) =
            (self.reported_use.unwrap_or(grant.rate()), rate.unwrap_or(grant.rate()));
        let has_changed = (used - before).abs() > NOTABLE_CHANGE * grant.rate();
        if has_changed || (used < grant.rate() / 2.0 && !grant.lending) {
            self.due = Time::ZERO;
        }
        self.used_rate = rate;
    }

    /// It may be negative, since callers give back what they have not sent.
    pub fn spent(&mut self, volume: f64) {
        let total = self.used_volume.unwrap_or(0.0) + volume;
        self.used_volume = Some(total.clamp(0.0, number::MAX_VOLUME));
    }

    pub fn release(&mut self, now: Time) {
        let until = self.lease.expires().max(now + 4 * RETRY);
        (self.stage, self.due) = (Stage::Releasing { until }, Time::ZERO);
    }

    pub fn pushed(&mut self, event: Event) {
        match event {
            Event::Grant(grant) => {
                grant.read().into_iter().for_each(|grant| self.lease.pushed(grant))
            }
            // Report at once, since the reply will say why the lease has ended.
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
            (Response::Register(reply), _) if !reply.knows_groups && self.states_policy() => {
                return self.fail(Error::groups_unsupported());
            }
            (Response::Register(reply), _) => {
                if let Err(invalid) = self.publisher.set_unit(&reply.unit) {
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
        let was_resuming = self.lease.is_resuming();
        self.lease.answered(answer, sent, now);
        self.publisher.timing.set(self.lease.need_interval(), self.lease.round_trip());
        (self.stage, self.returning) = (Stage::Holding, true);
        if self.lease.is_resuming() && !was_resuming {
            self.due = Time::ZERO;
        }
    }

    fn refused(&mut self, refusal: pb::Refusal, now: Time) {
        if refusal.reason == reason::NO_LEASE {
            self.used_volume = self.used_volume.map(|_| 0.0);
            (self.lease, self.stage, self.due) =
                (ClientLease::new(unique_id()), Stage::Registering, now);
            return;
        }
        // A floor may stop fitting because a link is down for a while. A lease that had not run out
        // would wait for the link, so a client that is coming back does too.
        let may_pass = refusal.reason == reason::FLOOR_DOES_NOT_FIT;
        match Error::refused(refusal) {
            error if self.returning && (may_pass || error.kind() == ErrorKind::Unavailable) => {
                self.due = now + RETRY
            }
            error => self.fail(error),
        }
    }

    /// The server has refused the whole stream. If that is because it is full, a source that has had a
    /// lease keeps trying. In every other case the lease ends.
    pub fn stream_refused(&mut self, error: Error) {
        match self.stage {
            _ if error.is_limit && self.returning => {}
            Stage::Releasing { .. } | Stage::Released => self.stage = Stage::Released,
            _ => self.fail(error),
        }
    }

    fn fail(&mut self, error: Error) {
        self.stage = Stage::Failed;
        self.publisher.fail(error);
    }

    /// `origin` is the instant from which the session counts its time.
    pub fn publish(&self, origin: Instant, now: Time) {
        if self.stage == Stage::Holding {
            self.publisher.set_expiry(origin, self.lease.expires());
        }
        self.publisher.publish(self.lease.grant(now));
    }
}
