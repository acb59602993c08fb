//! Single calls, which share one connection for each network.

use std::{
    collections::HashMap,
    error::Error as _,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::timeout;
use tonic::{Code, Response, Status};

use super::{Client, Error, ErrorKind, connection::Connection, transport::root_cause};
use crate::wire::pb::{self, operator_service_client::OperatorServiceClient};

const CALL_TIMEOUT: Duration = Duration::from_secs(15);

/// By network. A connection is kept only once a call on it has succeeded.
#[derive(Clone, Debug, Default)]
pub(super) struct Connections(Arc<Mutex<HashMap<String, Connection>>>);

impl Connections {
    fn all(&self) -> MutexGuard<'_, HashMap<String, Connection>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Client {
    /// What the network counts rates in, such as `bit/s`.
    pub async fn unit(&self) -> Result<String, Error> {
        let reply = self.call(|connection| {
            let request = pb::GetNetworkRequest { network: self.network.clone() };
            async { OperatorServiceClient::new(connection).get_network(request).await }
        });
        Ok(reply.await?.status.unwrap_or_default().unit)
    }

    /// Makes a call that is safe to repeat. If a connection that was kept has failed, it tries a new one.
    pub(super) async fn call<T, F: Future<Output = Result<Response<T>, Status>>>(
        &self,
        call: impl Fn(Connection) -> F,
    ) -> Result<T, Error> {
        let kept = self.connections.all().get(&self.network).cloned();
        if let Some(connection) = kept {
            match finish(call(connection)).await {
                Err(error) if error.kind() == ErrorKind::Unavailable && !error.is_limit => {
                    self.connections.all().remove(&self.network);
                }
                result => return result,
            }
        }
        let connection = self.servers.locate(&self.network).await?;
        let reply = finish(call(connection.clone())).await?;
        self.connections.all().insert(self.network.clone(), connection);
        Ok(reply)
    }
}

async fn finish<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Error> {
    let unavailable = |cause| {
        Error::new(ErrorKind::Unavailable, format!("the call to the server failed: {cause}"))
    };
    let reply =
        timeout(CALL_TIMEOUT, call).await.map_err(|_| unavailable("it does not answer".into()))?;
    reply.map(Response::into_inner).map_err(|status| match (status.source(), status.code()) {
        (Some(cause), _) => unavailable(root_cause(cause)),
        (None, Code::Unimplemented) => {
            Error::new(ErrorKind::Refused, "the server is too old for this")
        }
        (None, _) => Error::of_status(&status),
    })
}
