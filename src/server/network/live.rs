//! A running network as a call sees it: the controller, its subscribers and its way to the store.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use tokio::sync::watch;

use super::{
    mailbox::{Mailbox, Subscribers},
    ownership::Ownership,
    shadows::Shadows,
    writer::{ChangeRequest, Outcome, Writer, Written},
};
use crate::{
    clock::Instant,
    control::{Controller, Difference, Notice},
    model::Id,
    protocol::{Grant, Time},
    server::error::Result,
    wire::pb,
};

/// While a schedule or an override is waiting, the date is looked at this often, in case the clock has been set.
const DATE_POLL: Duration = Duration::from_secs(5);

/// Work for the network's task.
pub(super) type Call = Box<dyn FnOnce(&mut LiveNetwork) + Send>;
/// What to do once a change is stored, or has been refused.
pub(crate) type OnStored = Box<dyn FnOnce(&mut LiveNetwork, Result<Difference>) + Send>;

pub(crate) struct LiveNetwork {
    pub controller: Controller,
    pub shadows: Shadows,
    ownership: Ownership,
    writer: Writer<OnStored>,
    pub(super) store_answers: watch::Receiver<bool>,
    /// The instant that the controller knows as time zero.
    origin: Instant,
    grants: Subscribers<Grant>,
    prices: Subscribers<pb::LinkPrice>,
    /// For each watched link, the price that was last pushed.
    pushed_prices: HashMap<Id, f64>,
    deferred: VecDeque<Deferred>,
}

/// A call that waits until the allocator has made targets for this edition of the problem.
struct Deferred {
    edition: u64,
    call: Call,
}

impl LiveNetwork {
    /// The controller's clock starts now.
    pub fn new(ownership: Ownership, controller: Controller, writer: Writer<OnStored>) -> Self {
        Self {
            controller,
            shadows: Shadows::default(),
            store_answers: writer.store_answers(),
            writer,
            origin: Instant::now(),
            grants: Subscribers::new(ownership.network().clone()),
            prices: Subscribers::new(ownership.network().clone()),
            pushed_prices: HashMap::new(),
            deferred: VecDeque::new(),
            ownership,
        }
    }

    /// The time on the controller's clock.
    pub fn now(&self) -> Time {
        self.origin.elapsed()
    }

    /// The version of the configuration, as the log of changes numbers it.
    pub fn version(&self) -> u64 {
        self.writer.version()
    }

    pub fn status(&self) -> pb::NetworkStatus {
        pb::NetworkStatus {
            version: self.version(),
            server: self.writer.server_url().into(),
            store_failing: self.is_store_failing(),
            ..pb::NetworkStatus::of(self.ownership.network(), self.controller.status())
        }
    }

    pub fn price(&self, link: &Id) -> Result<pb::LinkPrice> {
        let state = Some(self.controller.inspect().link(link)?.into());
        Ok(pb::LinkPrice { revision: self.controller.revision(), state })
    }

    /// Pushes a lease's grants to `mailbox` from now on. Returns the present grant, unless the client
    /// has yet to say what it holds from an earlier server.
    pub fn watch_lease(
        &mut self,
        lease: &Id,
        mailbox: &Arc<Mailbox<Grant>>,
    ) -> Result<Option<Grant>> {
        let grant = self.controller.watch(lease, self.now())?;
        self.grants.add(lease, mailbox);
        Ok(grant)
    }

    /// Like [`Self::watch_lease`], for a lease that has just been given its grant. It costs almost
    /// nothing if `mailbox` is subscribed already.
    pub fn attach_lease(&mut self, lease: &Id, mailbox: &Arc<Mailbox<Grant>>) -> Result<()> {
        if self.grants.add(lease, mailbox) {
            self.controller.watch(lease, self.now())?;
        } else if self.grants.count(lease) == 1 {
            self.controller.withdraw_push(lease);
        }
        Ok(())
    }

    /// Pushes a link's prices to `mailbox` from now on, and returns the present one.
    pub fn watch_link(
        &mut self,
        link: &Id,
        mailbox: &Arc<Mailbox<pb::LinkPrice>>,
    ) -> Result<pb::LinkPrice> {
        let price = self.price(link)?;
        if self.prices.add(link, mailbox) {
            self.pushed_prices
                .entry(link.clone())
                .or_insert(self.controller.inspect().link(link)?.price);
        }
        Ok(price)
    }

