//! nginx and HAProxy as throwaway processes.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    process::Command,
};

use tempfile::TempDir;

use crate::harness::{Finished, Process, Server, eventually, program, shadowprice};

const NGINX: &str = include_str!("../../deploy/nginx.conf");
const HAPROXY: &str = include_str!("../../deploy/haproxy.cfg");

/// The addresses that configurations are written with. Each is replaced by a real one.
const GRPC: &str = "127.0.0.1:8051";
const WEB: &str = "127.0.0.1:8080";
const SERVERS: [&str; 2] = ["127.0.0.1:50051", "127.0.0.1:50052"];

pub struct Proxy {
    /// The address for gRPC clients.
    pub grpc: String,
    /// The address for browsers.
    pub web: String,
    pub folder: TempDir,
    _process: Process,
}

impl Proxy {
    /// With the configuration in `deploy/`.
    pub fn nginx(servers: &[Server]) -> Option<Self> {
        Self::nginx_with(NGINX, servers)
    }

    /// With nothing but the given lines in its `http` block.
    pub fn nginx_with(lines: &str, servers: &[Server]) -> Option<Self> {
        let configuration = nginx_file(lines);
        Self::start("nginx", &["-p", ".", "-e", "stderr", "-c"], &configuration, servers)
    }

    /// With the configuration in `deploy/`.
    pub fn haproxy(servers: &[Server]) -> Option<Self> {
        let proxy = Self::start("haproxy", &["-db", "-n", "256", "-f"], HAPROXY, servers)?;
        Some(Self { web: proxy.grpc.clone(), ..proxy })
    }

    fn start(name: &str, flags: &[&str], configuration: &str, servers: &[Server]) -> Option<Self> {
        let program = program(name)?;
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [grpc, web] = free.map(|listener| listener.local_addr().unwrap().to_string());
        let real =
            [&grpc, &web].into_iter().chain(servers.iter().cycle().map(|server| &server.address));
        // A real address may be the same as one that has yet to be replaced.
        let marked = configuration.replace("127.0.0.1:", "@127.0.0.1:");
        let configuration = ([GRPC, WEB].iter().chain(&SERVERS).zip(real))
            .fold(marked, |text, (written, real)| text.replace(&format!("@{written}"), real));

        let folder = TempDir::new().unwrap();
        let file = folder.path().join("configuration");
        fs::write(&file, configuration).unwrap();
        let process =
            Process::start(Command::new(program).args(flags).arg(file).current_dir(&folder));
        eventually(|| TcpStream::connect(&grpc).map_err(|_| process.log()));
        Some(Self { grpc, web, folder, _process: process })
    }

    /// Starts a command that is given no address but the proxy's.
    pub fn spawn(&self, arguments: &str) -> Process {
        let mut command = shadowprice(arguments);
        Process::start(command.env("SHADOWPRICE_SERVER", &self.grpc).current_dir(&self.folder))
    }

    pub fn run(&self, arguments: &str) -> Finished {
        self.spawn(arguments).finish()
    }

    pub fn apply(&self, file: &str) -> Finished {
        fs::write(self.folder.path().join("network.toml"), file).unwrap();
        self.run("apply network.toml")
    }
}

/// A whole configuration with these lines in its `http` block.
pub fn nginx_file(lines: &str) -> String {
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    format!(
        "daemon off; master_process off; pid pid; events {{}}\n\
         http {{ access_log off; {temporary}\n{lines} }}"
    )
}
