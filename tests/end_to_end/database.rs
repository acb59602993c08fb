//! Postgres as deployments have it: late, stalled, pooled, shared, locked down or oddly set up.

mod pooler;
mod rows;
mod schema;
mod stalls;
mod start;
mod urls;

use std::path::Path;

use crate::harness::{Finished, Process, shadowprice};

/// The flag for a login such as `me:secret` and a database, at the socket in `folder`.
fn flag_as(login: &str, database: &str, folder: &Path) -> String {
    format!("--database-url postgres://{login}@localhost/{database}?host={}", folder.display())
}

fn spawn_server(flags: &str) -> Process {
    Process::start(&mut shadowprice(&format!("serve --listen 127.0.0.1:0 {flags}")))
}

fn list_tokens(flag: &str) -> Finished {
    Process::start(&mut shadowprice(&format!("token list {flag}"))).finish()
}
