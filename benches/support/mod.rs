//! A server for a benchmark, with its state in memory.

use std::{
    error::Error,
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
};

pub type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

pub const BINARY: &str = env!("CARGO_BIN_EXE_shadowprice");

/// It is killed when it is dropped.
pub struct Server {
    process: Child,
    pub address: String,
}

impl Server {
    pub fn start() -> Outcome<Self> {
        let arguments = ["serve", "--listen", "127.0.0.1:0", "--database-url", "sqlite::memory:"];
        let mut command = Command::new(BINARY);
        let process =
            command.args(arguments).env_remove("RUST_LOG").stderr(Stdio::piped()).spawn()?;
        let mut server = Self { process, address: String::new() };
        let log = BufReader::new(server.process.stderr.as_mut().ok_or("no log")?).lines();
        let mut lines = log.map_while(Result::ok);
        let address = lines.find_map(|line| Some(line.split_once("listening on ")?.1.to_owned()));
        server.address = address.ok_or("no server")?;
        Ok(server)
    }

    pub fn apply(&self, network: &str, file: &str) -> Outcome<()> {
        let mut apply = Command::new(BINARY)
            .args(["apply", "-", "--network", network, "--server", &self.address])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .spawn()?;
        apply.stdin.take().ok_or("no input")?.write_all(file.as_bytes())?;
        if apply.wait()?.success() { Ok(()) } else { Err("the file was refused".into()) }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
