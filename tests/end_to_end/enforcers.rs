//! Unmodified programs under a grant.

mod envoy;
mod gateway;
mod origin;
mod proxy;
mod run;
#[cfg(target_os = "linux")]
mod shape;

use crate::harness::{Process, Server, address_of};

/// Starts an enforcer on any free port, and returns its address too.
fn listening(server: &Server, arguments: &str) -> (Process, String) {
    let process = server.spawn(&format!("{arguments} --listen 127.0.0.1:0"));
    let address = address_of(&process);
    (process, address)
}
