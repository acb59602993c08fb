//! What the two-way streams of sources and of link agents have in common.

use prost::Message;

use super::pb::{self, link_session_request, source_session_request};

/// The tag of a ping. No other request of this crate's clients has it.
pub(crate) const PING_TAG: u64 = u64::MAX;

/// A request on a two-way stream.
pub(crate) trait SessionRequest: Message + Sized + 'static {
    type Response: Message + Default + 'static;
    /// The path of the RPC.
    const PATH: &'static str;

    /// A request with nothing in it. A server of any release refuses it at once, which shows that
    /// the stream is alive.
    fn ping() -> Self;
    fn answers_ping(response: &Self::Response) -> bool;
    /// The network that the request is about. A ping has none.
    fn network(&self) -> Option<&str>;
}

impl SessionRequest for pb::SourceSessionRequest {
    type Response = pb::SourceSessionResponse;
    const PATH: &'static str = "/shadowprice.v1.SourceService/SourceSession";

    fn ping() -> Self {
        Self { tag: PING_TAG, request: None }
    }

    fn answers_ping(response: &Self::Response) -> bool {
        response.tag == PING_TAG
    }

    fn network(&self) -> Option<&str> {
        use source_session_request::Request;
        Some(match self.request.as_ref()? {
            Request::Register(request) => &request.network,
            Request::Report(request) => &request.network,
            Request::Release(request) => &request.network,
        })
    }
}

impl SessionRequest for pb::LinkSessionRequest {
    type Response = pb::LinkSessionResponse;
    const PATH: &'static str = "/shadowprice.v1.LinkService/LinkSession";

    fn ping() -> Self {
        Self { tag: PING_TAG, request: None }
    }

    fn answers_ping(response: &Self::Response) -> bool {
        response.tag == PING_TAG
    }

    fn network(&self) -> Option<&str> {
        use link_session_request::Request;
        Some(match self.request.as_ref()? {
            Request::Register(request) => &request.network,
            Request::Report(request) => &request.network,
            Request::Release(request) => &request.network,
            Request::Remove(request) => &request.network,
        })
    }
}
