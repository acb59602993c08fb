//! The processes of one fleet: two servers at default settings, and their database.

use std::{
    fs,
    net::SocketAddr,
    path::Path,
    thread::{self, sleep},
    time::Duration,
};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::{
    fleet::await_sql,
    harness::{Process, address_of, eventually, shadowprice, with_arguments},
    network::{DATABASES, Network, SERVERS},
    postgres::Postgres,
};

/// How much of a server's log is printed when something goes wrong.
const LOG_LINES: usize = 40;

pub struct Site {
    pub servers: [Process; 2],
    /// The log of each server's predecessor.
    former_logs: [String; 2],
    /// The server that the drill has ended, until it is started again.
    ended: Option<usize>,
    pub postgres: Postgres,
    /// Which of [`DATABASES`] is the primary.
    primary: usize,
    pub network: Network,
    folder: TempDir,
}

pub fn addresses() -> [String; 2] {
    SERVERS.map(|host| format!("{host}:50051"))
}

fn database_address(nth: usize) -> SocketAddr {
    SocketAddr::new(DATABASES[nth].parse().unwrap(), 5432)
}

impl Site {
    /// Both servers are of the release, which also makes the tables.
    pub fn start(released: &Path) -> Self {
        let network = Network::build();
        let mut postgres = Postgres::start().expect("Postgres is installed");
        postgres.listen_at(database_address(0));
        let url = format!("postgres://tester@{}/postgres", DATABASES[0]);
        let servers = [0, 1].map(|nth| serve(&network, nth, released.to_str().unwrap(), &url));
        // A client is told of the fleet as it connects, and then only every 10 s. So each server gets
        // time to read of the other.
        await_sql(&postgres, "SELECT count(*) FROM servers", "2");
        sleep(Duration::from_secs(1));
        let (former_logs, folder) = (Default::default(), TempDir::new().unwrap());
        Self { servers, former_logs, ended: None, postgres, primary: 0, network, folder }
    }

    /// Starts this build in place of a server that has ended.
    pub fn restart(&mut self, nth: usize) {
        self.former_logs[nth] = self.servers[nth].log();
        let hosts = DATABASES.join(",");
        let url = format!("postgres://tester@{hosts}/postgres?target_session_attrs=read-write");
        self.servers[nth] = serve(&self.network, nth, env!("CARGO_BIN_EXE_shadowprice"), &url);
        self.ended = None;
    }

    pub fn shut_down(&mut self, nth: usize) {
        self.servers[nth].end_by(Signal::TERM).ok();
        self.ended = Some(nth);
    }

    pub fn kill(&mut self, nth: usize) {
        let ended = self.servers[nth].end_by(Signal::KILL);
        assert_eq!(ended.code, None, "the server had already exited");
        self.ended = Some(nth);
    }

    pub fn has_lost_a_server(&mut self) -> bool {
        (0..2).any(|nth| self.ended != Some(nth) && self.servers[nth].exit_status().is_some())
    }

    /// A server outlives a panic in a network, so only its log tells of one.
    pub fn has_panicked(&self) -> bool {
        let mut logs = self.servers.iter().map(Process::log).chain(self.former_logs.clone());
        logs.any(|log| log.contains("panicked"))
    }

    pub fn start_replica(&self) -> Postgres {
        self.postgres.standby_at(database_address(1 - self.primary))
    }

    /// From now on a commit waits for the replica.
    pub fn make_replica_synchronous(&self) {
        let setting = "ALTER SYSTEM SET synchronous_standby_names = '*'";
        self.postgres.sql(&[setting, "SELECT pg_reload_conf()"]);
        await_sql(&self.postgres, "SELECT sync_state FROM pg_stat_replication", "sync");
    }

    /// The primary must be down.
    pub fn promote(&mut self, replica: Postgres) {
        replica.promote();
        (self.postgres, self.primary) = (replica, 1 - self.primary);
    }

    pub fn owner(&self) -> usize {
        eventually(|| {
            let status = self.run("status --json")?;
            let is_owner = |address: &String| status.contains(&format!("\"http://{address}\""));
            addresses().iter().position(is_owner).ok_or(status)
        })
    }

    /// Returns once the change is acknowledged.
    pub fn apply(&self, file: &str) {
        fs::write(self.folder.path().join("network.toml"), file).unwrap();
        eventually(|| self.run("apply network.toml"));
    }

    /// Runs a command as a client. It pauses after a failure, so that trying again is cheap.
    fn run(&self, arguments: &str) -> Result<String, String> {
        let mut command = shadowprice(arguments);
        command.env("SHADOWPRICE_SERVER", addresses().join(",")).current_dir(&self.folder);
        let output = command.output().unwrap();
        if output.status.success() {
            return Ok(String::from_utf8_lossy(&output.stdout).into());
        }
        sleep(Duration::from_millis(300));
        Err(String::from_utf8_lossy(&output.stderr).into())
    }

    /// Whether each server is running, and the ends of its log and its predecessor's.
    pub fn logs(&mut self) -> String {
        let describe = |(nth, server): (usize, &mut Process)| {
            let state = server.exit_status().map_or("running".into(), |status| status.to_string());
            let (host, former, log) =
                (SERVERS[nth], end_of(&self.former_logs[nth]), end_of(&server.log()));
            format!("--- formerly at {host}\n{former}\n--- now at {host} ({state})\n{log}\n")
        };
        self.servers.iter_mut().enumerate().map(describe).collect()
    }
}

fn end_of(log: &str) -> String {
    let lines: Vec<_> = log.lines().collect();
    lines[lines.len().saturating_sub(LOG_LINES)..].join("\n")
}

impl Drop for Site {
    fn drop(&mut self) {
        if thread::panicking() {
            eprint!("{}", self.logs());
        }
    }
}

fn serve(network: &Network, nth: usize, binary: &str, database_url: &str) -> Process {
    let address = &addresses()[nth];
    let arguments =
        format!("serve --ha --insecure --listen {address} --database-url {database_url}");
    let server =
        Process::start(&mut with_arguments(network.hosts[nth].command(binary), &arguments));
    address_of(&server);
    server
}
