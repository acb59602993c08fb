//! The groups that have traffic. Each has a task, which takes its lease and drops it once the traffic has stopped.

use std::{
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock, RwLockWriteGuard},
    time::Duration,
};

use futures_util::FutureExt;
use tokio::{
    sync::{Semaphore, watch},
    time::{Instant, sleep, timeout_at},
};

use super::{
    group::Group,
    key::Key,
    question::{Denial, Question, Verdict},
    registrar::Registrar,
};

/// How often a group's task looks whether it is idle.
const REVIEW: Duration = Duration::from_secs(1);
/// How long requests wait for a new group's lease, unless `--max-wait` is longer.
const OPENING: Duration = Duration::from_secs(3);
/// How many requests that a shadow has passed may wait to be counted.
const MAX_UNCOUNTED: usize = 4096;

type Opened = Result<Arc<Group>, Denial>;

#[derive(Clone)]
enum Entry {
    Opening { news: watch::Receiver<Option<Opened>>, deadline: Instant },
    Open(Arc<Group>),
}

pub(super) struct Groups {
    pub registrar: Arc<Registrar>,
    entries: RwLock<HashMap<Key, Entry>>,
    uncounted: Arc<Semaphore>,
}

/// A verdict, with the group that has given it.
pub(super) struct Answer {
    pub verdict: Verdict,
    pub group: Option<Arc<Group>>,
}

impl Groups {
    pub fn new(registrar: Arc<Registrar>) -> Self {
        Self {
            registrar,
            entries: RwLock::default(),
            uncounted: Semaphore::new(MAX_UNCOUNTED).into(),
        }
    }

    fn entries(&self) -> RwLockWriteGuard<'_, HashMap<Key, Entry>> {
        self.entries.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn answer(self: &Arc<Self>, question: &Question) -> Answer {
        if !self.registrar.settings.is_shadow {
            return self.decide(question).await;
        }
        // A shadow holds nothing up, so a request whose group is still being looked up is counted later.
        let (groups, question) = (self.clone(), question.clone());
        let mut counting = Box::pin(async move { drop(groups.decide(&question).await) });
        if (&mut counting).now_or_never().is_none()
            && let Ok(place) = self.uncounted.clone().try_acquire_owned()
        {
            tokio::spawn(counting.map(|()| drop(place)));
        }
        Answer { verdict: Ok(None), group: None }
    }

    async fn decide(self: &Arc<Self>, question: &Question) -> Answer {
        let (found, metrics) = (self.find(question).await, &self.registrar.metrics);
        let verdict = match &found {
            Ok(group) if question.is_settlement() => group.settle(question).map(|()| None),
            Ok(group) => group.admit(question, self.registrar.settings.max_wait).await,
            Err(denial) => Err(denial.clone()),
        };
        if let (Ok(group), Err(Denial::Malformed(cause))) = (&found, &verdict) {
            self.registrar.warn(&group.key, cause);
        }
        if !question.is_settlement() {
            let series = found.as_ref().ok().map(|group| &*group.admission.series);
            metrics.count(series, verdict.as_ref().err(), question.amount as f64);
        }
        Answer { verdict, group: found.ok() }
    }

    async fn find(self: &Arc<Self>, question: &Question) -> Opened {
        let mut found = Err(Denial::UnknownGroup);
        for key in self.registrar.candidates(&question.network, question.group.as_deref()) {
            found = match self.entry(key) {
                Some(Entry::Open(group)) => Ok(group),
                Some(Entry::Opening { mut news, deadline }) => {
                    let opened = timeout_at(deadline, news.wait_for(Option::is_some)).await.ok();
                    opened.and_then(|it| it.ok()?.clone()).unwrap_or(Err(Denial::Unavailable))
                }
                None => Err(Denial::UnknownGroup),
            };
            if found.is_ok() {
                break;
            }
        }
        found
    }

    /// Starts to open the group if it is new. It is `None` if the server has just refused it.
    fn entry(self: &Arc<Self>, key: Key) -> Option<Entry> {
        let known = self.entries.read().unwrap_or_else(PoisonError::into_inner).get(&key).cloned();
        if known.is_some() || self.registrar.is_unknown(&key) {
            return known;
        }
        let open = |key: &Key| {
            let (announcer, news) = watch::channel(None);
            self.registrar.tasks.spawn(self.clone().keep(key.clone(), announcer));
            let deadline = Instant::now() + OPENING.max(self.registrar.settings.max_wait);
            Entry::Opening { news, deadline }
        };
        Some(self.entries().entry(key).or_insert_with_key(open).clone())
    }

    async fn keep(self: Arc<Self>, key: Key, announcer: watch::Sender<Option<Opened>>) {
        let opened = Group::open(&self.registrar, key.clone()).await.map(Arc::new);
        match &opened {
            Ok(group) => self.entries().insert(key.clone(), Entry::Open(group.clone())),
            Err(_) => self.entries().remove(&key),
        };
        announcer.send_replace(Some(opened.clone()));
        drop(announcer);
        let Ok(group) = opened else { return };
        let Registrar { stopping, metrics, settings, .. } = &*self.registrar;
        while stopping.run_until_cancelled(sleep(REVIEW)).await.is_some() {
            let is_alive = group.review(metrics).await;
            let mut entries = self.entries();
            // The table and this task have one reference each, and so does every request that is under way.
            let is_idle = group.idle_time() >= settings.idle && Arc::strong_count(&group) == 2;
            if is_idle || !is_alive {
                entries.remove(&key);
                break;
            }
        }
        group.release(metrics).await;
    }
}
