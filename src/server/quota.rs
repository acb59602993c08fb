//! A shared count with a ceiling, such as that of a server's leases or connections.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use super::error::{Error, Result};

pub(super) struct Quota {
    used: AtomicUsize,
    limit: usize,
    /// What a refusal calls the limit, which is its flag if it has one.
    name: &'static str,
}

/// Some units of a quota, which are given back on drop.
pub(super) struct Permit {
    quota: Arc<Quota>,
    size: usize,
}

impl Quota {
    pub fn new(limit: usize, name: &'static str) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), limit, name })
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// A permit for no units, which can grow later.
    pub fn empty_permit(self: &Arc<Self>) -> Permit {
        Permit { quota: self.clone(), size: 0 }
    }

    /// Takes one unit, or refuses if there is none left.
    pub fn acquire(self: &Arc<Self>) -> Result<Permit> {
        let mut permit = self.empty_permit();
        permit.grow().map(|()| permit)
    }
}

impl Permit {
    /// Takes one more unit, or refuses if there is none left.
    pub fn grow(&mut self) -> Result<()> {
        let Quota { used, limit, name } = &*self.quota;
        used.fetch_update(Relaxed, Relaxed, |used| (used < *limit).then_some(used + 1))
            .map_err(|_| Error::Limit(format!("the server is full: its {name} is {limit}")))?;
        self.size += 1;
        Ok(())
    }

    /// Makes the permit cover `size` units, even if that takes the quota over its limit.
    pub fn resize(&mut self, size: usize) {
        let former = std::mem::replace(&mut self.size, size);
        if size != former {
            self.quota.used.fetch_add(size.wrapping_sub(former), Relaxed);
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.resize(0);
    }
}
