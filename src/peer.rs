//! Runs one agent of a method that has no coordinator, as a process of its own.
//!
//! The agent opens one gRPC stream to each neighbour, and accepts one from each. In every exchange it
//! sends its numbers to all of them, and waits for theirs. A failure is passed on from neighbour to
//! neighbour, so that every process ends with the same cause.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::{
    net::TcpListener,
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming, transport::server::TcpIncoming};

use crate::{
    algorithm::{Part, Peer},
    client::{Builder, servers::Backoff},
    wire::pb::{
        self,
        peer_service_client::PeerServiceClient,
        peer_service_server::{PeerService, PeerServiceServer},
        talk_request::{Hello, Kind, Numbers},
    },
};

/// The time between pings, and the time allowed for an answer. A neighbour that hangs is noticed within
/// twice this.
const HEARTBEAT: Duration = Duration::from_secs(2);
/// How long an agent that has finished waits for its last messages to be sent.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
/// How many messages may wait for or from a neighbour. No agent is more than one exchange ahead of a
/// neighbour, so this is never reached.
const BUFFER: usize = 8;

/// What `split` writes for one agent.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PartFile {
    pub format: u32,
    /// An id that all the parts of one split share, so that parts of different splits cannot be mixed.
    pub run: String,
    pub rounds: u64,
    pub listen: SocketAddr,
    /// Where each of `part.neighbours` listens, in the same order.
    pub neighbours: Vec<Neighbour>,
    pub part: Part,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Neighbour {
    pub id: String,
    pub address: String,
}

/// Accepts one stream from each neighbour, and passes its messages to the agent.
struct Inboxes {
    run: String,
    /// The inboxes of the neighbours that have yet to call, by the neighbour's number.
    unclaimed: Mutex<HashMap<u64, mpsc::Sender<Kind>>>,
}

#[tonic::async_trait]
impl PeerService for Inboxes {
    async fn talk(
        &self,
        request: Request<Streaming<pb::TalkRequest>>,
    ) -> Result<Response<pb::TalkResponse>, Status> {
        let mut stream = request.into_inner();
        let inbox = match stream.message().await?.and_then(|first| first.kind) {
            Some(Kind::Hello(Hello { run, number })) if run == self.run => {
                self.unclaimed.lock().unwrap_or_else(PoisonError::into_inner).remove(&number)
            }
            _ => return Err(Status::failed_precondition("it has a part of another split")),
        };
        let inbox = inbox.ok_or_else(|| {
            Status::failed_precondition("it has already heard from this agent, or does not know it")
        })?;
        let mut heard = Some(Kind::Hello(Hello::default()));
        while let Some(kind) = heard {
            _ = inbox.send(kind).await;
            heard = stream.message().await?.and_then(|message| message.kind);
        }
        Ok(Response::new(pb::TalkResponse {}))
    }
}

/// The two streams to and from one neighbour.
struct Streams {
    name: String,
    outbox: mpsc::Sender<pb::TalkRequest>,
    inbox: mpsc::Receiver<Kind>,
}

