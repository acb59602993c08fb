//! `FleetService`, which the servers of a fleet call on each other.

use tonic::{Request, Response, Status};

use super::api::{Api, Reply, open};
use crate::{
    server::{
        edge::Caller,
        fleet::{NoteError, Promises},
    },
    wire::pb::{self, fleet_service_server::FleetService},
};

#[tonic::async_trait]
impl FleetService for Api {
    async fn request_promise(
        &self,
        request: Request<pb::RequestPromiseRequest>,
    ) -> Reply<pb::RequestPromiseResponse> {
        let (caller, request) = open(request)?;
        let note = promises(&caller)?.promise(&request.note.unwrap_or_default())?;
        // A server that has filled up with connections would not take this one again.
        caller.connection.keep_open();
        Ok(Response::new(pb::RequestPromiseResponse { note: Some(note) }))
    }

    async fn announce_departure(
        &self,
        request: Request<pb::AnnounceDepartureRequest>,
    ) -> Reply<pb::AnnounceDepartureResponse> {
        let (caller, request) = open(request)?;
        promises(&caller)?.hear_departure(&request.note.unwrap_or_default())?;
        Ok(Response::new(pb::AnnounceDepartureResponse {}))
    }
}

fn promises(caller: &Caller) -> Result<&Promises, NoteError> {
    caller.networks.promises().ok_or(NoteError::Unauthentic)
}

impl From<NoteError> for Status {
    fn from(error: NoteError) -> Self {
        match error {
            NoteError::Unauthentic => Self::unauthenticated(error.to_string()),
            NoteError::Refused => Self::failed_precondition(error.to_string()),
        }
    }
}
