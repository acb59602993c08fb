//! A throwaway Postgres cluster from the installed binaries, on a socket in its own folder.

use std::{
    env, fs,
    net::{SocketAddr, TcpListener},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use tempfile::TempDir;

/// Postgres refuses to run as root, so root runs it as `nobody`.
const NOBODY: u32 = 65534;

pub const SOCKET: &str = ".s.PGSQL.5432";

/// For a server whose socket is in this folder.
pub fn flag_for(folder: &Path) -> String {
    format!("--database-url postgres://tester@localhost/postgres?host={}", folder.display())
}

pub struct Postgres {
    programs: PathBuf,
    folder: TempDir,
    /// Set once it listens on TCP as well.
    address: Option<SocketAddr>,
}

impl Postgres {
    /// `None`, with a visible notice, where Postgres is not installed. Under CI that is a failure.
    pub fn start() -> Option<Self> {
        let Some(programs) = find_programs() else {
            crate::harness::skip("Postgres is not installed");
            return None;
        };
        let cluster = Self { programs, folder: unprivileged_folder(), address: None };
        cluster.run(
            "initdb",
            &["--no-sync", "--auth=trust", "--username=tester", "--encoding=UTF8", "--locale=C"],
        );
        cluster.resume();
        Some(cluster)
    }

    pub fn flag(&self) -> String {
        flag_for(self.folder.path())
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Restarts it on a free port of loopback, since Postgres offers no TLS on a socket.
    pub fn listen_on_loopback(&mut self) -> u16 {
        self.run("pg_ctl", &["stop"]);
        // Another test may take the port first.
        crate::harness::eventually(|| {
            let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
            self.address = Some(address);
            let output = self.starter().output().unwrap();
            if output.status.success() { Ok(address.port()) } else { Err(format!("{output:?}")) }
        })
    }

    /// Writes a file that only Postgres may read into its data folder.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.folder().join("data").join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        if rustix::process::geteuid().is_root() {
            chown(&path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join(SOCKET)
    }

    /// Runs statements, each on its own, and returns what they print.
    pub fn sql(&self, statements: &[&str]) -> String {
        checked(&mut self.psql(statements))
    }

    pub fn psql(&self, statements: &[&str]) -> Command {
        let mut command = self.command("psql");
        command.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-U", "tester", "-d", "postgres", "-h"]);
        command.arg(self.folder()).env("PGCLIENTENCODING", "UTF8");
        command.args(statements.iter().flat_map(|statement| ["-c", statement]));
        command
    }

    pub fn resume(&self) {
        checked(&mut self.starter());
    }

    fn starter(&self) -> Command {
        let host = self.address.map(|address| address.ip().to_string()).unwrap_or_default();
        let folder = self.folder().display();
        let options = format!("-c listen_addresses={host} -c fsync=off -k {folder}");
        let mut command = self.command("pg_ctl");
        command.args(["start", "--wait", "--log=log", "-o", &options]);
        command
    }

    /// Makes the data folder of a standby that follows this cluster.
    pub fn copy_as_standby(&self, data: &Path) {
        let mut command = self.command("pg_basebackup");
        command.args(["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "-U", "tester"]);
        checked(command.arg("-h").arg(self.folder()).arg("-D").arg(data));
    }

    pub fn crash(&self) {
        self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }

    fn run(&self, program: &str, arguments: &[&str]) -> String {
        checked(self.command(program).args(arguments))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = unprivileged(&self.programs.join(program), self.folder());
        command.env("PGDATA", self.folder().join("data"));
        command.env("PGPORT", self.address.map_or(5432, |address| address.port()).to_string());
        command
    }
}

#[allow(dead_code, reason = "only the fault drill has addresses of its own to give")]
impl Postgres {
    /// Restarts it at this address, where it trusts everyone who can reach it.
    pub fn listen_at(&mut self, address: SocketAddr) {
        self.run("pg_ctl", &["stop"]);
        let rules = "local all all trust\nlocal replication all trust\nhost all all all trust\n";
        self.write("pg_hba.conf", rules);
        self.address = Some(address);
        self.resume();
    }

    /// Starts a standby that follows this cluster.
    pub fn standby_at(&self, address: SocketAddr) -> Self {
        let (programs, folder) = (self.programs.clone(), unprivileged_folder());
        self.copy_as_standby(&folder.path().join("data"));
        let standby = Self { programs, folder, address: Some(address) };
        standby.resume();
        standby
    }

    pub fn promote(&self) {
        self.run("pg_ctl", &["promote", "--wait"]);
    }
}

#[track_caller]
fn checked(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

pub fn unprivileged(program: &Path, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).stdin(Stdio::null());
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

pub fn unprivileged_folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    if rustix::process::geteuid().is_root() {
        chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
    }
    folder
}

impl Drop for Postgres {
    fn drop(&mut self) {
        _ = self.command("pg_ctl").args(["stop", "--mode=immediate"]).output();
    }
}

/// On the `PATH`, or where Debian keeps them.
fn find_programs() -> Option<PathBuf> {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(debian.map(|version| version.path().join("bin")))
        .find(|folder| {
            ["initdb", "pg_ctl", "postgres", "psql"].iter().all(|name| folder.join(name).exists())
        })
}
