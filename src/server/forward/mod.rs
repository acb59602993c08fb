//! Forwarding calls to the server that runs their network, so that a client needs only one address.
//!
//! Most [`calls`] are about one network, and are forwarded whole. A two-way stream may be about
//! several, so its requests are forwarded one by one, in [`sessions`].
//!
//! Forwarding can delay or lose an answer, as any network can, and does nothing else to it. A client
//! counts its lease from when it asked, so grants fit all the same.

mod calls;
mod opaque;
mod sessions;

pub(super) use calls::to_owner;
pub(super) use sessions::Forwarder;
