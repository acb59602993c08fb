//! Another server, which runs the network that a caller asks about.
//!
//! A forwarded call carries the caller's own token, so the owner checks it as it would any other.
//! It is also marked as forwarded, and a marked call is never forwarded again.

use std::{error::Error as _, sync::Arc, time::Duration};

use futures_util::FutureExt;
use tonic::{
    Code, Request, Status, body::Body, client::Grpc, codegen::http, metadata::MetadataMap,
};
use tower::{ServiceExt, service_fn, util::BoxService};

use super::{caller::Caller, dialer::Dialer};
use crate::{
    client::{connection::only_grpc, transport::connection_failure},
    model::Id,
    server::error::{Error, Result},
    wire::header,
};

/// How often a forwarded call checks that the network is still where it was.
const CHECK_PERIOD: Duration = Duration::from_secs(1);

type CheckedChannel = BoxService<http::Request<Body>, http::Response<Body>, Status>;

#[derive(Clone)]
pub(crate) struct Owner {
    url: String,
    network: Id,
    caller: Arc<Caller>,
    dialer: Arc<Dialer>,
}

impl Owner {
    /// The server to forward to. It is `None` if the call is to be answered or refused here.
    pub async fn of(network: &str, caller: &Arc<Caller>) -> Result<Option<Self>> {
        let (Some(dialer), Ok(network)) = (&caller.dialer, caller.scope(network)) else {
            return Ok(None);
        };
        let url = match caller.networks.owner_elsewhere(&network) {
            Some(url) => url,
            None => match caller.networks.find(&network).await {
                Err(Error::NotOwner { owner: Some(url) }) => url,
                Err(vacant @ Error::NotOwner { owner: None }) => return Err(vacant),
                _ => return Ok(None),
            },
        };
        Ok(Some(Self { url, network, caller: caller.clone(), dialer: dialer.clone() }))
    }

    pub fn network(&self) -> &Id {
        &self.network
    }

    /// A client of this server, which need not wait to be ready.
    pub fn client(&self) -> std::result::Result<Grpc<CheckedChannel>, Status> {
        let channel = self.caller.connection.upstreams.to(&self.url, &self.dialer);
        let channel = channel.map_err(|cause| self.unreachable(cause))?;
        let channel = service_fn(move |request| channel.clone().oneshot(request).map(only_grpc));
        Ok(Grpc::new(BoxService::new(channel)).max_decoding_message_size(usize::MAX))
    }

    /// A request on the caller's behalf.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut headers = self.caller.forwarded_headers.clone();
        let address = self.caller.connection.address.ip().to_canonical().to_string();
        headers.insert(header::FORWARDED_FOR, address.parse().expect("an address is plain ASCII"));
        Request::from_parts(MetadataMap::from_headers(headers), Default::default(), message)
    }

    /// Awaits something that this server is to send. It gives up if the network moves to another,
    /// which is how a hung owner is noticed when a proxy answers its pings.
    pub async fn wait_for<T>(
        &self,
        work: impl Future<Output = std::result::Result<T, Status>>,
    ) -> std::result::Result<T, Status> {
        tokio::select! {
            outcome = work => outcome.map_err(|status| self.explain(status)),
            () = self.until_replaced() => Err(Error::stopping().into()),
        }
    }

    async fn until_replaced(&self) {
        let networks = &self.caller.networks;
        loop {
            tokio::time::sleep(CHECK_PERIOD).await;
            if networks.running(&self.network).is_some()
                || networks.owner_elsewhere(&self.network).is_some_and(|url| url != self.url)
            {
                return;
            }
        }
    }

    /// The owner's own refusals pass unchanged. A failure on the way becomes `NOT_OWNER`.
    fn explain(&self, status: Status) -> Status {
        match status.source() {
            Some(cause) => self.unreachable(connection_failure(cause, "--fleet-ca")),
            None if status.code() == Code::Unknown => self.unreachable(status.message().into()),
            None => status,
        }
    }

    fn unreachable(&self, cause: String) -> Status {
        self.caller.connection.upstreams.forget(&self.url);
        self.dialer.warn_of_failure(&self.url, &cause);
        Error::OwnerUnreachable { owner: self.url.clone(), cause }.into()
    }
}
