//! The built binary as users meet it: real processes, real gRPC on loopback, real databases.

#![cfg(all(unix, feature = "server"))]

mod access;
mod api;
mod browser;
mod bursts;
mod calendar;
mod chromium;
mod clients;
mod commands;
mod database;
mod durability;
mod enforcers;
mod failover;
mod fleet;
mod forwarding;
mod grace;
mod group_commands;
mod groups;
mod harness;
mod health;
mod help;
mod import;
mod json;
mod lifetime;
mod limits;
mod lost_rows;
mod older_servers;
mod operator;
mod outage;
mod peers;
mod pipe;
mod postgres;
mod private;
mod proxies;
mod proxy;
mod python;
mod releases;
mod sdk;
mod sharing;
mod stalls;
mod stories;
mod tls;
mod usage;
mod watched_file;
mod workload;

/// The API as any other client would generate it.
#[allow(clippy::all, missing_docs, reason = "generated")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/shadowprice.v1.rs"));
}
