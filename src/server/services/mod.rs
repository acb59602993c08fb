//! The four services. Each reads a request into the crate's own types, and calls a network's task.

mod link;
mod operator;
mod source;
mod watch;

use std::sync::Arc;

use super::networks::Networks;

type Reply<T> = Result<tonic::Response<T>, tonic::Status>;

#[derive(Clone)]
pub(super) struct Api {
    networks: Arc<Networks>,
}

impl Api {
    pub fn new(networks: Arc<Networks>) -> Self {
        Self { networks }
    }
}
