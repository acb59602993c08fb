//! The edge of the server: connections, and the checks that a request passes before a service
//! sees it.
//!
//! The [`listener`] accepts connections, with or without [`tls`]. The [`guard`] looks each request
//! up in the table of [`access`], finds its token in the [`keyring`], and applies the [`limits`]. A
//! request that passes carries a [`Caller`], through which the services reach the networks. If
//! another server is the network's [`Owner`], the [`dialer`] connects to it. A request in JSON is
//! rewritten as gRPC by [`connect`].

mod access;
mod caller;
mod connect;
mod dialer;
mod guard;
mod keyring;
mod limits;
mod listener;
mod origin;
mod owner;
mod tls;
mod trust;

pub(super) use access::route_paths;
pub(super) use caller::Caller;
pub(super) use connect::translate;
pub(super) use dialer::Dialer;
pub(super) use guard::{Guard, admit};
pub(super) use keyring::Keyring;
pub(crate) use limits::Limits;
pub(super) use limits::Quotas;
pub(crate) use listener::http_builder;
pub(super) use listener::serve;
pub(super) use owner::Owner;
pub(crate) use tls::{Tls, TlsFiles};
