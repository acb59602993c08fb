//! Leases and link agents. One thread may wait for the next update of either, while others make reports.

use std::sync::Arc;

use pyo3::prelude::*;
use shadowprice::client::{self, Error};
use tokio::sync::{Mutex, Notify};

use crate::{
    errors,
    pending::Pending,
    runtime::{self, Holding, Local, Runtime},
    states::{GrantFields, LinkFields},
};

trait Updates: Send + 'static {
    type Update: for<'py> IntoPyObject<'py> + Send + 'static;

    /// It is safe to cancel.
    fn update(&mut self) -> impl Future<Output = Result<Self::Update, Error>> + Send;
    fn end(self) -> impl Future<Output = ()> + Send;
}

impl Updates for client::Lease {
    type Update = GrantFields;

    async fn update(&mut self) -> Result<GrantFields, Error> {
        self.next().await.map(Into::into)
    }

    async fn end(self) {
        self.release().await;
    }
}

impl Updates for client::LinkAgent {
    type Update = LinkFields;

    async fn update(&mut self) -> Result<LinkFields, Error> {
        self.next().await.map(Into::into)
    }

    async fn end(self) {
        self.release().await;
    }
}

/// A report that is still to be made. Of each kind, only the latest is kept.
type Report<T> = Option<Box<dyn FnOnce(&T) + Send>>;

struct Shared<T> {
    /// It is locked while somebody waits for an update, and is `None` once it has been released.
    inner: Mutex<Option<T>>,
    reports: std::sync::Mutex<[Report<T>; 2]>,
    has_reports: Notify,
}

impl<T> Shared<T> {
    fn reports(&self) -> std::sync::MutexGuard<'_, [Report<T>; 2]> {
        self.reports.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn make_reports(&self, inner: &T) {
        self.reports().iter_mut().filter_map(Option::take).for_each(|report| report(inner));
    }
}

struct Feed<T> {
    shared: Local<Arc<Shared<T>>>,
    holding: Local<Holding>,
}

impl<T: Updates> Feed<T> {
    fn new(inner: T, runtime: &Runtime) -> Self {
        let inner = Mutex::new(Some(inner));
        let shared =
            Arc::new(Shared { inner, reports: Default::default(), has_reports: Notify::new() });
        let held = shared.clone();
        let release = async move {
            let inner = held.inner.lock().await.take();
            if let Some(inner) = inner {
                inner.end().await;
            }
        };
        Self { holding: Local::new(runtime.hold(release)), shared: Local::new(shared) }
    }

    /// The result is `None` once it has been closed.
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Pending> {
        let (shared, closing) = (self.shared.get()?.clone(), self.holding.get()?.closing.clone());
        let next = async move {
            let mut inner = shared.inner.lock().await;
            let inner = inner.as_mut()?;
            loop {
                tokio::select! {
                    biased;
                    () = shared.has_reports.notified() => shared.make_reports(inner),
                    update = inner.update() => return Some(update),
                }
            }
        };
        Pending::new(py, timeout, async move {
            closing.run_until_cancelled(next).await.flatten().transpose()
        })
    }

    /// Makes the report now, or has whoever is waiting make it.
    fn report(&self, kind: usize, report: impl FnOnce(&T) + Send + 'static) -> PyResult<()> {
        let shared = self.shared.get()?;
        shared.reports()[kind] = Some(Box::new(report));
        match shared.inner.try_lock() {
            Ok(inner) => inner.iter().for_each(|inner| shared.make_reports(inner)),
            Err(_) => shared.has_reports.notify_one(),
        }
        Ok(())
    }

    fn close(&self, py: Python<'_>) -> PyResult<Pending> {
        Pending::new(py, None, runtime::close(self.holding.if_own()))
    }
}

/// A report may be made later and elsewhere, so its number is checked here.
fn check_rate(rate: f64, field: &str) -> PyResult<()> {
    match rate {
        0.0..=1e18 => Ok(()),
        _ => Err(errors::invalid(field, "must be between 0 and 1e18")),
    }
}

#[pyclass(frozen, module = "shadowprice._native")]
pub struct Lease {
    feed: Feed<client::Lease>,
    #[pyo3(get)]
    unit: String,
}

impl Lease {
    pub fn new(lease: client::Lease, runtime: &Runtime) -> Self {
        Self { unit: lease.unit().into(), feed: Feed::new(lease, runtime) }
    }
}

#[pymethods]
impl Lease {
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Pending> {
        self.feed.next(py, timeout)
    }

    fn report_use(&self, rate: f64) -> PyResult<()> {
        check_rate(rate, "rate")?;
        self.feed.report(0, move |lease| lease.report_use(rate))
    }

    fn close(&self, py: Python<'_>) -> PyResult<Pending> {
        self.feed.close(py)
    }
}

#[pyclass(frozen, module = "shadowprice._native")]
pub struct LinkAgent(Feed<client::LinkAgent>);

impl LinkAgent {
    pub fn new(agent: client::LinkAgent, runtime: &Runtime) -> Self {
        Self(Feed::new(agent, runtime))
    }
}

#[pymethods]
impl LinkAgent {
    fn next(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Pending> {
        self.0.next(py, timeout)
    }

    /// A capacity too small to be a rate means that the link is down.
    fn set_capacity(&self, capacity: f64) -> PyResult<()> {
        check_rate(capacity, "capacity")?;
        self.0.report(0, move |agent| {
            _ = agent.set_capacity(capacity).or_else(|_| agent.set_capacity(0.0))
        })
    }

    fn report_load(&self, load: f64) -> PyResult<()> {
        check_rate(load, "load")?;
        self.0.report(1, move |agent| _ = agent.report_load(load))
    }

    fn close(&self, py: Python<'_>) -> PyResult<Pending> {
        self.0.close(py)
    }
}
