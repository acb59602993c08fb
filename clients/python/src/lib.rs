//! The native half of the Python package. It wraps the Rust client, and `_native.pyi` gives its types.
//!
//! Leases are renewed on a [`runtime`] of its own, which never needs the interpreter. Whatever has to wait is
//! returned as a [`Pending`](pending::Pending), which the Python half either blocks on or awaits.

mod bell;
mod client;
mod errors;
mod feed;
mod pacer;
mod pending;
mod runtime;
mod states;
mod terms;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::{
        bell::Bell,
        client::Client,
        feed::{Lease, LinkAgent},
        pacer::{Pacer, Ticket},
        pending::Pending,
        runtime::{note_fork, release_all},
    };
}
