//! A running network as a call sees it: the operator, its listeners and its way to the store.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use tokio::time::Instant;

use super::{
    error::Result,
    mailbox::{Audience, Mailbox},
    tenure::Tenure,
    writer::Writer,
};
use crate::{
    control::{Notice, Operator},
    model::Id,
    protocol::{Grant, Time},
    wire::pb,
};

pub(super) type Call = Box<dyn FnOnce(&mut Live) + Send>;

pub(super) struct Live {
    pub tenure: Tenure,
    pub operator: Operator,
    pub writer: Writer,
    origin: Instant,
    grants: Audience<Grant>,
    prices: Audience<pb::LinkPrice>,
    /// By watched link: the price that was last pushed.
    pushed_prices: HashMap<Id, f64>,
    /// Replies to changes, each with the edition whose targets it waits for.
    unanswered: VecDeque<(u64, Call)>,
}

impl Live {
    /// The operator's time begins now.
    pub fn new(tenure: Tenure, operator: Operator, writer: Writer) -> Self {
        let name = &tenure.deed.network;
        let (grants, prices) = (Audience::new(name.clone()), Audience::new(name.clone()));
        Self {
            tenure,
            operator,
            writer,
            origin: Instant::now(),
            grants,
            prices,
            pushed_prices: HashMap::new(),
            unanswered: VecDeque::new(),
        }
    }

    pub fn name(&self) -> &Id {
        &self.tenure.deed.network
    }

    pub fn now(&self) -> Time {
        self.origin.elapsed()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let lease = self.operator.next_deadline().map(|time| self.origin + time);
        lease.into_iter().chain(self.writer.next_deadline(&self.operator)).min()
    }

    pub fn status(&self) -> pb::NetworkStatus {
        pb::NetworkStatus {
            version: self.writer.version(),
            server: self.writer.store.url().into(),
            store_failing: self.writer.is_failing(),
            ..pb::NetworkStatus::of(self.name(), self.operator.status())
        }
    }

    pub fn price(&self, link: &Id) -> Result<pb::LinkPrice> {
        let state = Some(self.operator.link(link)?.into());
        Ok(pb::LinkPrice { revision: self.operator.revision(), state })
    }

    /// Returns the present grant, unless the holder has yet to resume.
    pub fn watch_lease(
        &mut self,
        lease: &Id,
        mailbox: &Arc<Mailbox<Grant>>,
    ) -> Result<Option<Grant>> {
        let grant = self.operator.watch(lease, self.now())?;
        self.grants.add(lease, mailbox);
        Ok(grant)
    }

    /// The same, for a lease that has just been given its grant.
    pub fn attach_lease(&mut self, lease: &Id, mailbox: &Arc<Mailbox<Grant>>) -> Result<()> {
        if self.grants.add(lease, mailbox) {
            self.operator.watch(lease, self.now())?;
        }
        Ok(())
    }

    /// Returns the present price.
    pub fn watch_link(
        &mut self,
        link: &Id,
        mailbox: &Arc<Mailbox<pb::LinkPrice>>,
    ) -> Result<pb::LinkPrice> {
        let price = self.price(link)?;
        if self.prices.add(link, mailbox) {
            self.pushed_prices.entry(link.clone()).or_insert(self.operator.link(link)?.price);
        }
        Ok(price)
    }

    /// Runs `call` once the targets take account of every change so far, so that whoever made one
    /// never reads the rates or the gap from before it.
    pub fn once_allocated(&mut self, call: Call) {
        self.unanswered.push_back((self.operator.edition(), call));
    }

    /// Lets the operator catch up with events and the time, and pushes the grants that result.
    pub fn settle(&mut self) {
        while let Some((_, call)) =
            self.unanswered.pop_front_if(|(edition, _)| self.operator.has_targets_for(*edition))
        {
            call(self);
        }
        for notice in self.operator.settle(self.now()) {
            match notice {
                Notice::Granted(lease, grant) => {
                    if !self.grants.tell(&lease, &Ok(grant)) {
                        self.operator.unwatch(&lease);
                    }
                }
                Notice::Ended(lease, why) => _ = self.grants.tell(&lease, &Err(why.into())),
            }
        }
    }

    pub fn push_prices(&mut self) {
        let mut pushed = std::mem::take(&mut self.pushed_prices);
        pushed.retain(|link, last| {
            let news = self.price(link);
            let price = news.as_ref().ok().and_then(|news| Some(news.state.as_ref()?.price));
            price.is_some_and(|price| std::mem::replace(last, price) == price)
                || self.prices.tell(link, &news)
        });
        self.pushed_prices = pushed;
    }

    /// Sends those on two-way streams to look for the network's next server.
    pub fn end_watches(&mut self) {
        self.prices.dismiss();
        self.grants.dismiss();
    }
}
