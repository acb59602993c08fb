//! What the enforcers that listen have in common.

use std::{net::SocketAddr, path::Path};

use tokio::net::TcpListener;

use crate::{
    cli::{Failure, input},
    enforcers::Secrets,
};

pub(super) async fn bind(address: SocketAddr) -> Result<TcpListener, Failure> {
    let listener = TcpListener::bind(address).await;
    listener.map_err(|error| Failure::Failed(format!("cannot listen on {address}: {error}")))
}

pub(super) fn is_local(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

/// Reads a file with one secret on each line, apart from blank lines and those that begin with `#`.
/// `form` says what a line should be, and `is_valid` checks it.
pub(super) fn read_secrets(
    path: &Path,
    form: &str,
    is_valid: fn(&str) -> bool,
) -> Result<Secrets, Failure> {
    let text = std::fs::read_to_string(path).map_err(|error| input::refusal(path, error))?;
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..);
    let lines: Vec<_> =
        lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')).collect();
    match lines.iter().find(|(line, _)| !is_valid(line)) {
        Some((_, number)) => Err(input::refusal(path, format!("line {number}: expected {form}"))),
        None if lines.is_empty() => {
            Err(input::refusal(path, format!("it is empty; each line is {form}")))
        }
        None => Ok(Secrets::new(lines.into_iter().map(|(line, _)| line))),
    }
}