    /// Checks that the network may be deleted, and then refuses every further change.
    pub fn prepare_deletion(&mut self) -> Result<()> {
        self.controller.check_deletion()?;
        self.writer.retire()
    }

    pub fn is_being_deleted(&self) -> bool {
        self.writer.is_retired()
    }
}

/// What only the network's task and its handle use.
impl LiveNetwork {
    pub(super) fn ownership(&self) -> &Ownership {
        &self.ownership
    }

    pub(super) fn is_store_failing(&self) -> bool {
        self.writer.is_failing() || !*self.store_answers.borrow()
    }

    /// How long it is until the controller or the writer has something to do.
    pub(super) fn idle_time(&self) -> Option<Duration> {
        let timer = self.controller.next_deadline().map(|time| time.saturating_sub(self.now()));
        let write = self.writer.next_deadline(&self.controller);
        let date = self.controller.next_date().map(|date| {
            Timestamp::now()
                .duration_until(date)
                .try_into()
                .unwrap_or(Duration::ZERO)
                .min(DATE_POLL)
        });
        timer
            .into_iter()
            .chain(date)
            .chain(write.map(|due| due - tokio::time::Instant::now()))
            .min()
    }

    /// Runs `call` once the targets take account of every change so far, so that whoever made one
    /// never reads the rates or the gap from before it.
    pub(super) fn once_allocated(&mut self, call: Call) {
        self.deferred.push_back(Deferred { edition: self.controller.edition(), call });
    }

    pub(super) fn set_clock(&mut self) {
        self.controller.set_clock(self.now(), Timestamp::now());
    }

    /// Lets the controller catch up with events and the time, and pushes the grants that result.
    pub(super) fn settle(&mut self) {
        self.set_clock();
        while let Some(Deferred { call, .. }) =
            self.deferred.pop_front_if(|next| self.controller.has_targets_for(next.edition))
        {
            call(self);
        }
        for notice in self.controller.settle(self.now()) {
            match notice {
                Notice::Granted(lease, grant) => {
                    if !self.grants.publish(&lease, &Ok(grant)) {
                        self.controller.unwatch(&lease);
                    }
                }
                Notice::Ended(lease, why) => _ = self.grants.publish(&lease, &Err(why.into())),
            }
        }
    }

    /// Pushes the watched prices that have moved, and forgets the links that nobody watches any more.
    pub(super) fn push_prices(&mut self) {
        let mut pushed = std::mem::take(&mut self.pushed_prices);
        pushed.retain(|link, last| {
            let news = self.price(link);
            let price = news.as_ref().ok().and_then(|news| Some(news.state.as_ref()?.price));
            let is_unchanged = price.is_some_and(|price| std::mem::replace(last, price) == price);
            is_unchanged || self.prices.publish(link, &news)
        });
        self.pushed_prices = pushed;
    }

    /// Tells the clients on two-way streams to look for the network's next server.
    pub(super) fn end_watches(&mut self) {
        self.prices.dismiss();
        self.grants.dismiss();
    }

    /// With no request, `on_stored` only waits until what memory holds now is stored.
    pub(super) fn submit(&mut self, request: Option<ChangeRequest>, on_stored: OnStored) {
        let refusal = self.writer.submit(request, on_stored);
        self.deliver(refusal);
    }

    pub(super) fn write_if_due(&mut self) {
        let refusals = self.writer.write_if_due(&mut self.controller);
        self.deliver(refusals);
    }

    /// Waits for the transaction in flight, or for ever if there is none.
    pub(super) async fn written(&mut self) -> Written {
        self.writer.written().await
    }

    /// A write that the database has fenced off disowns the network.
    pub(super) fn end_write(&mut self, written: Written) {
        if self.writer.is_deposed_by(&written) {
            self.ownership.disown();
        }
        let now = self.now();
        let outcomes = self.writer.end_write(written, &mut self.controller, now);
        self.deliver(outcomes);
    }

    /// Finishes the transaction in flight, and stores what is left in one more.
    pub(super) async fn flush(&mut self) {
        self.writer.clear_queue();
        for _ in 0..2 {
            self.write_if_due();
            if self.writer.is_writing() {
                let written = self.written().await;
                self.end_write(written);
            }
        }
    }

    fn deliver(&mut self, outcomes: impl IntoIterator<Item = Outcome<OnStored>>) {
        for Outcome { waiter: on_stored, result } in outcomes {
            on_stored(self, result);
        }
    }
}
