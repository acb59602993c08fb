//! The buckets of one pacer. The caller supplies the time.
//!
//! One bucket holds the source to its rate. That also holds each link to the rate times its use, for as long
//! as requests are taken to have that use. So a link gets a bucket only once a caller names it.

use std::{sync::Arc, time::Duration};

use super::{
    bucket::{Bucket, wait_of},
    link::{Cost, LinkBucket},
    tally::{Sample, Tally},
};
use crate::{
    client::PathGrant,
    model::{Invalid, Uses, Within, did_you_mean, number},
    protocol::{BURST, NeedTracker, Time},
};

/// A stream is woken once it can have this share of a burst, or of [`BURST`] if that is shorter. If it were
/// woken only when the bucket is full, a late wake-up would lose the tokens that overflow.
const WAKE_SHARE: f64 = 0.2;
/// A caller that was held back is taken to be waiting for at most this long, unless it asks again.
pub(super) const LONGEST_HOLD: Duration = Duration::from_secs(10);

/// How long to wait. It is `None` at a rate of 0.
pub(super) type Wait = Option<Duration>;

#[derive(Debug)]
pub(super) struct Buckets {
    own: Bucket,
    /// None is ever removed, so that a [`Cost`] can name them by position.
    links: Vec<LinkBucket>,
    path: Arc<PathGrant>,
    burst: Duration,
    /// The seconds in the unit's period. A bucket gains its rate each second, so one request on a
    /// network in requests/min is 60 tokens.
    period: f64,
    /// The tokens of the smallest useful amount, such as a byte. A burst is never less.
    grain: f64,
    /// The fewest tokens for which a stream is woken.
    least: f64,
    filled: Time,
    /// Until when a caller that was held back is taken to be waiting.
    held_until: Time,
    /// It is told of all that is taken, and of every wait.
    pub needs: NeedTracker,

    // These are for the next tally.
    tallied: Time,
    takes: u64,
    holds: u64,
    awaited: f64,
}

impl Buckets {
    /// They start empty, and with no path.
    pub fn new(period: f64, grain: f64) -> Self {
        let path = PathGrant { links: Vec::new(), rate: 0.0, price: 0.0, uses: Default::default() };
        Self {
            own: Bucket::default(),
            links: Vec::new(),
            path: path.into(),
            burst: BURST,
            period,
            grain,
            least: grain,
            filled: Time::ZERO,
            held_until: Time::ZERO,
            needs: NeedTracker::new(grain, Time::ZERO),
            tallied: Time::ZERO,
            takes: 0,
            holds: 0,
            awaited: 0.0,
        }
    }

    /// The path in force, with its uses.
    pub fn path(&self) -> &Arc<PathGrant> {
        &self.path
    }

    /// Follows a grant. With none, the rate is 0.
    pub fn obey(&mut self, path: Option<&PathGrant>, now: Time) {
        let stopped = || PathGrant { rate: 0.0, ..PathGrant::clone(&self.path) };
        self.path = path.cloned().unwrap_or_else(stopped).into();
        self.resize(now);
    }

    pub fn burst(&self) -> Duration {
        self.burst
    }

    pub fn set_burst(&mut self, burst: Duration, now: Time) {
        self.burst = burst;
        self.resize(now);
    }

    fn resize(&mut self, now: Time) {
        self.fill(now);
        let rate = self.path.rate;
        let size = if rate > 0.0 { self.grain.max(rate * self.burst.as_secs_f64()) } else { 0.0 };
        self.least = self.grain.max(WAKE_SHARE * rate * self.burst.min(BURST).as_secs_f64());
        self.own.resize(rate, size);
        for link in &mut self.links {
            link.follow(&self.path);
            link.bucket.resize(rate * link.factor, size * link.factor);
        }
    }

    fn fill(&mut self, now: Time) {
        if self.held_until > self.filled {
            let held = self.held_until.min(now).saturating_sub(self.filled);
            self.awaited += self.own.rate() * held.as_secs_f64();
        }
        let seconds = now.saturating_sub(self.filled).as_secs_f64();
        self.filled = self.filled.max(now);
        self.own.fill(seconds);
        self.links.iter_mut().for_each(|link| link.bucket.fill(seconds));
    }

