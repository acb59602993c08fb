//! A throwaway Postgres cluster from the installed binaries, on a socket in its own folder.

use std::{
    env, fs,
    os::unix::{fs::chown, process::CommandExt},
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
}

impl Postgres {
    /// `None`, with a visible notice, where Postgres is not installed. Under CI that is a failure.
    pub fn start() -> Option<Self> {
        let Some(programs) = find_programs() else {
            crate::harness::skip("Postgres is not installed");
            return None;
        };
        let cluster = Self { programs, folder: TempDir::new().unwrap() };
        if rustix::process::geteuid().is_root() {
            chown(&cluster.folder, Some(NOBODY), Some(NOBODY)).unwrap();
        }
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

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join(SOCKET)
    }

    /// Runs statements, each on its own, and returns what they print.
    pub fn sql(&self, statements: &[&str]) -> String {
        let host = self.folder.path().to_str().unwrap();
        let mut arguments =
            vec!["-XAtq", "-v", "ON_ERROR_STOP=1", "-U", "tester", "-d", "postgres", "-h", host];
        arguments.extend(statements.iter().flat_map(|statement| ["-c", statement]));
        self.run("psql", &arguments)
    }

    pub fn resume(&self) {
        let options =
            format!("-c listen_addresses= -c fsync=off -k {}", self.folder.path().display());
        self.run("pg_ctl", &["start", "--wait", "--log=log", "-o", &options]);
    }

    pub fn crash(&self) {
        self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }

    fn run(&self, program: &str, arguments: &[&str]) -> String {
        let output = self.command(program).args(arguments).output().unwrap();
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into()
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.programs.join(program));
        command.env("PGDATA", self.folder.path().join("data")).env_remove("PGPORT");
        command.current_dir(&self.folder).stdin(Stdio::null());
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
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
