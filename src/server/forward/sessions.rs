//! Forwarding the requests of a two-way stream, over one further stream for each network that
//! another server runs.

use std::{collections::HashMap, sync::Arc};

use futures_util::StreamExt;
use tokio::{sync::mpsc, task::JoinSet};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, codegen::http::uri::PathAndQuery};
use tonic_prost::ProstCodec;

use crate::{
    model::Id,
    server::{
        edge::{Caller, Owner},
        error::Error,
        streams::{MAX_CHUNK, Sink},
    },
    wire::SessionRequest,
};

/// Dropping it ends its streams to the owners.
pub(crate) struct Forwarder<R: SessionRequest> {
    caller: Arc<Caller>,
    /// The way back to the caller, which each stream's task writes to by itself.
    sink: Sink<R::Response>,
    /// The way to the owner of each network.
    upstreams: HashMap<Id, mpsc::Sender<R>>,
    tasks: JoinSet<Result<(), Status>>,
}

impl<R: SessionRequest> Forwarder<R> {
    pub fn new(caller: Arc<Caller>, sink: Sink<R::Response>) -> Self {
        Self { caller, sink, upstreams: HashMap::new(), tasks: JoinSet::new() }
    }

    /// Forwards the requests whose networks are elsewhere, and returns the rest. It waits while an
    /// owner is behind with its reading, so the caller is held back as it would be by the owner.
    pub async fn forward(&mut self, requests: Vec<R>) -> Vec<R> {
        if !self.caller.may_be_forwarded() {
            return requests;
        }
        let (mut local, mut requests) = (Vec::new(), requests.into_iter().peekable());
        while let Some(first) = requests.peek() {
            let network = first.network().map(str::to_owned);
            let upstream = self.upstream(network.as_deref()).await;
            while let Some(request) = requests.next_if(|next| next.network() == network.as_deref())
            {
                match &upstream {
                    // If the stream has failed, `ended` will say so.
                    Some(upstream) => _ = upstream.send(request).await,
                    None => local.push(request),
                }
            }
        }
        local
    }

    async fn upstream(&mut self, network: Option<&str>) -> Option<mpsc::Sender<R>> {
        let owner = Owner::of(network?, &self.caller).await.ok()??;
        let upstream = self.upstreams.entry(owner.network().clone()).or_insert_with(|| {
            let (sender, requests) = mpsc::channel(MAX_CHUNK);
            self.tasks.spawn(converse(owner, requests, self.sink.clone()));
            sender
        });
        Some(upstream.clone())
    }

    /// Tells the owners that no more requests will come. Their streams end after the last replies.
    pub fn close(&mut self) {
        self.upstreams.clear();
    }

    pub fn is_idle(&self) -> bool {
        self.tasks.is_empty()
    }

    /// Waits for a stream to end, unless there is none. One that ends early may have lost requests,
    /// so the caller's stream must end with the error. It is safe to cancel.
    pub async fn ended(&mut self) -> Option<Result<(), Status>> {
        Some(match self.tasks.join_next().await? {
            Ok(Ok(())) if self.upstreams.is_empty() => Ok(()),
            Ok(Err(status)) => Err(status),
            _ => Err(Error::stopping().into()),
        })
    }
}

async fn converse<R: SessionRequest>(
    owner: Owner,
    requests: mpsc::Receiver<R>,
    sink: Sink<R::Response>,
) -> Result<(), Status> {
    let mut client = owner.client()?;
    let requests = owner.request(ReceiverStream::new(requests));
    let copy = async {
        let path = PathAndQuery::from_static(R::PATH);
        let responses = client.streaming(requests, path, ProstCodec::default()).await?;
        let mut chunks = responses.into_inner().ready_chunks(MAX_CHUNK);
        while let Some(mut chunk) = chunks.next().await {
            let ending = chunk.pop_if(|last| last.is_err());
            sink.send_all(chunk.into_iter().flatten()).await?;
            ending.transpose()?;
        }
        Ok(())
    };
    owner.wait_for(copy).await
}
