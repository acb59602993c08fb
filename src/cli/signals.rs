//! The signals that ask a command to stop, which it catches in order to release what it holds.

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::Failure;

#[cfg(unix)]
type Named = (SignalKind, &'static str);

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
    let mut signals = Signals::catch(&[(SignalKind::hangup(), "SIGHUP")])?;
    Ok(async move { signals.next().await })
}

/// For a server. It also catches the other signals that a person might send, and that would kill it
/// with no word in its log. The future gives the name of the first to come.
#[cfg(unix)]
pub(super) fn termination() -> Result<impl Future<Output = &'static str>, Failure> {
    let mut signals = Signals::all()?;
    Ok(async move { signals.next_named().await.1 })
}

#[cfg(unix)]
pub(super) struct Signals(Vec<(Named, Signal)>);

#[cfg(unix)]
impl Signals {
    /// Catches all that a person might send.
    pub fn all() -> Result<Self, Failure> {
        Self::catch(&[
            (SignalKind::hangup(), "SIGHUP"),
            (SignalKind::quit(), "SIGQUIT"),
            (SignalKind::user_defined1(), "SIGUSR1"),
            (SignalKind::user_defined2(), "SIGUSR2"),
            (SignalKind::alarm(), "SIGALRM"),
        ])
    }

    /// Catches SIGINT, SIGTERM, and those of `others` that are known not to be ignored. A handler would
    /// undo `nohup`, which works by having a signal ignored.
    fn catch(others: &[Named]) -> Result<Self, Failure> {
        let always = [(SignalKind::interrupt(), "SIGINT"), (SignalKind::terminate(), "SIGTERM")];
        let others =
            others.iter().filter(|(kind, _)| is_ignored(kind.as_raw_value()) == Some(false));
        let streams = always.iter().chain(others).map(|&named| Ok((named, signal(named.0)?)));
        streams.collect::<Result<_, Failure>>().map(Self)
    }

    /// The number of the next to come. It is safe to cancel.
    pub async fn next(&mut self) -> u8 {
        self.next_named().await.0.as_raw_value() as u8
    }

    async fn next_named(&mut self) -> Named {
        use std::task::Poll;

        std::future::poll_fn(|cx| {
            let mut streams = self.0.iter_mut();
            let caught =
                streams.find_map(|(named, it)| it.poll_recv(cx).is_ready().then_some(*named));
            caught.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

#[cfg(not(unix))]
pub(super) fn interruption() -> Result<impl Future<Output = u8>, Failure> {
    Ok(async { tokio::signal::ctrl_c().await.map_or(0, |()| 2) })
}

#[cfg(not(unix))]
pub(super) fn termination() -> Result<impl Future<Output = &'static str>, Failure> {
    Ok(async { tokio::signal::ctrl_c().await.map_or("an error", |()| "Ctrl-C") })
}

/// Whether this process ignores a signal. Only Linux tells that without unsafe code.
#[cfg(unix)]
fn is_ignored(signal: i32) -> Option<bool> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    Some(u128::from_str_radix(mask.trim(), 16).ok()? & (1 << (signal - 1)) != 0)
}
