//! The connection, which is made when it is first needed in each process.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use pyo3::{prelude::*, types::PyDict};
use shadowprice::client::{self, Builder, Error, Link};
use tokio::sync::OnceCell;

use crate::{
    errors,
    feed::{Lease, LinkAgent},
    pacer::Pacer,
    pending::{Pending, duration},
    runtime::{Local, Runtime},
    states::{LinkFields, SourceFields},
    terms::Terms,
};

#[pyclass(frozen, module = "shadowprice._native")]
pub struct Client {
    builder: Builder,
    network: String,
    connected: Mutex<Local<Arc<OnceCell<client::Client>>>>,
}

impl Client {
    /// A lease whose utility needs the interpreter `is_alone` on its connection, so that it can hold up no other.
    fn connect(
        &self,
        is_alone: bool,
    ) -> impl Future<Output = Result<client::Client, Error>> + use<> {
        let mut connected = self.connected.lock().unwrap_or_else(PoisonError::into_inner);
        if connected.if_own().is_none() {
            *connected = Local::new(Arc::default());
        }
        let cell = connected.if_own().filter(|_| !is_alone).cloned().unwrap_or_default();
        let (builder, network) = (self.builder.clone(), self.network.clone());
        async move { Ok(cell.get_or_try_init(|| builder.connect()).await?.network(network)) }
    }
}

#[pymethods]
impl Client {
    #[new]
    fn new(
        server: Option<String>,
        network: String,
        token: Option<String>,
        token_file: Option<PathBuf>,
        ca: Option<PathBuf>,
        identity: Option<(PathBuf, PathBuf)>,
    ) -> PyResult<Self> {
        let mut builder = client::Client::builder(server.as_deref().unwrap_or_default());
        builder = token.into_iter().fold(builder, Builder::token);
        builder = token_file
            .into_iter()
            .try_fold(builder, Builder::token_file)
            .map_err(errors::convert)?;
        builder = ca.into_iter().fold(builder, Builder::ca);
        builder =
            identity.into_iter().fold(builder, |builder, (cert, key)| builder.identity(cert, key));
        let builder = builder.or_environment().map_err(errors::convert)?;
        Ok(Self { builder, network, connected: Local::new(Arc::default()).into() })
    }

    fn pacer(
        &self,
        py: Python<'_>,
        id: String,
        terms: &Bound<'_, PyDict>,
        burst: Option<f64>,
    ) -> PyResult<Pending> {
        let burst = burst.map(|seconds| duration(seconds, "burst")).transpose()?;
        let Terms { source, needs_interpreter } = Terms::read(id, terms)?;
        let (client, runtime) = (self.connect(needs_interpreter), Runtime::current(py)?);
        Pending::new(py, None, async move {
            let pacer = client.await?.pacer(source).await?;
            burst.into_iter().for_each(|burst| pacer.set_burst(burst));
            Ok(Pacer::new(pacer, &runtime))
        })
    }

    fn lease(&self, py: Python<'_>, id: String, terms: &Bound<'_, PyDict>) -> PyResult<Pending> {
        let Terms { source, needs_interpreter } = Terms::read(id, terms)?;
        let (client, runtime) = (self.connect(needs_interpreter), Runtime::current(py)?);
        Pending::new(py, None, async move {
            Ok(Lease::new(client.await?.register(source).await?, &runtime))
        })
    }

    fn link_agent(
        &self,
        py: Python<'_>,
        id: String,
        capacity: f64,
        unit: Option<String>,
        ends: Option<(String, String)>,
    ) -> PyResult<Pending> {
        let link = unit.into_iter().fold(Link::new(id, capacity), Link::unit);
        let link = ends.into_iter().fold(link, |link, (from, to)| link.ends(from, to));
        let (client, runtime) = (self.connect(false), Runtime::current(py)?);
        Pending::new(py, None, async move {
            Ok(LinkAgent::new(client.await?.link_agent(link).await?, &runtime))
        })
    }

    fn links(&self, py: Python<'_>) -> PyResult<Pending> {
        let client = self.connect(false);
        Pending::new(py, None, async {
            Ok(client.await?.links().await?.into_iter().map(LinkFields::from).collect::<Vec<_>>())
        })
    }

    fn sources(&self, py: Python<'_>) -> PyResult<Pending> {
        let client = self.connect(false);
        Pending::new(py, None, async {
            Ok(client
                .await?
                .sources()
                .await?
                .into_iter()
                .map(SourceFields::from)
                .collect::<Vec<_>>())
        })
    }
}
