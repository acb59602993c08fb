//! One agent as a process: its messages to its neighbours, over gRPC, and theirs to it.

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

/// The time between pings, and for an answer. A neighbour that hangs is named within twice this.
const HEARTBEAT: Duration = Duration::from_secs(2);
/// How long the last messages may take to leave.
const FAREWELL: Duration = Duration::from_secs(2);
/// No agent is more than one exchange ahead of a neighbour, so this never fills.
const BUFFER: usize = 8;

/// What `split` writes for one agent.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PartFile {
    pub format: u32,
    pub run: String,
    pub rounds: u64,
    pub listen: SocketAddr,
    /// In the order of the part's neighbours.
    pub neighbours: Vec<Neighbour>,
    pub part: Part,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Neighbour {
    pub id: String,
    pub address: String,
}

/// Hands each neighbour's stream to the agent, once.
struct Door {
    run: String,
    inboxes: Mutex<HashMap<u64, mpsc::Sender<Kind>>>,
}

#[tonic::async_trait]
impl PeerService for Door {
    async fn talk(
        &self,
        request: Request<Streaming<pb::TalkRequest>>,
    ) -> Result<Response<pb::TalkResponse>, Status> {
        let mut stream = request.into_inner();
        let inbox = match stream.message().await?.and_then(|first| first.kind) {
            Some(Kind::Hello(Hello { run, number })) if run == self.run => {
                self.inboxes.lock().unwrap_or_else(PoisonError::into_inner).remove(&number)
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
struct Wire {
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
    let (mut inboxes, mut wires, mut calls) = (HashMap::new(), Vec::new(), JoinSet::new());
    for (&number, Neighbour { id, address }) in file.part.neighbours.iter().zip(&file.neighbours) {
        let ((door, inbox), (outbox, outgoing)) = (mpsc::channel(BUFFER), mpsc::channel(BUFFER));
        let hello = Kind::Hello(Hello { run: file.run.clone(), number: file.part.number as u64 });
        _ = outbox.try_send(pb::TalkRequest { kind: Some(hello) });
        let name = format!("neighbour {id:?} at {address}");
        calls.spawn(call(
            name.clone(),
            Builder::default().endpoint(address).map_err(|error| error.to_string())?,
            outgoing,
        ));
        inboxes.insert(number as u64, door);
        wires.push(Wire { name, outbox, inbox });
    }
    let door = PeerServiceServer::from_arc(Arc::new(Door {
        run: file.run.clone(),
        inboxes: inboxes.into(),
    }));
    let server = tonic::transport::Server::builder()
        .http2_keepalive_interval(Some(HEARTBEAT))
        .http2_keepalive_timeout(Some(HEARTBEAT))
        .add_service(door.max_decoding_message_size(16 << 20));
    tokio::spawn(server.serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true))));

    let refusal = async {
        while let Some(ended) = calls.join_next().await {
            ended.unwrap_or(Ok(()))?;
        }
        std::future::pending().await
    };
    let result = tokio::select! {
        result = converse(&mut wires, peer, file.rounds, wait, after_round) => result,
        result = refusal => result,
    };
    for wire in wires {
        if let Err(cause) = &result {
            _ = wire.outbox.try_send(pb::TalkRequest { kind: Some(Kind::Failure(cause.clone())) });
        }
    }
    _ = timeout(FAREWELL, calls.join_all()).await;
    result
}

/// Sends all of `outgoing` once the neighbour is up. A broken connection shows in the other stream.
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

async fn converse(
    wires: &mut [Wire],
    peer: &mut dyn Peer,
    rounds: u64,
    wait: Duration,
    mut after_round: impl FnMut(&dyn Peer),
) -> Result<(), String> {
    let deadline = tokio::time::Instant::now() + wait;
    for Wire { name, inbox, .. } in wires.iter_mut() {
        let hello = tokio::time::timeout_at(deadline, inbox.recv()).await;
        hello.map_err(|_| {
            format!("{name} did not start within {}", humantime::format_duration(wait))
        })?;
    }
    while peer.rounds() < rounds {
        let before = peer.rounds();
        for (wire, values) in wires.iter().zip(peer.send()) {
            _ = wire
                .outbox
                .send(pb::TalkRequest { kind: Some(Kind::Numbers(Numbers { values })) })
                .await;
        }
        // All at once, so that a neighbour's death is seen while a slower one is still awaited.
        let messages =
            wires.iter_mut().map(async |Wire { name, inbox, .. }| match inbox.recv().await {
                Some(Kind::Numbers(Numbers { values })) => Ok(values),
                Some(Kind::Failure(cause)) => Err(cause.replace(char::is_control, " ")),
                _ => Err(format!("{name} died or stopped answering in round {}", before + 1)),
            });
        let messages = futures_util::future::try_join_all(messages).await?;
        peer.receive(&messages).map_err(|party| match wires.get(party) {
            Some(wire) => format!("{} sent a message that does not fit this part", wire.name),
            None => "this part does not fit itself".into(),
        })?;
        if peer.rounds() > before {
            after_round(peer);
        }
    }
    Ok(())
}