/// Runs an agent for its rounds, and calls `after_round` at the end of each.
/// Neighbours may start up to `wait` later. Fails with a cause that names the one at fault.
pub(crate) async fn run(
    file: &PartFile,
    peer: &mut dyn Peer,
    wait: Duration,
    after_round: impl FnMut(&dyn Peer),
) -> Result<(), String> {
    let listener = TcpListener::bind(file.listen)
        .await
        .map_err(|error| format!("cannot listen on {}: {error}", file.listen))?;
    let (mut inboxes, mut neighbours, mut calls) = (HashMap::new(), Vec::new(), JoinSet::new());
    for (&number, Neighbour { id, address }) in file.part.neighbours.iter().zip(&file.neighbours) {
        let (incoming, inbox) = mpsc::channel(BUFFER);
        let (outbox, outgoing) = mpsc::channel(BUFFER);
        let hello = Kind::Hello(Hello { run: file.run.clone(), number: file.part.number as u64 });
        _ = outbox.try_send(pb::TalkRequest { kind: Some(hello) });
        let name = format!("neighbour {id:?} at {address}");
        calls.spawn(call(
            name.clone(),
            Builder::default().endpoint(address).map_err(|error| error.to_string())?,
            outgoing,
        ));
        inboxes.insert(number as u64, incoming);
        neighbours.push(Streams { name, outbox, inbox });
    }
    let service = PeerServiceServer::from_arc(Arc::new(Inboxes {
        run: file.run.clone(),
        unclaimed: inboxes.into(),
    }));
    let server = tonic::transport::Server::builder()
        .http2_keepalive_interval(Some(HEARTBEAT))
        .http2_keepalive_timeout(Some(HEARTBEAT))
        .add_service(service.max_decoding_message_size(16 << 20));
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true))));

    let refusal = async {
        while let Some(ended) = calls.join_next().await {
            ended.unwrap_or(Ok(()))?;
        }
        std::future::pending().await
    };
    let result = tokio::select! {
        result = run_rounds(&mut neighbours, peer, file.rounds, wait, after_round) => result,
        result = refusal => result,
    };
    for neighbour in neighbours {
        if let Err(cause) = &result {
            _ = neighbour
                .outbox
                .try_send(pb::TalkRequest { kind: Some(Kind::Failure(cause.clone())) });
        }
    }
    _ = timeout(FLUSH_TIMEOUT, calls.join_all()).await;
    result
}

/// Waits for the neighbour to start, and then sends it all of `outgoing`. A broken connection is not an
/// error here, because the end of the stream from that neighbour reports it.
async fn call(
    name: String,
    server: tonic::transport::Endpoint,
    outgoing: mpsc::Receiver<pb::TalkRequest>,
) -> Result<(), String> {
    let mut backoff = Backoff::default();
    let channel = loop {
        match server.connect().await {
            Ok(channel) => break channel,
            Err(_) => sleep(backoff.next() / 2).await,
        }
    };
    match PeerServiceClient::new(channel).talk(ReceiverStream::new(outgoing)).await {
        Err(status) if status.code() == tonic::Code::FailedPrecondition => {
            Err(format!("{name} refuses: {}", status.message()))
        }
        Err(status) if status.code() == tonic::Code::Unimplemented => {
            Err(format!("{name} is not a peer"))
        }
        _ => Ok(()),
    }
}

async fn run_rounds(
    neighbours: &mut [Streams],
    peer: &mut dyn Peer,
    rounds: u64,
    wait: Duration,
    mut after_round: impl FnMut(&dyn Peer),
) -> Result<(), String> {
    let deadline = tokio::time::Instant::now() + wait;
    for Streams { name, inbox, .. } in neighbours.iter_mut() {
        let hello = tokio::time::timeout_at(deadline, inbox.recv()).await;
        hello.map_err(|_| {
            format!("{name} did not start within {}", humantime::format_duration(wait))
        })?;
    }
    while peer.rounds() < rounds {
        let before = peer.rounds();
        for (neighbour, values) in neighbours.iter().zip(peer.send()) {
            _ = neighbour
                .outbox
                .send(pb::TalkRequest { kind: Some(Kind::Numbers(Numbers { values })) })
                .await;
        }
        // All inboxes are awaited together, so that one neighbour's death is seen while another is slow.
        let messages = neighbours.iter_mut().map(async |Streams { name, inbox, .. }| {
            match inbox.recv().await {
                Some(Kind::Numbers(Numbers { values })) => Ok(values),
                Some(Kind::Failure(cause)) => Err(cause.replace(char::is_control, " ")),
                _ => Err(format!("{name} died or stopped answering in round {}", before + 1)),
            }
        });
        let messages = futures_util::future::try_join_all(messages).await?;
        peer.receive(&messages).map_err(|party| match neighbours.get(party) {
            Some(neighbour) => {
                format!("{} sent a message that does not fit this part", neighbour.name)
            }
            None => "this part does not fit itself".into(),
        })?;
        if peer.rounds() > before {
            after_round(peer);
        }
    }
    Ok(())
}
