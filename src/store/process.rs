//! Where a member of a fleet runs, stored so that a later server can tell whether it has ended.

use serde::{Deserialize, Serialize};

#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Process {
    /// Its host, the address that it listens on, and its URL. Two processes cannot both hold these.
    place: Option<String>,
    /// The host, its boot and the namespace in which `pid` counts. Only Linux tells them.
    pid_scope: Option<String>,
    pid: u32,
}

impl Process {
    pub fn current(place: Option<String>) -> Self {
        Self { place, pid_scope: pid_scope(), pid: std::process::id() }
    }

    /// Whether `other`, which is not this process, has certainly ended.
    pub fn has_outlived(&self, other: &Self) -> bool {
        let shares =
            |mine: &Option<String>, theirs: &Option<String>| mine.is_some() && mine == theirs;
        shares(&self.place, &other.place)
            || (shares(&self.pid_scope, &other.pid_scope)
                && (self.pid == other.pid || is_unused(other.pid)))
    }
}

fn pid_scope() -> Option<String> {
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    let namespace = std::fs::read_link("/proc/self/ns/pid").ok()?;
    let host = gethostname::gethostname();
    Some(format!("{} {} {}", host.display(), boot.trim(), namespace.display()))
}

#[cfg(unix)]
fn is_unused(pid: u32) -> bool {
    use rustix::{io::Errno, process};

    let pid = i32::try_from(pid).ok().and_then(process::Pid::from_raw);
    pid.is_some_and(|pid| process::test_kill_process(pid) == Err(Errno::SRCH))
}

#[cfg(not(unix))]
fn is_unused(_: u32) -> bool {
    false
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::process::{Command, Stdio};

    use super::Process;

    #[test]
    fn only_a_process_on_this_machine_or_in_this_place_is_known_to_have_ended() {
        let me = Process::current(Some("here".into()));
        let mut child = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
        let neighbour = Process { pid: child.id(), ..Process::current(Some("next door".into())) };
        assert!(!me.has_outlived(&neighbour));
        child.wait().unwrap();
        assert!(me.has_outlived(&neighbour));

        let remote = Process { pid_scope: Some("another machine".into()), ..neighbour };
        assert!(!me.has_outlived(&remote));
        assert!(me.has_outlived(&Process { place: Some("here".into()), ..remote }));
    }
}
