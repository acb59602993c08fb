//! The threads that renew leases, and what becomes of them at a fork and at exit.
//!
//! A forked child has none of its parent's threads, and may have their locks in any state. So it never touches or drops
//! what it has inherited, and starts a runtime of its own.

use std::{
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use pyo3::prelude::*;
use shadowprice::client::Error;
use tokio::time::timeout;
use tokio_util::{
    sync::{CancellationToken, DropGuard},
    task::TaskTracker,
};

use crate::errors;

const EXIT_TIMEOUT: Duration = Duration::from_secs(3);

/// How many forks lie between the first process and this one.
static FORKS: AtomicU64 = AtomicU64::new(0);
/// It is locked only while attached to the interpreter, so a fork never finds it locked.
static CURRENT: Mutex<Option<Local<Arc<Runtime>>>> = Mutex::new(None);

/// A value that only the process which made it may use or drop.
pub struct Local<T> {
    forks: u64,
    value: Option<T>,
}

impl<T> Local<T> {
    pub fn new(value: T) -> Self {
        Self { forks: FORKS.load(Relaxed), value: Some(value) }
    }

    pub fn if_own(&self) -> Option<&T> {
        self.value.as_ref().filter(|_| self.forks == FORKS.load(Relaxed))
    }

    pub fn get(&self) -> PyResult<&T> {
        self.if_own().ok_or_else(errors::forked)
    }
}

impl<T> Drop for Local<T> {
    fn drop(&mut self) {
        if self.if_own().is_none() {
            std::mem::forget(self.value.take());
        }
    }
}

pub struct Runtime {
    pub tokio: tokio::runtime::Runtime,
    exiting: CancellationToken,
    releases: TaskTracker,
}

/// Something that is released when it is closed or dropped, or when the interpreter exits.
pub struct Holding {
    pub closing: CancellationToken,
    released: CancellationToken,
    _on_drop: DropGuard,
}

impl Runtime {
    pub fn current(_attached: Python<'_>) -> PyResult<Arc<Self>> {
        let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(runtime) = current.as_ref().and_then(Local::if_own) {
            return Ok(runtime.clone());
        }
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let tokio = builder.worker_threads(1).thread_name("shadowprice").enable_all().build()?;
        let runtime = Arc::new(Self {
            tokio,
            exiting: CancellationToken::new(),
            releases: TaskTracker::new(),
        });
        *current = Some(Local::new(runtime.clone()));
        Ok(runtime)
    }

    pub fn hold(&self, release: impl Future<Output = ()> + Send + 'static) -> Holding {
        let (closing, released) = (self.exiting.child_token(), CancellationToken::new());
        let (closed, on_release) =
            (closing.clone().cancelled_owned(), released.clone().drop_guard());
        let task = async {
            closed.await;
            release.await;
            drop(on_release);
        };
        self.releases.spawn_on(task, self.tokio.handle());
        Holding { _on_drop: closing.clone().drop_guard(), closing, released }
    }
}

/// Closes a holding, and returns the wait for its release. In a forked child it does nothing.
pub fn close(holding: Option<&Holding>) -> impl Future<Output = Result<(), Error>> + use<> {
    let released = holding.map(|holding| {
        holding.closing.cancel();
        holding.released.clone().cancelled_owned()
    });
    async {
        if let Some(released) = released {
            _ = timeout(EXIT_TIMEOUT, released).await;
        }
        Ok(())
    }
}

#[pyfunction]
pub fn note_fork() {
    FORKS.fetch_add(1, Relaxed);
}

#[pyfunction]
pub fn release_all(py: Python<'_>) {
    let current = CURRENT
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .as_ref()
        .and_then(Local::if_own)
        .cloned();
    let Some(runtime) = current else { return };
    runtime.exiting.cancel();
    runtime.releases.close();
    py.detach(|| {
        runtime.tokio.block_on(async { _ = timeout(EXIT_TIMEOUT, runtime.releases.wait()).await })
    });
}
