//! How much one server takes on. Each limit refuses what is new, and never ends what is there.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::{sync::Semaphore, time::Instant};

use crate::server::{
    blocking::joined,
    error::{Error, Result},
    quota::Quota,
};

/// Each export holds a copy of a configuration in memory.
const MAX_EXPORTS: usize = 8;

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Limits {
    /// The most leases, over all networks
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_leases)]
    pub max_leases: usize,
    /// The most open connections
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_connections)]
    pub max_connections: usize,
    /// The most open streams
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_streams)]
    pub max_streams: usize,
    /// The most requests a second on one connection, counting those on its streams
    #[arg(long, value_name = "N", default_value_t = Limits::default().max_request_rate)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub max_request_rate: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_leases: 2_000_000,
            max_connections: 50_000,
            max_streams: 200_000,
            max_request_rate: 500_000,
        }
    }
}

/// How much of each limit is in use, over all connections and networks.
pub(crate) struct Quotas {
    pub leases: Arc<Quota>,
    pub connections: Arc<Quota>,
    /// The connections that are kept open for health checks alone, which need no token.
    pub probes: Arc<Quota>,
    pub streams: Arc<Quota>,
    pub exports: Arc<Quota>,
    max_request_rate: u32,
    /// What-ifs and explanations run one at a time, so that they cannot crowd out the allocators.
    trials: Arc<Semaphore>,
}

impl Quotas {
    pub fn new(limits: Limits) -> Self {
        Self {
            leases: Quota::new(limits.max_leases, "--max-leases"),
            connections: Quota::new(limits.max_connections, "--max-connections"),
            probes: Quota::new(limits.max_connections.div_ceil(10), "limit on health checkers"),
            streams: Quota::new(limits.max_streams, "--max-streams"),
            exports: Quota::new(MAX_EXPORTS, "limit on exports at once"),
            max_request_rate: limits.max_request_rate,
            trials: Semaphore::new(1).into(),
        }
    }

    /// The throttle for a new connection.
    pub(super) fn throttle(&self) -> Throttle {
        let rate = self.max_request_rate.into();
        Throttle { rate, bucket: Mutex::new(Bucket { level: rate, filled: Instant::now() }) }
    }

    /// Waits until no other trial is running, and then awaits `prepare`. The work that this returns
    /// is run on a thread of its own.
    pub async fn run_trial<W, T>(&self, prepare: impl Future<Output = Result<W>>) -> Result<T>
    where
        W: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        let turn = self.trials.clone().acquire_owned().await;
        let work = prepare.await?;
        let mut task = tokio::task::spawn_blocking(move || {
            // The thread holds the turn, since it goes on if the caller hangs up.
            let _turn = turn;
            work()
        });
        Ok(joined(&mut task).await)
    }
}

/// A token bucket for the requests of one connection. It holds one second's worth.
pub(crate) struct Throttle {
    rate: f64,
    bucket: Mutex<Bucket>,
}

struct Bucket {
    level: f64,
    filled: Instant,
}

impl Throttle {
    /// Returns how many of `requests` may go ahead now.
    pub fn admit(&self, requests: usize) -> usize {
        let mut bucket = self.bucket.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        let level = self.rate.min(bucket.level + self.rate * (now - bucket.filled).as_secs_f64());
        let admitted = requests.min(level as usize);
        *bucket = Bucket { level: level - admitted as f64, filled: now };
        admitted
    }

    pub fn refusal(&self) -> Error {
        Error::Limit(format!(
            "this connection asks too often: the server's --max-request-rate is {}",
            self.rate
        ))
    }
}
