//! The built binary as users meet it: real processes, real gRPC on loopback, real databases.

#![cfg(all(unix, feature = "server"))]

mod api;
mod commands;
mod durability;
mod harness;
mod peers;
mod pipe;
mod postgres;
mod private;
mod python;
mod sdk;
mod sharing;

/// The API as any other client would generate it.
#[allow(clippy::all, missing_docs, reason = "generated")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/shadowprice.v1.rs"));
}
