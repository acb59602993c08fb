//! The four services. Each reads a request into the crate's own types, and calls a network's task.

mod configure;
mod link;
mod operator;
mod source;
mod watch;

use std::sync::Arc;

use tonic::{Request, Status};

use super::access::Caller;

type Reply<T> = Result<tonic::Response<T>, Status>;

#[derive(Clone)]
pub(super) struct Api;

/// The caller that the guard let in, and its message.
fn open<T>(request: Request<T>) -> Result<(Arc<Caller>, T), Status> {
    let (_, mut extensions, message) = request.into_parts();
    Ok((
        extensions.remove().ok_or_else(|| Status::internal("the request passed no guard"))?,
        message,
    ))
}
