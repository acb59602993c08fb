//! A pacer, and its tickets.

use std::sync::{Mutex, PoisonError};

use pyo3::{prelude::*, types::PyDict};
use shadowprice::client::{self, Error};
use tokio::io::AsyncWriteExt;

use crate::{
    errors,
    pending::Pending,
    runtime::{self, Holding, Local, Runtime},
    states::GrantFields,
    terms::amounts,
};

/// Bytes are paced by writing as many of these to nowhere.
static FILLER: [u8; 256 << 10] = [0; 256 << 10];

type Uses<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

fn read(uses: Uses<'_, '_>) -> PyResult<Vec<(String, f64)>> {
    uses.map_or(Ok(Vec::new()), amounts)
}

fn borrowed(uses: &[(String, f64)]) -> Vec<(&str, f64)> {
    uses.iter().map(|(link, amount)| (&**link, *amount)).collect()
}

fn whole(amount: i64) -> PyResult<u64> {
    amount.try_into().map_err(|_| errors::invalid("amount", "must be 0 or more"))
}

#[pyclass(frozen, module = "shadowprice._native")]
pub struct Pacer {
    pacer: Local<client::Pacer>,
    holding: Local<Holding>,
}

impl Pacer {
    pub fn new(pacer: client::Pacer, runtime: &Runtime) -> Self {
        Self {
            holding: Local::new(runtime.hold(pacer.clone().release())),
            pacer: Local::new(pacer),
        }
    }

    fn decide(&self, amount: i64, uses: Uses<'_, '_>) -> PyResult<client::Decision> {
        self.pacer
            .get()?
            .try_acquire(whole(amount)?, &borrowed(&read(uses)?))
            .map_err(errors::convert)
    }
}

#[pymethods]
impl Pacer {
    /// A ticket, if that takes no wait.
    fn take(&self, amount: i64, uses: Uses<'_, '_>) -> PyResult<Option<Ticket>> {
        Ok(self.decide(amount, uses)?.ticket.map(Ticket::new))
    }

    fn try_acquire(
        &self,
        amount: i64,
        uses: Uses<'_, '_>,
    ) -> PyResult<(Option<Ticket>, Option<f64>, u64)> {
        let client::Decision { ticket, retry_after, remaining, .. } = self.decide(amount, uses)?;
        Ok((ticket.map(Ticket::new), retry_after.map(|wait| wait.as_secs_f64()), remaining))
    }

    fn acquire(
        &self,
        py: Python<'_>,
        amount: i64,
        uses: Uses<'_, '_>,
        timeout: Option<f64>,
    ) -> PyResult<Pending> {
        let (pacer, amount, uses) = (self.pacer.get()?.clone(), whole(amount)?, read(uses)?);
        Pending::new(py, timeout, async move {
            pacer.acquire_with(amount, &borrowed(&uses)).await.map(Ticket::new)
        })
    }

    /// Waits for leave to move some of `most` bytes, and gives how many.
    fn permit(&self, py: Python<'_>, most: usize) -> PyResult<Pending> {
        let mut sink = self.pacer.get()?.wrap(tokio::io::sink()).map_err(errors::convert)?;
        Pending::new(py, None, async move {
            let written = sink.write(&FILLER[..most.min(FILLER.len())]).await;
            // Only the pacer can fail.
            written.or_else(|error| error.downcast::<Error>().map_or(Ok(0), Err))
        })
    }

    fn grant(&self) -> PyResult<GrantFields> {
        self.pacer.get()?.grant().map(Into::into).map_err(errors::convert)
    }

    fn unit(&self) -> PyResult<&str> {
        Ok(self.pacer.get()?.unit())
    }

    fn close(&self, py: Python<'_>) -> PyResult<Pending> {
        Pending::new(py, None, runtime::close(self.holding.if_own()))
    }
}

/// Leave to send one request now. If it is dropped, the request counts as it was acquired.
#[pyclass(frozen, module = "shadowprice")]
pub struct Ticket(Local<Mutex<Option<client::Ticket>>>);

impl Ticket {
    fn new(ticket: client::Ticket) -> Self {
        Self(Local::new(Some(ticket).into()))
    }
}

#[pymethods]
impl Ticket {
    /// Says what the request has really taken of some links, in all. It never waits.
    ///
    /// What was charged beyond that is given back. What was taken beyond the charge may leave a debt, which later
    /// requests wait for.
    #[pyo3(signature = (uses = None, /, **by_name))]
    fn settle(&self, uses: Uses<'_, '_>, by_name: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        let uses = [read(uses)?, read(by_name.map(Bound::as_any))?].concat();
        let settled = {
            let mut ticket = self.0.get()?.lock().unwrap_or_else(PoisonError::into_inner);
            ticket.as_mut().map(|ticket| ticket.settle(&borrowed(&uses)))
        };
        settled
            .ok_or_else(|| errors::invalid("ticket", "has been cancelled"))?
            .map_err(errors::convert)
    }

    /// Gives everything back, for a request that was not sent after all.
    fn cancel(&self) -> PyResult<()> {
        let ticket = self.0.get()?.lock().unwrap_or_else(PoisonError::into_inner).take();
        ticket.into_iter().for_each(client::Ticket::cancel);
        Ok(())
    }
}
