//! The signals that ask a command to stop, which it catches in order to release what it holds.

use super::Failure;

/// Runs `work` until it ends, or until a signal ends it with success.
pub(super) async fn until_interrupted(
    work: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    let interrupted = interruption()?;
    tokio::select! {
        result = work => result,
        _ = interrupted => Ok(()),
    }
}

/// Catches SIGINT, SIGTERM and SIGHUP from now on. The future gives the number of the first to come.
#[cfg(unix)]
pub(super) fn interruption() -> Result<impl Future<Output = u8>, Failure> {
    use std::task::Poll;

    use tokio::signal::unix::{SignalKind, signal};

    let mut kinds = vec![SignalKind::interrupt(), SignalKind::terminate()];
    // A handler would undo `nohup`, which works by having the signal ignored.
    if is_ignored(SignalKind::hangup().as_raw_value()) == Some(false) {
        kinds.push(SignalKind::hangup());
    }
    let mut streams = kinds.iter().map(|&kind| signal(kind)).collect::<Result<Vec<_>, _>>()?;
    Ok(std::future::poll_fn(move |cx| {
        let caught = streams.iter_mut().position(|stream| stream.poll_recv(cx).is_ready());
        caught.map_or(Poll::Pending, |nth| Poll::Ready(kinds[nth].as_raw_value() as u8))
    }))
}

#[cfg(not(unix))]
pub(super) fn interruption() -> Result<impl Future<Output = u8>, Failure> {
    Ok(async { tokio::signal::ctrl_c().await.map_or(0, |()| 2) })
}

/// Whether this process ignores a signal. Only Linux tells that without unsafe code.
#[cfg(unix)]
fn is_ignored(signal: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    Some(u128::from_str_radix(mask.trim(), 16).ok()? & (1 << (signal - 1)) != 0)
}
