//! Starting processes, and waiting for what they should come to say.

use std::{
    io::{BufRead, BufReader, Read, Write},
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tonic::transport::Channel;
use ureq::http;

/// Only a test that is going to fail waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub const TWO_LINKS: &str = "links = [{ id = 'a', capacity = 1 }, { id = 'b', capacity = 1 }]";

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(state) => assert!(start.elapsed() < PATIENCE, "gave up waiting; last saw {state}"),
        }
        thread::sleep(Duration::from_millis(20));
    }
}

/// Says visibly that a test cannot run here. Under CI that is a failure.
pub fn skip(reason: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{reason}");
    // Written past the test harness, which hides what a passing test prints.
    let test = thread::current().name().unwrap_or_default().to_owned();
    _ = writeln!(std::io::stderr(), "SKIPPED {test}: {reason}");
}

/// Finds a program on the `PATH`, or where Debian keeps servers. If it is missing, the test is skipped.
pub fn program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    let found = folders.map(|folder| folder.join(name)).find(|path| path.exists());
    if found.is_none() {
        skip(&format!("{name} is not installed"));
    }
    found
}

pub fn is_near(found: &Value, expected: f64) -> bool {
    found.as_f64().is_some_and(|found| (found - expected).abs() <= 0.01 * expected)
}

pub fn shadowprice(arguments: &str) -> Command {
    with_arguments(Command::new(env!("CARGO_BIN_EXE_shadowprice")), arguments)
}

/// Adds the arguments, and hides the settings of whoever runs the tests.
pub fn with_arguments(mut command: Command, arguments: &str) -> Command {
    command.args(arguments.split_whitespace());
    let ours =
        std::env::vars().map(|(name, _)| name).filter(|name| name.starts_with("SHADOWPRICE_"));
    ours.chain(["DATABASE_URL".into(), "RUST_LOG".into()])
        .for_each(|name| _ = command.env_remove(name));
    command
}

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub out: String,
    pub errors: String,
}

impl Finished {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn fails(self, code: i32, cause: &str) {
        assert!(self.code == Some(code) && self.errors.contains(cause), "{self:?}");
    }
}

/// A child process, which is killed on drop.
pub struct Process {
    child: Child,
    lines: [Arc<Mutex<Vec<String>>>; 2],
    readers: Vec<thread::JoinHandle<()>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let piped = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = piped.spawn().unwrap();
        let lines: [Arc<Mutex<Vec<String>>>; 2] = Default::default();
        let pipes: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        let readers = pipes.into_iter().zip(lines.clone()).map(|(pipe, lines)| {
            thread::spawn(move || {
                BufReader::new(pipe)
                    .lines()
                    .for_each(|line| lines.lock().unwrap().push(line.unwrap()));
            })
        });
        Self { child, readers: readers.collect(), lines }
    }

    pub fn events(&self) -> Vec<Value> {
        self.lines[0]
            .lock()
            .unwrap()
            .iter()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    pub fn output(&self) -> String {
        self.lines[0].lock().unwrap().join("\n")
    }

    pub fn log(&self) -> String {
        self.lines[1].lock().unwrap().join("\n")
    }

    /// Waits until the last line of JSON is as wanted.
    #[track_caller]
    pub fn comes_to(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually(|| {
            let last = self.events().pop().unwrap_or_default();
            if wanted(&last) { Ok(last) } else { Err(format!("{last}\n{}", self.log())) }
        })
    }

    #[track_caller]
    pub fn settles_at(&self, rate: f64) {
        self.comes_to(|grant| is_near(&grant["rate"], rate));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// `None` while it runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }

    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        let status = eventually(|| self.exit_status().ok_or_else(|| self.log()));
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        Finished { code: status.code(), out: self.output(), errors: self.log() }
    }

    #[track_caller]
    pub fn end_by(&mut self, signal: Signal) -> Finished {
        self.signal(signal);
        self.finish()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

pub struct Server {
    pub process: Process,
    pub address: String,
    pub folder: TempDir,
    flags: String,
}

impl Server {
    /// With no `--database-url` among the flags, it keeps an SQLite file in a folder of its own.
    pub fn start(flags: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let (process, address) = listen(&folder, "127.0.0.1:0", flags);
        Self { process, address, folder, flags: flags.into() }
    }

    /// Starts it again at the same address, once it has ended.
    pub fn restart(&mut self) {
        self.process = listen(&self.folder, &self.address, &self.flags).0;
    }

    /// Another server on the same database.
    pub fn rival(&self, flags: &str) -> Process {
        let arguments = format!("serve --listen 127.0.0.1:0 {} {flags}", self.flags);
        Process::start(shadowprice(&arguments).current_dir(&self.folder))
    }

    pub fn spawn(&self, arguments: &str) -> Process {
        let mut command = shadowprice(arguments);
        Process::start(command.env("SHADOWPRICE_SERVER", &self.address).current_dir(&self.folder))
    }

    pub fn run(&self, arguments: &str) -> Finished {
        self.spawn(arguments).finish()
    }

    pub fn apply(&self, file: &str, flags: &str) -> Finished {
        std::fs::write(self.folder.path().join("network.toml"), file).unwrap();
        self.run(&format!("apply network.toml {flags}"))
    }

    /// Waits until a command's JSON is as wanted.
    #[track_caller]
    pub fn comes_to(&self, arguments: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        eventually(|| {
            let value = self.run(&format!("{arguments} --json")).json();
            if wanted(&value) { Ok(value) } else { Err(value.to_string()) }
        })
    }

    /// Three processes on [`TWO_LINKS`], at their optimum.
    pub fn three_clients(&self) -> [Process; 3] {
        self.apply(TWO_LINKS, "").ok();
        let clients = ["long --path a,b", "left --path a", "right --path b"]
            .map(|source| self.spawn(&format!("source --json --id {source}")));
        self.comes_to("status", |status| status["leases"] == 3 && status["status"] == "optimal");
        clients
            .iter()
            .zip([1.0 / 3.0, 2.0 / 3.0, 2.0 / 3.0])
            .for_each(|(client, rate)| client.settles_at(rate));
        clients
    }

    /// Makes a token in its database, and returns the secret.
    pub fn token(&self, terms: &str) -> String {
        self.run(&format!("token create {terms}")).ok()
    }

    /// A plain HTTP/1.1 request: the response, with its body as text.
    pub fn http(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
    ) -> http::Response<String> {
        let request =
            http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request =
            headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        // For a POST, one empty gRPC message.
        let sent = if method == "POST" {
            web().run(request.body(&[0u8; 5]).unwrap())
        } else {
            web().run(request.body(()).unwrap())
        };
        sent.unwrap().map(|mut body| String::from_utf8_lossy(&body.read_to_vec().unwrap()).into())
    }

    pub async fn channel(&self) -> Channel {
        let endpoint = Channel::from_shared(format!("http://{}", self.address)).unwrap();
        endpoint.timeout(PATIENCE).connect().await.unwrap()
    }
}

pub fn web() -> ureq::Agent {
    ureq::Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .timeout_global(Some(PATIENCE))
        .build()
        .into()
}

fn listen(folder: &TempDir, address: &str, flags: &str) -> (Process, String) {
    let process = Process::start(
        shadowprice(&format!("serve --listen {address} {flags}")).current_dir(folder),
    );
    let address = address_of(&process);
    (process, address)
}

pub fn address_of(server: &Process) -> String {
    eventually(|| {
        let log = server.log();
        let found = log.lines().find_map(|line| {
            Some(line.split_once("listening on ")?.1.split('"').next()?.to_owned())
        });
        found.ok_or(log)
    })
}
