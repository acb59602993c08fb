//! A lease that holds traffic to its grant.

mod bucket;
mod buckets;
mod drift;
mod driver;
mod lending;
mod link;
mod permit;
mod shared;
mod tally;
#[cfg(test)]
mod tests;
mod ticket;
mod usage;

use std::{sync::Arc, time::Duration};

pub(super) use lending::Statement;
pub(crate) use permit::Permit;
use shared::{Shared, State};
pub use ticket::{Decision, Ticket};
use tokio::sync::watch;

use super::{Error, ErrorKind, Grant, Lease, Paced};
use crate::model::unit;

/// The longest that a caller is told to wait while a higher grant is on its way.
const WAIT_FOR_RAISE: Duration = Duration::from_millis(50);

/// Hands out a source's granted rate, a little at a time. Clones share it.
///
/// In any stretch of time it hands out at most what was granted, plus one [burst](Self::set_burst) or one
/// larger request. The same holds on each link for the rate times the link's use, apart from any debt. When its
/// callers run dry or send little, it lends what is above the source's floor within milliseconds, and it asks for
/// its share back the moment that one has to wait. The lease is released when the last clone is dropped.
///
/// The methods that are not `async` never wait or touch the network, and work on any thread.
#[derive(Clone, Debug)]
pub struct Pacer {
    shared: Arc<Shared>,
    /// Setting this to true asks the background task to release the lease. The task drops the receiver
    /// once it has done so.
    closing: Arc<watch::Sender<bool>>,
}

/// How much a pacer hands out, in what the unit counts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance {
    /// It includes what the pacer has lent, and can have back.
    pub per_second: f64,
    /// What could be taken at once.
    pub remaining: f64,
}

impl Pacer {
    pub(super) fn new(lease: Lease, first: Grant) -> Self {
        let shared = Arc::new(Shared::new(&lease));
        shared.obey(Ok(first));
        let (closing, is_closing) = watch::channel(false);
        tokio::spawn(driver::drive(shared.clone(), lease, is_closing));
        Self { shared, closing: Arc::new(closing) }
    }

    /// Waits until `amount` may be sent: so many bits on a network counted in bit/s, so many requests
    /// on one in requests/s or requests/min. If that has been saved up it returns at once, without
    /// touching the network.
    ///
    /// With no grant it waits for one, and it fails only when the lease has ended for good. An amount
    /// may be larger than a burst. It is then gathered bit by bit, and the caller sends it all at once.
    /// If the wait is cancelled, what it had gathered is lost.
    pub async fn acquire(&self, amount: u64) -> Result<(), Error> {
        let turn = self.shared.turn().await;
        let mut left = amount as f64 * self.shared.period;
        while left > 0.0 {
            let take = |state: &mut State, now| state.buckets.take_some(left, now);
            left -= self.shared.persist(Some(&turn), take).await?;
        }
        Ok(())
    }

    /// Waits until a request may be sent that takes `amount` of the rate, and so much of each link in `uses`.
    /// Of any other link it takes `amount` times the use that the source or its group has declared.
    ///
    /// ```no_run
    /// # async fn example(pacer: shadowprice::client::Pacer) -> Result<(), shadowprice::client::Error> {
    /// let mut ticket = pacer.acquire_with(1, &[("tokens", 1200.0)]).await?;   // an estimate,
    /// ticket.settle(&[("tokens", 870.0)])?;                                   // and what it really took
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// Callers are served in order, and one that is cancelled has taken nothing. A request that is larger
    /// than a burst is saved up for. If requests keep taking more or less of a link than its use, the pacer
    /// states a better one on the same lease, unless the source is a standing one.
    ///
    /// It fails if the lease has ended for good, a link is not on the path, or an amount is negative or not finite.
    pub async fn acquire_with(&self, amount: u64, uses: &[(&str, f64)]) -> Result<Ticket, Error> {
        let cost = self.shared.state().buckets.cost(amount, uses);
        let cost = cost.map_err(Error::invalid_argument)?;
        let turn = self.shared.turn().await;
        let take = |State { buckets, .. }: &mut State, now| {
            buckets.take(&cost, now).map(|()| buckets.path().clone())
        };
        let path = self.shared.persist(Some(&turn), take).await?;
        Ok(Ticket::new(self.shared.clone(), cost, path))
    }

    /// Like [`acquire_with`](Self::acquire_with), but says how long to wait instead of waiting. It does not
    /// overtake a caller that is waiting.
    pub fn try_acquire(&self, amount: u64, uses: &[(&str, f64)]) -> Result<Decision, Error> {
        let (shared, state) = (&self.shared, &mut *self.shared.state());
        let cost = state.buckets.cost(amount, uses).map_err(Error::invalid_argument)?;
        let mut remaining = 0;
        let taken = shared.attempt(state, |State { buckets, .. }, now| {
            if shared.has_queue() {
                return Err(buckets.wait_behind(&cost, now));
            }
            let taken = buckets.take(&cost, now);
            remaining = buckets.remaining(now) as u64;
            taken
        })?;
        let Err(wait) = taken else {
            let ticket = Ticket::new(shared.clone(), cost, state.buckets.path().clone());
            return Ok(Decision { ticket: Some(ticket), retry_after: None, remaining });
        };
        let expects_raise = state.grant.as_ref().is_ok_and(|it| it.lending || it.raise_pending);
        let retry_after = wait.into_iter().chain(expects_raise.then_some(WAIT_FOR_RAISE)).min();
        Ok(Decision { ticket: None, retry_after, remaining })
    }

