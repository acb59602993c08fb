//! Takes the gateway's leases, and bounds what a flood of new names can cost the gateway and its server.
//!
//! A group that has its lease never comes here, so no flood can take that away or hold its requests up.

use std::{
    collections::{HashMap, HashSet},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, sleep},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    key::Key,
    metrics::{Metrics, Series},
    question::Denial,
    settings::Settings,
};
use crate::{
    client::{Client, Error, ErrorKind, Source},
    model::{Group, Id},
};

/// So many registrations go to the server at a time, and so many more may wait for that.
const MAX_ASKING: usize = 32;
const MAX_WAITING: usize = 512;
/// A refused registration keeps its turn this much longer, which bounds how many are made in a second.
const PENALTY: Duration = Duration::from_millis(100);
/// How long a name is remembered as unknown, and how many are.
const UNKNOWN_FOR: Duration = Duration::from_secs(2);
const MAX_UNKNOWN: usize = 4096;
const WARNING_GAP: Duration = Duration::from_secs(1);

/// What a lease has beside itself.
pub(super) struct Admission {
    pub series: Arc<Series>,
    _place: Option<OwnedSemaphorePermit>,
}

pub(super) struct Registrar {
    pub settings: Settings,
    pub metrics: Arc<Metrics>,
    /// Each lease has a task here, which releases it once `stopping` is cancelled.
    pub tasks: TaskTracker,
    pub stopping: CancellationToken,
    client: Client,
    places: Arc<Semaphore>,
    waiting: Semaphore,
    asking: Arc<Semaphore>,
    serial: AtomicU64,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    networks: HashSet<Id>,
    /// Each with the time until which it counts as unknown.
    unknown: HashMap<Key, Instant>,
    warned: Option<Instant>,
}

impl Registrar {
    pub fn new(client: Client, settings: Settings, metrics: Arc<Metrics>) -> Self {
        Self {
            metrics,
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            client,
            places: Semaphore::new(settings.max_groups).into(),
            waiting: Semaphore::new(MAX_ASKING + MAX_WAITING),
            asking: Semaphore::new(MAX_ASKING).into(),
            serial: AtomicU64::new(1),
            memory: Memory { networks: [settings.network.clone()].into(), ..Memory::default() }
                .into(),
            settings,
        }
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// The groups to try for a request: the one that it names, if that is a valid name, and then the default.
    pub fn candidates(
        &self,
        network: &str,
        group: Option<&str>,
    ) -> impl Iterator<Item = Key> + use<> {
        let network = if network.is_empty() {
            Some(self.settings.network.clone())
        } else {
            Id::new(network).ok()
        };
        let named = group.and_then(|group| Group::parse_id(group).ok());
        let default = self.settings.default_group.clone().filter(|it| Some(it) != named.as_ref());
        let groups = named.into_iter().chain(default);
        groups.filter_map(move |group| Some(Key { network: network.clone()?, group }))
    }

    /// Whether this is the default group of a network that exists, which no flood may keep out.
    pub fn is_default(&self, key: &Key) -> bool {
        self.settings.default_group.as_ref() == Some(&key.group)
            && self.memory().networks.contains(&key.network)
    }

    pub fn is_unknown(&self, key: &Key) -> bool {
        self.memory().unknown.get(key).is_some_and(|until| Instant::now() < *until)
    }

    /// Lets `take` register a source in the group. One that `is_exempt` passes all the bounds.
    pub async fn open<T, F: Future<Output = Result<T, Error>>>(
        &self,
        key: &Key,
        is_exempt: bool,
        take: impl FnOnce(Client, Source) -> F,
    ) -> Result<(T, Admission), Denial> {
        if self.is_unknown(key) {
            return Err(Denial::UnknownGroup);
        }
        let (mut _waiting, mut turn, mut _place) = (None, None, None);
        if !is_exempt {
            _waiting = Some(self.waiting.try_acquire().map_err(|_| Denial::Crowded)?);
            turn = self.asking.clone().acquire_owned().await.ok();
            _place = Some(self.places.clone().try_acquire_owned().map_err(|_| {
                self.warn(key, "the gateway has all the groups that --max-groups allows");
                Denial::Crowded
            })?);
        }
        let client = self.client.network(&*key.network);
        let taken = async {
            // A client keeps a stream open for each network that it has registered on, even one that does not exist.
            if !self.memory().networks.contains(&key.network) {
                client.unit().await?;
                self.memory().networks.insert(key.network.clone());
            }
            take(client, self.source(key)).await
        };
        match taken.await {
            Ok(taken) => Ok((taken, Admission { series: self.metrics.series(key), _place })),
            Err(error) => {
                tokio::spawn(async move {
                    sleep(PENALTY).await;
                    drop(turn);
                });
                Err(self.denial_for(key, &error))
            }
        }
    }

    fn source(&self, key: &Key) -> Source {
        let serial = self.serial.fetch_add(1, Relaxed);
        let mut id = format!("{}-{serial}-{}", self.settings.id, key.group);
        id.truncate(id.floor_char_boundary(Id::MAX_BYTES));
        Source::new(id).group(&*key.group).on_expiry(self.settings.on_expiry)
    }

    /// The server's own message may name other groups, so it goes only to the log.
    fn denial_for(&self, key: &Key, error: &Error) -> Denial {
        self.warn(key, &error.to_string());
        match error.kind() {
            ErrorKind::Invalid | ErrorKind::Refused => {
                let (unknown, now) = (&mut self.memory().unknown, Instant::now());
                if unknown.len() >= MAX_UNKNOWN {
                    unknown.clear();
                }
                unknown.insert(key.clone(), now + UNKNOWN_FOR);
                Denial::UnknownGroup
            }
            _ if error.reason() == Some("LIMIT") => Denial::Crowded,
            _ => Denial::Unavailable,
        }
    }

    /// Logs why a group is not served, at most once a second.
    pub fn warn(&self, Key { network, group }: &Key, cause: &str) {
        let warned = &mut self.memory().warned;
        if warned.is_none_or(|last| last.elapsed() >= WARNING_GAP) {
            *warned = Some(Instant::now());
            tracing::warn!(?network, ?group, "cannot serve this group: {cause}");
        }
    }
}
