//! The system's limit on open files, of which every connection takes one.

/// The files that are kept for other uses: the database, the fleet, and the connections that a full
/// server takes only to answer health checks or to say that it is full.
const RESERVE: usize = 384;

/// Raises the soft limit as far as it goes. Returns how many of `wanted` connections then fit.
pub(crate) fn room_for_connections(wanted: usize) -> usize {
    let Some(limit) = raise_limit() else { return wanted };
    let room = limit - RESERVE.min(limit / 2);
    if room < wanted {
        tracing::info!(
            "taking at most {room} connections, since at most {limit} files may be open"
        );
    }
    room.min(wanted)
}

/// Returns the new limit, if there is one.
#[cfg(unix)]
fn raise_limit() -> Option<usize> {
    use rustix::process::{Resource::Nofile, Rlimit, getrlimit, setrlimit};

    let Rlimit { current, maximum } = getrlimit(Nofile);
    // macOS says that there is no hard limit, and yet refuses all but modest soft ones.
    let halves = std::iter::successors(Some(maximum.unwrap_or(1 << 20)), |limit| Some(limit / 2));
    let raised = halves
        .take_while(|limit| current.is_some_and(|current| *limit > current))
        .find(|limit| setrlimit(Nofile, Rlimit { current: Some(*limit), maximum }).is_ok());
    raised.or(current)?.try_into().ok()
}

#[cfg(not(unix))]
fn raise_limit() -> Option<usize> {
    None
}