    /// The links that are on the path and have a bucket, each with its position.
    fn on_path(&self) -> impl Iterator<Item = (usize, &LinkBucket)> {
        self.links.iter().enumerate().filter(|(_, link)| link.factor > 0.0)
    }

    fn on_path_mut(&mut self) -> impl Iterator<Item = (usize, &mut LinkBucket)> {
        self.links.iter_mut().enumerate().filter(|(_, link)| link.factor > 0.0)
    }

    /// The position of a link's bucket, which is made if there is none.
    fn position(&mut self, id: &str) -> Result<usize, Invalid> {
        if let Some(known) = self.links.iter().position(|link| link.id == id) {
            return Ok(known);
        }
        let factor = self.path.use_of(id);
        if factor == 0.0 {
            let hint = did_you_mean(id, self.path.links.iter().map(String::as_str));
            return Err(Invalid::new(format!("link {id:?} is not on this pacer's path{hint}")));
        }
        self.links.push(LinkBucket::new(id, factor, &self.own));
        Ok(self.links.len() - 1)
    }

    /// Checks what a caller says of a request. The amounts of a link that is named twice add up.
    pub fn cost(&mut self, amount: u64, uses: &[(&str, f64)]) -> Result<Cost, Invalid> {
        let mut cost = Cost { own: amount as f64 * self.period, stated: Vec::new() };
        for &(id, amount) in uses {
            let link = self.position(id).within("uses")?;
            number::measurement(amount).within(id).within("uses")?;
            match cost.stated.iter_mut().find(|(other, _)| *other == link) {
                Some((_, tokens)) => *tokens += amount * self.period,
                None => cost.stated.push((link, amount * self.period)),
            }
        }
        Ok(cost)
    }

    fn seconds_until(&self, cost: &Cost) -> f64 {
        let links =
            self.on_path().map(|(nth, it)| it.bucket.seconds_until(cost.on(nth, it.declared)));
        links.fold(self.own.seconds_until(cost.own), f64::max)
    }

    /// Succeeds if every bucket has its part of the cost. Otherwise it notes that the caller is held back.
    fn check(&mut self, cost: &Cost, now: Time) -> Result<(), Wait> {
        self.fill(now);
        let seconds = self.seconds_until(cost);
        if seconds == 0.0 {
            return Ok(());
        }
        let wait = wait_of(seconds);
        self.held_until = now + wait.map_or(LONGEST_HOLD, |wait| wait.min(LONGEST_HOLD));
        self.needs.waits(self.held_until - now, now);
        (self.own.wanted, self.holds) = (cost.own, self.holds + 1);
        self.on_path_mut().for_each(|(nth, link)| link.bucket.wanted = cost.on(nth, link.declared));
        Err(wait)
    }

    fn debit(&mut self, cost: &Cost) {
        let shares = self.on_path().map(|(nth, link)| cost.on(nth, link.declared) / link.factor);
        let largest = shares.fold(cost.own, f64::max);
        self.needs.sent(largest, self.filled);
        self.own.take(cost.own);
        self.on_path_mut().for_each(|(nth, link)| link.bucket.take(cost.on(nth, link.declared)));
        self.note_take();
    }

    fn note_take(&mut self) {
        (self.held_until, self.takes) = (Time::ZERO, self.takes + 1);
    }

    /// Takes all of a cost, or else nothing.
    pub fn take(&mut self, cost: &Cost, now: Time) -> Result<(), Wait> {
        self.check(cost, now).map(|()| self.debit(cost))
    }

    /// Takes up to `most` tokens at the declared uses, if that many are there or enough to be worth it.
    pub fn take_some(&mut self, most: f64, now: Time) -> Result<f64, Wait> {
        self.fill(now);
        let (least, level) = (most.min(self.least), self.level());
        if level < least {
            let cost = Cost { own: least, stated: Vec::new() };
            self.take(&cost, now)?;
            self.finish(&cost);
            return Ok(least);
        }
        let taken = most.min(level);
        self.needs.sent(taken, self.filled);
        self.own.take(taken);
        self.on_path_mut().for_each(|(_, link)| link.bucket.take(taken * link.declared));
        self.note_take();
        self.finish(&Cost { own: taken, stated: Vec::new() });
        Ok(taken)
    }

