//! Forwarding a whole call. Its first message names its network, always in field 1.

use std::sync::Arc;

use axum::{
    Extension,
    body::{Body, Bytes},
    extract::{Request, State},
    http::{HeaderMap, uri::PathAndQuery},
    middleware::Next,
    response::Response,
};
use futures_util::{
    FutureExt, StreamExt,
    future::{BoxFuture, ready},
    stream::{self, BoxStream},
};
use prost::Message;
use tokio::sync::Semaphore;
use tonic::{Status, Streaming, server::Grpc};
use tower::service_fn;

use super::opaque::{Opaque, peek};
use crate::{
    server::{
        edge::{Caller, Owner},
        streams::{self, Outbound},
    },
    wire::{header, pb},
};

/// By these a proxy says that it has passed a request on.
const PROXY_HEADERS: [&str; 3] = ["forwarded", "via", "x-forwarded-for"];

/// How a call is forwarded.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// It has one or more requests, and one response.
    Single,
    Streaming,
    /// A `LocateNetwork` from behind a proxy. The owner's answer tells the client to stay where it
    /// is. If there is none, this server names the owner, which the client may be able to reach.
    ProxiedLocate,
}

impl Kind {
    /// `None` for a call that is answered where it arrives.
    fn of(path: &str, headers: &HeaderMap) -> Option<Self> {
        let (_, method) = path.strip_prefix("/shadowprice.v1.")?.split_once('/')?;
        match method {
            "ListNetworks" | "SourceSession" | "LinkSession" => None,
            "LocateNetwork" if headers.contains_key(header::FORWARD) => Some(Self::Single),
            "LocateNetwork" => {
                let is_proxied = PROXY_HEADERS.iter().any(|&name| headers.contains_key(name));
                is_proxied.then_some(Self::ProxiedLocate)
            }
            "ExportNetwork" => Some(Self::Streaming),
            _ if method.starts_with("Watch") => Some(Self::Streaming),
            _ => Some(Self::Single),
        }
    }
}

/// The middleware that forwards a call, or lets it through to this server's services.
///
/// `turns` bounds the calls that are being forwarded. It is apart from the limit on calls that are
/// being answered, so that two full servers cannot wait for each other.
pub(crate) async fn to_owner(
    State(turns): State<Arc<Semaphore>>,
    Extension(caller): Extension<Arc<Caller>>,
    request: Request,
    next: Next,
) -> Response {
    let kind = caller.may_be_forwarded().then(|| Kind::of(request.uri().path(), request.headers()));
    let Some((kind, path)) = kind.flatten().zip(request.uri().path_and_query().cloned()) else {
        return next.run(request).await;
    };
    let turn = turns.acquire().await;
    let (head, body) = request.into_parts();
    let (first, body) = peek(body).await;
    let request = Request::from_parts(head, body);
    let network = first.clone().and_then(|first| pb::GetNetworkRequest::decode(first).ok());
    let Some((first, pb::GetNetworkRequest { network })) = first.zip(network) else {
        drop(turn);
        return next.run(request).await;
    };
    let call = match Owner::of(&network, &caller).await {
        Ok(owner) => owner.map(|owner| Call { caller, owner, path }),
        Err(error) => return Status::from(error).into_http(),
    };
    let answer = match (call, kind) {
        (Some(call), Kind::Single) => return call.single(request).await,
        (Some(call), Kind::Streaming) => return call.streaming(request).await,
        (Some(call), Kind::ProxiedLocate) => {
            call.exchange(stream::iter([first]).boxed()).await.ok()
        }
        (None, _) => None,
    };
    drop(turn);
    match answer {
        Some(answer) => respond_with(answer.into_inner(), request).await,
        None => next.run(request).await,
    }
}

fn respond_with(message: Bytes, request: Request) -> BoxFuture<'static, Response> {
    let service = service_fn(move |_| ready(Ok(tonic::Response::new(message.clone()))));
    async { Grpc::new(Opaque).unary(service, request).await.map(Body::new) }.boxed()
}

#[derive(Clone)]
struct Call {
    caller: Arc<Caller>,
    owner: Owner,
    path: PathAndQuery,
}

type Reply<T> = Result<tonic::Response<T>, Status>;

impl Call {
    fn single(self, request: Request) -> BoxFuture<'static, Response> {
        // An upload marks its last part, so the owner can tell one that breaks off from a whole one.
        let service = service_fn(move |requests: tonic::Request<Streaming<Bytes>>| {
            let messages = tokio_stream::StreamExt::map_while(requests.into_inner(), Result::ok);
            self.clone().exchange(messages.boxed()).boxed()
        });
        async { Grpc::new(Opaque).client_streaming(service, request).await.map(Body::new) }.boxed()
    }

    fn streaming(self, request: Request) -> BoxFuture<'static, Response> {
        let service = service_fn(move |request: tonic::Request<Bytes>| {
            self.clone().subscribe(request.into_inner()).boxed()
        });
        async { Grpc::new(Opaque).server_streaming(service, request).await.map(Body::new) }.boxed()
    }

    async fn exchange(self, messages: BoxStream<'static, Bytes>) -> Reply<Bytes> {
        let Self { owner, path, .. } = self;
        let mut client = owner.client()?;
        let call = client.client_streaming(owner.request(messages), path, Opaque).boxed();
        Ok(tonic::Response::new(owner.wait_for(call).await?.into_inner()))
    }

    async fn subscribe(self, message: Bytes) -> Reply<Outbound<Bytes>> {
        let Self { caller, owner, path } = self;
        let mut client = owner.client()?;
        let call = client.server_streaming(owner.request(message), path, Opaque);
        let (metadata, mut messages, _) = owner.wait_for(call).await?.into_parts();
        let mut response =
            streams::spawn(&caller, caller.networks.stopping(), |sink| async move {
                let copy = async {
                    while let Some(message) = messages.next().await {
                        sink.send(message?).await?;
                    }
                    Ok(())
                };
                owner.wait_for(copy).await
            })?;
        if let Some(promise) = metadata.get(header::HEARTBEATS) {
            response.metadata_mut().insert(header::HEARTBEATS, promise.clone());
        }
        Ok(response)
    }
}

#[cfg(test)]
mod tests {
    use prost_types::FileDescriptorSet;

    use super::*;
    use crate::wire::DESCRIPTORS;

    #[test]
    fn every_forwarded_rpc_names_its_network_first_and_has_the_right_kind() {
        let files = FileDescriptorSet::decode(DESCRIPTORS).unwrap().file;
        let services = files.iter().flat_map(|file| &file.service);
        let mut checked = 0;
        // No call of these two services passes through the middleware.
        for service in services.filter(|it| !["PeerService", "FleetService"].contains(&it.name())) {
            for method in &service.method {
                let path = format!("/shadowprice.v1.{}/{}", service.name(), method.name());
                let Some(kind) = Kind::of(&path, &HeaderMap::new()) else { continue };
                let mut messages = files.iter().flat_map(|file| &file.message_type);
                let request = messages
                    .find(|message| method.input_type().ends_with(&format!(".{}", message.name())));
                let first = request.unwrap().field.iter().find(|field| field.number() == 1);
                assert_eq!(first.map(|field| field.name()), Some("network"), "{path}");
                assert_eq!(kind == Kind::Streaming, method.server_streaming(), "{path}");
                checked += 1;
            }
        }
        assert!(checked > 20);
    }
}
