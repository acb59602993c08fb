//! The server's side of one lease.

use std::time::Duration;

use super::{holding::Holding, ledger::Ledger, lending::Lender, needs, poll::Respondent};
use crate::{
    control::{
        refusal::{Refusal, Resource},
        registry::Registry,
        rows::HolderRecord,
        target::Target,
        tariff::Tariff,
    },
    model::{Id, Invalid, Priority, Source},
    protocol::{Need, PathRate, Report, Time},
};

pub(in crate::control) struct Holder {
    source: Id,
    /// The name of the token that took the lease.
    principal: Option<Id>,
    term: Duration,
    expires: Time,
    /// When the lease is next checked. A renewal leaves this alone, so it may be before `expires`.
    timer: Time,
    /// The numbers of the newest report and the newest registration, by which late ones are ignored.
    report_sequence: u64,
    registration_sequence: u64,
    lender: Lender,
    need: Option<Need>,
    /// What it is known or taken to have sent, and when that was last brought up to date.
    used_volume: f64,
    counted: Time,
    /// Its last report stated no total.
    is_use_estimated: bool,

    /// When its source may next be given a limit that it has stated.
    pub(super) next_limit: Time,
    /// There is a timer for a limit that it has stated too soon.
    pub(super) has_deferred_cap: bool,
    /// The slot of its source. It is `None` once the holder is displaced.
    pub(super) slot: Option<usize>,
    /// Someone is listening for pushed grants.
    pub(super) watched: bool,
    /// The priority at which the review lists it as waiting for a raise, if it does.
    pub(super) waits_at: Option<Priority>,
    pub(super) holding: Holding,
    pub(super) respondent: Respondent,
}

impl Holder {
    /// A holder that has no source and no paths yet.
    pub(super) fn new(
        HolderRecord { source, principal, term, .. }: HolderRecord,
        now: Time,
    ) -> Self {
        Self {
            source,
            principal,
            term,
            expires: now + term,
            timer: now + term,
            report_sequence: 0,
            registration_sequence: 0,
            lender: Lender::default(),
            need: None,
            used_volume: 0.0,
            counted: now,
            is_use_estimated: false,
            next_limit: Time::ZERO,
            has_deferred_cap: false,
            slot: None,
            watched: false,
            waits_at: None,
            holding: Holding::default(),
            respondent: Respondent::default(),
        }
    }

    pub fn source(&self) -> &Id {
        &self.source
    }

    /// The rates of its latest grant, by path.
    pub fn rates(&self) -> impl Iterator<Item = f64> {
        self.holding.rates()
    }

    /// The rate that the client last said it was using.
    pub fn used_rate(&self) -> Option<f64> {
        self.holding.used_rate()
    }

    /// Whether its grant is more than `band` below its target on some path.
    pub fn is_short(&self, target: &Target<'_>, band: f64) -> bool {
        self.holding.is_short(target, band)
    }

    /// Whether it owes an acknowledgement, and is owed no question.
    pub(super) fn is_behind(&self) -> bool {
        self.holding.oldest_cut().is_some() && !self.respondent.has_unpushed()
    }

    /// Whether a registration newer than the one with this number has been answered.
    pub fn has_registration_after(&self, sequence: u64) -> bool {
        sequence < self.registration_sequence
    }

    /// Its row, which covers every path and tariff that the client may be using.
    pub fn record(&self) -> HolderRecord {
        HolderRecord {
            source: self.source.clone(),
            principal: self.principal.clone(),
            term: self.term,
            paths: self.holding.paths().cloned().collect(),
            tariff: self.holding.covered_tariff(),
        }
    }

    /// The same, and covering the terms of this source too.
    pub fn record_for(&self, source: &Source) -> HolderRecord {
        let record = self.record();
        let others = record.paths.into_iter().filter(|path| !source.paths.contains(path));
        let paths = source.paths.iter().cloned().chain(others).collect();
        HolderRecord { paths, tariff: record.tariff.widened(&Tariff::of(source)), ..record }
    }

    pub(super) fn note_registration(&mut self, sequence: u64) {
        self.registration_sequence = self.registration_sequence.max(sequence);
    }

    /// Adds to the ledger's meters what the client has sent since the last call. Unless it has `stated` its total,
    /// that is worked out from its last rate. What an absent client has sent is taken to be counted already.
    pub(super) fn count_use(&mut self, stated: Option<f64>, ledger: &mut Ledger, now: Time) {
        let seconds = now.saturating_sub(std::mem::replace(&mut self.counted, now)).as_secs_f64();
        self.is_use_estimated = stated.is_none();
        let rate = || self.used_rate().unwrap_or_else(|| self.rates().sum());
        let more = stated.map_or_else(|| seconds * rate(), |total| total - self.used_volume);
        if more > 0.0 {
            self.used_volume += more;
            if !self.holding.is_absent() {
                self.holding.count_use(more, ledger);
            }
        }
    }

    /// A client that says nothing of its use is taken to send at its grant, so that is counted before the grant changes.
    pub(super) fn count_use_at_grant(&mut self, ledger: &mut Ledger, now: Time) {
        if self.is_use_estimated && self.used_rate().is_none() {
            self.count_use(None, ledger, now);
        }
    }

    /// Takes the used rate and the need from a report, unless a newer report has come first.
    pub(super) fn note_use(&mut self, report: &Report) {
        if report.sequence >= self.report_sequence {
            self.report_sequence = report.sequence;
            self.need = report.need;
            self.holding.set_used_rate(report.used_rate);
        }
    }

    /// Takes an absent client's word for what it holds. Time that it spent away does not count as
    /// ignoring questions.
    pub(super) fn resume(
        &mut self,
        rates: &[PathRate],
        ledger: &mut Ledger,
        registry: &Registry,
    ) -> Result<(), Invalid> {
        self.holding.resume(rates, ledger, registry)?;
        self.respondent = Respondent::default();
        Ok(())
    }

    /// Extends the lease, and returns for how long. That is zero if the client has ignored a cut, or
    /// the questions that it `is_asked`, for a whole term.
    pub(super) fn renew(&mut self, is_asked: bool, now: Time) -> Duration {
        let ignored_question = self.respondent.silent_since().filter(|_| is_asked);
        let mut ignored = ignored_question.into_iter().chain(self.holding.oldest_cut());
        if ignored.any(|since| since + self.term <= now) {
            return Duration::ZERO;
        }
        self.expires = self.expires.max(now + self.term);
        self.term
    }

    /// The cap that its source should have after the latest report, given the present `cap`.
    pub(super) fn next_cap(&mut self, cap: Option<f64>, now: Time) -> Option<f64> {
        let granted = self.rates().sum();
        // The lender follows the grants in any case, since the client may stop stating needs.
        let judged = self.lender.next_cap(granted, self.used_rate(), cap, now);
        self.need.map_or(judged, needs::cap_for)
    }

    pub(super) fn need(&self) -> Option<Need> {
        self.need
    }

    pub(super) fn principal(&self) -> Option<&Id> {
        self.principal.as_ref()
    }

    pub(super) fn timer(&self) -> Time {
        self.timer
    }

    /// Moves the timer to the end of the lease, and returns it. It is `None` if the lease has run out.
    pub(super) fn reset_timer(&mut self, now: Time) -> Option<Time> {
        self.timer = self.expires;
        (self.expires > now).then_some(self.timer)
    }

    /// The slot of its source, or the refusal that a displaced holder gets.
    pub(super) fn current_slot(&self) -> Result<usize, Refusal> {
        self.slot
            .ok_or_else(|| Refusal::Displaced { kind: Resource::Source, id: self.source.clone() })
    }
}