    /// Takes more of some links for a request whose [`Ticket`] is not at hand, and may leave a debt.
    ///
    /// `amount` is what the request was acquired with, and is not taken again. The pacer learns a link's use
    /// from these calls, so make one for every request, even if it adds 0.
    pub fn charge(&self, amount: u64, uses: &[(&str, f64)]) -> Result<(), Error> {
        let buckets = &mut self.shared.state().buckets;
        let extra = buckets.cost(amount, uses).map_err(Error::invalid_argument)?;
        buckets.charge(&extra, self.shared.now());
        Ok(())
    }

    /// What is left of the burst on a link of the path, in what the link's unit counts. A debt is negative.
    pub fn remaining(&self, link: &str) -> Result<f64, Error> {
        let remaining = self.shared.state().buckets.remaining_on(link, self.shared.now());
        remaining.map_err(Error::invalid_argument)
    }

    /// Sets for how long unused rate may be saved up, for all clones. The default is 50 ms. A burst is never
    /// less than one byte or unit.
    ///
    /// A link may then see this much of its capacity at once, on top of its steady load. A pacer with a longer
    /// burst than the default lends only after about a second of low use.
    pub fn set_burst(&self, burst: Duration) {
        self.shared.state().buckets.set_burst(burst, self.shared.now());
    }

    /// Paces the bytes that are read from or written to `inner`.
    /// It fails unless the network's unit is a rate of bits or bytes.
    pub fn wrap<T>(&self, inner: T) -> Result<Paced<T>, Error> {
        let per_byte = unit::per_byte(self.unit())
            .map_err(|invalid| Error::new(ErrorKind::Invalid, invalid.reason))?;
        Ok(Paced::new(inner, self.clone(), per_byte))
    }

    /// The grant in force, or why the lease has ended.
    pub fn grant(&self) -> Result<Grant, Error> {
        self.shared.state().grant.clone()
    }

    /// What the network counts rates in, such as `bit/s`.
    pub fn unit(&self) -> &str {
        &self.shared.unit
    }

    /// Stops all clones, releases the lease, and waits up to two seconds for the server to hear of it.
    pub async fn release(self) {
        self.closing.send_replace(true);
        self.closing.closed().await;
    }

    /// The rate in force, which is less than the grant's if some of that has been given up.
    pub(crate) fn rate(&self) -> f64 {
        self.shared.state().buckets.path().rate
    }

    /// Whether a caller that has to wait brings back a higher rate.
    pub(crate) fn is_lending(&self) -> bool {
        self.shared.state().grant.as_ref().is_ok_and(|grant| grant.lending)
    }

    /// The allowance on a link of the path, or with none, that of the source's own rate.
    pub(crate) fn allowance(&self, link: Option<&str>) -> Option<Allowance> {
        let (State { buckets, full_rate, .. }, now) =
            (&mut *self.shared.state(), self.shared.now());
        let (factor, remaining) = match link {
            Some(link) => (buckets.path().use_of(link), buckets.remaining_on(link, now).ok()?),
            None => (1.0, buckets.remaining(now)),
        };
        let per_second = factor * buckets.path().rate.max(*full_rate) / self.shared.period;
        Some(Allowance { per_second, remaining: remaining.max(0.0) })
    }

    /// Like [`Ticket::settle`], for a request whose ticket has gone. It was acquired with `amount` and `estimated`.
    pub(crate) fn correct(
        &self,
        amount: u64,
        estimated: &[(&str, f64)],
        real: &[(&str, f64)],
    ) -> Result<(), Error> {
        let buckets = &mut self.shared.state().buckets;
        let paid = buckets.cost(amount, estimated).map_err(Error::invalid_argument)?;
        let real = buckets.cost(amount, real).map_err(Error::invalid_argument)?;
        buckets.correct(&paid, &real, self.shared.now());
        self.shared.changed.notify_waiters();
        Ok(())
    }

    /// Waits for leave to move at least one of `most` bytes.
    pub(crate) async fn permit(&self, most: usize, per_byte: f64) -> Result<Permit, Error> {
        let issue = |State { buckets, permits, .. }: &mut State, now| {
            let taken = buckets.take_some(most as f64 * per_byte, now)?;
            Ok(permits.issue(taken, per_byte, most, buckets))
        };
        self.shared.persist(None, issue).await
    }

    pub(crate) fn give_back(&self, unused: f64) {
        if unused > 0.0 {
            self.shared.state().buckets.give_back(unused);
        }
    }
}
