//! What the four gRPC services have in common.

use std::sync::Arc;

use tonic::{Request, Status};

use crate::server::edge::Caller;

pub(super) type Reply<T> = Result<tonic::Response<T>, Status>;

/// It implements every service. It has no state, since each request carries its [`Caller`].
#[derive(Clone)]
pub(crate) struct Api;

/// Splits a request into the caller that the guard has admitted, and the message.
pub(super) fn open<T>(request: Request<T>) -> Result<(Arc<Caller>, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    let caller =
        extensions.remove().ok_or_else(|| Status::internal("the request passed no guard"))?;
    Ok((caller, message))
}
