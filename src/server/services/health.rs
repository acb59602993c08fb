//! The standard gRPC health service. It needs no token.

use futures_util::{StreamExt, stream};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse, health_check_response::ServingStatus, health_server,
};

use super::api::Reply;
use crate::server::streams::Outbound;

pub(crate) struct Health {
    /// The services that may be asked about. The empty name stands for the whole server.
    pub services: &'static [&'static str],
    pub stopping: CancellationToken,
}

impl Health {
    fn status_of(&self, request: &HealthCheckRequest) -> ServingStatus {
        if !request.service.is_empty() && !self.services.contains(&&*request.service) {
            ServingStatus::ServiceUnknown
        } else if self.stopping.is_cancelled() {
            ServingStatus::NotServing
        } else {
            ServingStatus::Serving
        }
    }
}

fn response(status: ServingStatus) -> HealthCheckResponse {
    HealthCheckResponse { status: status.into() }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = Outbound<HealthCheckResponse>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Reply<HealthCheckResponse> {
        match self.status_of(request.get_ref()) {
            ServingStatus::ServiceUnknown => Err(Status::not_found("there is no such service")),
            status => Ok(Response::new(response(status))),
        }
    }

    /// Sends the status at once, and stays open until the server stops.
    async fn watch(&self, request: Request<HealthCheckRequest>) -> Reply<Self::WatchStream> {
        let first = self.status_of(request.get_ref());
        let last = (first == ServingStatus::Serving).then_some(ServingStatus::NotServing);
        let at_the_stop = stream::once(self.stopping.clone().cancelled_owned())
            .flat_map(move |()| stream::iter(last));
        let statuses = stream::iter([first]).chain(at_the_stop);
        Ok(Response::new(statuses.map(response).map(Ok).boxed()))
    }
}
