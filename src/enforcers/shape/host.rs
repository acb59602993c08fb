//! Running `tc` and `nft`, and checking that this process may.

use std::{
    io::{self, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener},
    },
    process::{Command, Stdio},
};

use super::class::Interface;

const CAP_NET_ADMIN: u32 = 12;
/// The tools are in folders that an ordinary user's `PATH` may lack.
const SYSTEM_PATH: &str = "/usr/sbin:/sbin";

#[derive(Debug, thiserror::Error)]
pub(crate) enum ShapeError {
    /// The user has to ask for something else.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Client(#[from] crate::client::Error),
}

/// The capability must also reach the tools, which for any user but root means that it is ambient.
pub(super) fn check_privileges() -> Result<(), ShapeError> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let set = if rustix::process::geteuid().is_root() { "CapEff:" } else { "CapAmb:" };
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix(set)?.trim(), 16).ok());
    if mask.is_some_and(|mask| mask >> CAP_NET_ADMIN & 1 == 0) {
        return Err(ShapeError::Failed(
            "shaping needs the capability CAP_NET_ADMIN: run it as root, or as a service with \
             AmbientCapabilities=CAP_NET_ADMIN. --dry-run needs none"
                .into(),
        ));
    }
    Ok(())
}

/// Keeps a second shaper off the interface. The name belongs to this network namespace, and is freed by a crash too.
pub(super) fn lock(interface: &Interface) -> Result<UnixListener, ShapeError> {
    let address = SocketAddr::from_abstract_name(format!("shadowprice-shape-{interface}"));
    address.and_then(|address| UnixListener::bind_addr(&address)).map_err(|error| {
        match error.kind() {
            io::ErrorKind::AddrInUse => ShapeError::Usage(format!(
                "another `shadowprice shape` is running on {interface}; give that one all the classes"
            )),
            _ => ShapeError::Failed(format!("cannot lock {interface}: {error}")),
        }
    })
}

/// Runs a tool to its end with this input, and returns its output.
pub(super) fn run(program: &str, arguments: &[&str], input: &str) -> Result<String, ShapeError> {
    use std::os::unix::process::CommandExt;

    let path = format!("{}:{SYSTEM_PATH}", std::env::var("PATH").unwrap_or("/usr/bin".into()));
    let finish = || {
        // In a process group of its own, the tool is not cut short by a Ctrl-C that is meant for the shaper.
        let mut child = (Command::new(program).args(arguments).env("PATH", &path).process_group(0))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        // A tool that stops reading has failed, and says why.
        _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        child.wait_with_output()
    };
    match tokio::task::block_in_place(finish) {
        Ok(output) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into()),
        Ok(output) => {
            let complaint = String::from_utf8_lossy(&output.stderr);
            Err(ShapeError::Failed(format!("{program} failed: {}", complaint.trim())))
        }
        Err(error) => Err(ShapeError::Failed(format!(
            "cannot run {program}: {error}; shaping needs the packages iproute2 and nftables"
        ))),
    }
}
