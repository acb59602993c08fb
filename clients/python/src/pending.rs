//! Work that has to wait.
//!
//! The Python thread that wants the result polls the future itself. So giving up is only a matter of dropping it, and
//! nothing can be taken on behalf of a caller who has gone.

use std::{
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll},
    time::Duration,
};

use pyo3::{
    IntoPyObjectExt,
    exceptions::{PyRuntimeError, PyTimeoutError},
    prelude::*,
};
use shadowprice::client::Error;
use tokio::time::timeout;

use crate::{
    bell::Bell,
    errors,
    runtime::{Local, Runtime},
};

/// How often a blocked thread lets the interpreter handle signals.
const SIGNAL_CHECK: Duration = Duration::from_millis(50);

/// The last step of some work, which needs the interpreter.
type Finish = Box<dyn FnOnce(Python<'_>) -> PyResult<Py<PyAny>> + Send>;
type Work = Pin<Box<dyn Future<Output = Finish> + Send>>;

#[pyclass(frozen, generic, module = "shadowprice._native")]
pub struct Pending {
    runtime: Local<Arc<Runtime>>,
    /// It is `None` while it is being polled, and once it has ended.
    work: Local<Mutex<Option<Work>>>,
}

impl Pending {
    /// After `seconds` it raises `TimeoutError`.
    pub fn new<T: for<'py> IntoPyObject<'py> + Send + 'static>(
        py: Python<'_>,
        seconds: Option<f64>,
        work: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> PyResult<Self> {
        let limit = seconds.map_or(Ok(Duration::MAX), |seconds| duration(seconds, "timeout"))?;
        let work = async move {
            let outcome = timeout(limit, work).await;
            Box::new(move |py: Python<'_>| match outcome {
                Ok(result) => result.map_err(errors::convert)?.into_py_any(py),
                Err(_) => Err(PyTimeoutError::new_err(format!("gave up waiting after {limit:?}"))),
            }) as Finish
        };
        let work: Work = Box::pin(work);
        Ok(Self { runtime: Local::new(Runtime::current(py)?), work: Local::new(Some(work).into()) })
    }

    fn swap(&self, work: Option<Work>) -> PyResult<Option<Work>> {
        Ok(std::mem::replace(
            &mut *self.work.get()?.lock().unwrap_or_else(PoisonError::into_inner),
            work,
        ))
    }

    fn take(&self) -> PyResult<Work> {
        self.swap(None)?.ok_or_else(|| PyRuntimeError::new_err("this wait has ended"))
    }
}

pub fn duration(seconds: f64, field: &str) -> PyResult<Duration> {
    match seconds {
        0.0.. => Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)),
        _ => Err(errors::invalid(field, "must be 0 or more seconds")),
    }
}

#[pymethods]
impl Pending {
    fn wait(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        loop {
            let (mut work, runtime) = (self.take()?, self.runtime.get()?);
            let slice = async { timeout(SIGNAL_CHECK, &mut work).await };
            if let Ok(finish) = py.detach(|| runtime.tokio.block_on(slice)) {
                return finish(py);
            }
            // A signal's handler may fork, so the work must be in its place meanwhile.
            self.swap(Some(work))?;
            py.check_signals().inspect_err(|_| self.cancel())?;
        }
    }

    /// Returns the result in a tuple. With none yet, the bell will ring with `token` when it is worth asking again.
    fn poll(&self, py: Python<'_>, bell: &Bell, token: u64) -> PyResult<Option<(Py<PyAny>,)>> {
        let (mut work, waker) = (self.take()?, bell.waker(token));
        let polled = {
            let _context = self.runtime.get()?.tokio.enter();
            work.as_mut().poll(&mut Context::from_waker(&waker))
        };
        match polled {
            Poll::Ready(finish) => Ok(Some((finish(py)?,))),
            Poll::Pending => self.swap(Some(work)).map(|_| None),
        }
    }

    fn cancel(&self) {
        _ = self.swap(None);
    }
}
