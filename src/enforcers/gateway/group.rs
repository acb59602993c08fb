//! One group that the gateway serves: its pacer, and how long its requests may wait.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};

use super::{
    key::Key,
    metrics::Metrics,
    question::{Denial, Kind, Question, Verdict},
    registrar::{Admission, Registrar},
};
use crate::client::{Allowance, Client, Error, ErrorKind, Pacer, Shadow};

/// A pacer starts empty. So for this long, requests wait for the first grant and for what it earns.
const FIRST_GRACE: Duration = Duration::from_secs(1);
/// A group that has lent its share has saved up little. So while it gets that back, requests wait this long.
const COMEBACK_GRACE: Duration = Duration::from_millis(250);
/// The most requests of one group that wait at a time.
const MAX_QUEUE: usize = 4096;
/// The wait that a request is told of while its group has no rate at all.
const WHILE_BLOCKED: Duration = Duration::from_secs(5);

enum Limit {
    Paced(Pacer),
    Shadow(Box<Shadow>),
}

pub(super) struct Group {
    pub key: Key,
    pub admission: Admission,
    limit: Limit,
    queue: Semaphore,
    /// The two times below are in microseconds from this.
    opened: Instant,
    last_asked: AtomicU64,
    /// Until then, requests may wait even if `--max-wait` does not let them.
    grace_until: AtomicU64,
}

impl Group {
    pub async fn open(registrar: &Registrar, key: Key) -> Result<Self, Denial> {
        let settings = &registrar.settings;
        let take = |client: Client, source| async move {
            if settings.is_shadow {
                return Ok(Limit::Shadow(client.shadow(source, None).await?.into()));
            }
            let pacer = client.pacer(source).await?;
            pacer.set_burst(settings.burst);
            Ok(Limit::Paced(pacer))
        };
        let (limit, admission) = registrar.open(&key, registrar.is_default(&key), take).await?;
        Ok(Self {
            key,
            admission,
            limit,
            queue: Semaphore::new(MAX_QUEUE),
            opened: Instant::now(),
            last_asked: AtomicU64::new(0),
            grace_until: AtomicU64::new(FIRST_GRACE.as_micros() as u64),
        })
    }

    pub fn idle_time(&self) -> Duration {
        self.opened.elapsed().saturating_sub(Duration::from_micros(self.last_asked.load(Relaxed)))
    }

    pub async fn admit(&self, question: &Question, max_wait: Duration) -> Verdict {
        let (now, uses) = (self.opened.elapsed(), question.amounts(Kind::Link));
        self.last_asked.store(now.as_micros() as u64, Relaxed);
        let pacer = match &self.limit {
            Limit::Paced(pacer) => pacer,
            Limit::Shadow(shadow) => {
                shadow.count(question.amount as f64);
                uses.iter().for_each(|&(link, amount)| shadow.count_on(link, amount));
                return Ok(None);
            }
        };
        let decision = pacer.try_acquire(question.amount, &uses)?;
        if decision.ticket.is_some() {
            return Ok(decision.ticket);
        }
        if pacer.is_lending() {
            self.grace_until.fetch_max((now + COMEBACK_GRACE).as_micros() as u64, Relaxed);
        }
        let grace = Duration::from_micros(self.grace_until.load(Relaxed)).saturating_sub(now);
        let patience = max_wait.max(grace);
        let mut wait = decision.retry_after;
        // With no rate at all, a request waits in case one comes.
        if !patience.is_zero()
            && wait.is_none_or(|wait| wait <= patience)
            && let Ok(_place) = self.queue.try_acquire()
        {
            match timeout(patience, pacer.acquire_with(question.amount, &uses)).await {
                Ok(ticket) => return Ok(Some(ticket?)),
                Err(_) => wait = wait.map(|wait| wait.max(patience)),
            }
        }
        if wait.is_none() && pacer.grant()?.expired {
            return Err(Denial::Unavailable);
        }
        Err(Denial::OverQuota { retry_after: wait.unwrap_or(WHILE_BLOCKED) })
    }

    pub fn settle(&self, question: &Question) -> Result<(), Denial> {
        let (estimated, real) = (question.amounts(Kind::Estimate), question.amounts(Kind::Settle));
        match &self.limit {
            Limit::Paced(pacer) => pacer.correct(question.amount, &estimated, &real)?,
            Limit::Shadow(shadow) => {
                for (link, amount) in real {
                    let estimate = estimated.iter().find(|(other, _)| *other == link);
                    shadow.count_on(link, amount - estimate.map_or(0.0, |(_, amount)| *amount));
                }
            }
        }
        Ok(())
    }

    /// The quota on a link, or with none, that of requests.
    pub fn allowance(&self, link: Option<&str>) -> Option<Allowance> {
        match &self.limit {
            Limit::Paced(pacer) => pacer.allowance(link),
            Limit::Shadow(_) => None,
        }
    }

    /// Brings a shadow's count up to date. Returns false if the lease has ended for good.
    pub async fn review(&self, metrics: &Metrics) -> bool {
        match &self.limit {
            Limit::Paced(pacer) => pacer.grant().is_ok(),
            Limit::Shadow(shadow) => {
                metrics.count_in_shadow(&self.admission.series, shadow.review().await);
                true
            }
        }
    }

    pub async fn release(&self, metrics: &Metrics) {
        match &self.limit {
            Limit::Paced(pacer) => pacer.clone().release().await,
            Limit::Shadow(shadow) => {
                metrics.count_in_shadow(&self.admission.series, shadow.finish().await);
            }
        }
    }
}

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid => Self::Malformed(error.to_string()),
            _ => Self::Unavailable,
        }
    }
}
