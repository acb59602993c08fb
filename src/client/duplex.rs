//! A two-way stream to a server, which notices when the server has stopped answering.
//!
//! HTTP/2's own pings go no further than the nearest proxy, so this pings within the stream.

use std::time::Duration;

use tokio::{
    sync::mpsc,
    time::{Interval, MissedTickBehavior, interval, timeout},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Status, Streaming, client::Grpc, codegen::http::uri::PathAndQuery};
use tonic_prost::ProstCodec;

use super::{connection::Connection, hedge::Hedge};
use crate::wire::SessionRequest;

/// How long a server that has been reached may take to accept the stream.
const HANDSHAKE: Duration = Duration::from_secs(3);
/// Silence is counted in ticks, so that a process that was itself held up does not blame the server.
const TICK: Duration = Duration::from_secs(1);
const TICKS_TO_PING: u32 = 2;
const TICKS_TO_GIVE_UP: u32 = 4;

pub(crate) struct Duplex<R: SessionRequest> {
    /// Callers await each reply before they send more, so this needs no bound of its own.
    requests: mpsc::UnboundedSender<R>,
    responses: Streaming<R::Response>,
    ticks: Interval,
    silent_ticks: u32,
}

impl<R: SessionRequest> Duplex<R> {
    pub async fn open(connection: &Connection) -> Result<Self, Status> {
        let opening = Hedge::CALLS.run(|| Self::call(connection.clone()));
        timeout(HANDSHAKE, opening).await.unwrap_or_else(|_| Err(no_answer()))
    }

    async fn call(connection: Connection) -> Result<Self, Status> {
        let (requests, outbound) = mpsc::unbounded_channel();
        let outbound = Request::new(UnboundedReceiverStream::new(outbound));
        let mut service = Grpc::new(connection);
        let path = PathAndQuery::from_static(R::PATH);
        let responses = service.streaming(outbound, path, ProstCodec::default()).await?;
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Ok(Self { requests, responses: responses.into_inner(), ticks, silent_ticks: 0 })
    }

    /// If the stream has broken, the request is lost, and [`Self::next`] will say so.
    pub fn send(&self, request: R) {
        _ = self.requests.send(request);
    }

    /// The next response, or why there will be no more. It is safe to cancel.
    pub async fn next(&mut self) -> Result<R::Response, Status> {
        loop {
            tokio::select! {
                biased;
                response = self.responses.message() => {
                    let response = response?.ok_or_else(|| Status::unavailable("the stream has ended"))?;
                    self.silent_ticks = 0;
                    if !R::answers_ping(&response) {
                        return Ok(response);
                    }
                }
                _ = self.ticks.tick() => {
                    self.silent_ticks += 1;
                    match self.silent_ticks {
                        TICKS_TO_PING => self.send(R::ping()),
                        TICKS_TO_GIVE_UP.. => return Err(no_answer()),
                        _ => {}
                    }
                }
            }
        }
    }
}

fn no_answer() -> Status {
    Status::unavailable("the server does not answer")
}
