//! How much one server takes on. Each limit refuses what is new, and never ends what is there.

use std::sync::{
    Arc, Mutex, PoisonError,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use tokio::time::Instant;

use super::error::{Error, Result};

pub(super) const MAX_NETWORKS: usize = 1000;
pub(super) const MAX_EXPORTS: usize = 8;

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

/// A count with a ceiling.
pub(super) struct Quota {
    used: AtomicUsize,
    most: usize,
    flag: &'static str,
}

/// Part of a quota, which is given back on drop.
pub(super) struct Portion {
    quota: Arc<Quota>,
    size: usize,
}

impl Quota {
    pub fn new(most: usize, flag: &'static str) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), most, flag })
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn none(self: &Arc<Self>) -> Portion {
        Portion { quota: self.clone(), size: 0 }
    }

    pub fn one(self: &Arc<Self>) -> Result<Portion> {
        let mut portion = self.none();
        portion.grow().map(|()| portion)
    }
}

impl Portion {
    pub fn grow(&mut self) -> Result<()> {
        let Quota { used, most, flag } = &*self.quota;
        let taken = used.fetch_update(Relaxed, Relaxed, |used| (used < *most).then_some(used + 1));
        taken
            .map(|_| self.size += 1)
            .map_err(|_| Error::Limit(format!("the server is full: its {flag} is {most}")))
    }

    /// Whether or not there is room.
    pub fn resize(&mut self, size: usize) {
        if size != self.size {
            self.quota
                .used
                .fetch_add(size.wrapping_sub(std::mem::replace(&mut self.size, size)), Relaxed);
        }
    }
}

impl Drop for Portion {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// One connection's allowance of requests. It may save up one second's.
pub(super) struct Throttle {
    rate: f64,
    saved: Mutex<(f64, Instant)>,
}

impl Throttle {
    pub fn new(rate: u32) -> Self {
        Self { rate: rate.into(), saved: Mutex::new((rate.into(), Instant::now())) }
    }

    /// How many of so many requests may go ahead.
    pub fn admit(&self, requests: usize) -> usize {
        let (saved, then) = &mut *self.saved.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        *saved =
            self.rate.min(*saved + self.rate * (now - std::mem::replace(then, now)).as_secs_f64());
        let admitted = requests.min(*saved as usize);
        *saved -= admitted as f64;
        admitted
    }

    pub fn refusal(&self) -> Error {
        Error::Limit(format!(
            "this connection asks too often: the server's --max-request-rate is {}",
            self.rate
        ))
    }
}