    /// The least wait of a request that has to let a waiting one go first.
    pub fn wait_behind(&mut self, cost: &Cost, now: Time) -> Wait {
        self.fill(now);
        wait_of(self.seconds_until(cost).max(self.held_until.saturating_sub(now).as_secs_f64()))
    }

    /// Gives back tokens that [`Self::take_some`] has just handed out.
    pub fn give_back(&mut self, unused: f64) {
        self.own.adjust(-unused);
        self.needs.unsent(unused);
        self.on_path_mut().for_each(|(_, link)| link.bucket.adjust(-unused * link.declared));
    }

    /// Gives back the whole of a cost that was taken under `path`.
    pub fn refund(&mut self, paid: &Cost, path: &PathGrant) {
        self.own.adjust(-paid.own);
        self.needs.unsent(paid.own);
        for (nth, link) in self.on_path_mut() {
            link.bucket.adjust(-paid.on(nth, link.declared_under(path)));
        }
    }

    /// Corrects a cost that was taken under `path`, on each link that `real` names.
    pub fn settle(&mut self, paid: &mut Cost, path: &PathGrant, real: Cost, now: Time) {
        self.fill(now);
        for (nth, tokens) in real.stated {
            let link = &mut self.links[nth];
            if link.factor > 0.0 {
                link.bucket.adjust(tokens - paid.on(nth, link.declared_under(path)));
            }
            paid.stated.retain(|&(other, _)| other != nth);
            paid.stated.push((nth, tokens));
        }
    }

    /// Notes that a request's cost is final.
    pub fn finish(&mut self, paid: &Cost) {
        for (nth, link) in self.on_path_mut() {
            let load = paid.on(nth, link.declared);
            link.finished.add(Sample { count: 1.0, amount: paid.own, load });
        }
    }

    /// Notes the uses that the pacer has learnt and asked for, so that it does not take them for declared ones.
    pub fn expect(&mut self, learnt: &Uses) {
        self.links.iter_mut().for_each(|link| link.expect(learnt));
    }

    /// Takes what `extra` states for links, even into debt. Its own part has been paid before.
    pub fn charge(&mut self, extra: &Cost, now: Time) {
        self.fill(now);
        for &(nth, load) in &extra.stated {
            let link = &mut self.links[nth];
            if link.factor > 0.0 {
                link.bucket.adjust(load);
                link.charged.add(Sample { count: 1.0, amount: extra.own, load });
            }
        }
    }

    /// Corrects a cost that is already final, on each link that `real` names. A link that `paid` does not name is taken
    /// to have been paid at the use that is now declared.
    pub fn correct(&mut self, paid: &Cost, real: &Cost, now: Time) {
        self.fill(now);
        for &(nth, tokens) in &real.stated {
            let link = &mut self.links[nth];
            if link.factor > 0.0 {
                // What was paid is already in the sample of finished requests.
                let load = tokens - paid.on(nth, link.declared);
                link.bucket.adjust(load);
                link.charged.add(Sample { count: 1.0, amount: real.own, load });
            }
        }
    }

    /// The tokens that could be taken at the declared uses.
    fn level(&self) -> f64 {
        let links = self.on_path().map(|(_, link)| link.bucket.level() / link.declared);
        links.fold(self.own.level(), f64::min)
    }

    /// The amount that could be acquired now, at the declared uses.
    pub fn remaining(&mut self, now: Time) -> f64 {
        self.fill(now);
        self.level().max(0.0) / self.period
    }

    /// What is left of the burst on one link, in the link's unit. It is negative in debt.
    pub fn remaining_on(&mut self, id: &str, now: Time) -> Result<f64, Invalid> {
        self.fill(now);
        self.position(id).map(|link| self.links[link].bucket.level() / self.period)
    }

    /// What has happened since the last tally.
    pub fn tally(&mut self, now: Time) -> Tally {
        self.fill(now);
        let start = std::mem::replace(&mut self.tallied, now);
        let links = self.on_path_mut().map(|(_, link)| link.tally());
        Tally {
            links: links.collect(),
            end: now,
            length: now.saturating_sub(start),
            takes: std::mem::take(&mut self.takes),
            holds: std::mem::take(&mut self.holds),
            spent: self.own.take_spent(),
            awaited: std::mem::take(&mut self.awaited),
            wanted: self.own.wanted,
        }
    }
}
