//! Commands that are held up, hung up on or abandoned: what they write, say and release.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Read},
    os::{fd::OwnedFd, unix::net::UnixStream},
    process::{Child, Command, Stdio},
    thread::sleep,
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use crate::harness::{Process, Server, eventually, shadowprice};

fn link_of(capacity: &str) -> String {
    format!("links = [{{ id = 'up', capacity = '{capacity}' }}]")
}

fn server_with(flags: &str, file: &str) -> Server {
    let server = Server::start(flags);
    server.apply(file, "").ok();
    server
}

fn wait_for_leases(server: &Server, count: u64) {
    server.comes_to("status", |status| status["leases"] == count);
}

/// A command that another program, such as `nohup`, starts.
fn under(launcher: &str, server: &Server, arguments: &str) -> Command {
    let mut words = launcher.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(words).arg(env!("CARGO_BIN_EXE_shadowprice")).args(arguments.split(' '));
    command.args(["--server", &server.address]);
    command
}

/// A command whose input and output the test chooses. It is killed on drop.
struct Filter {
    child: Child,
    errors: NamedTempFile,
}

impl Filter {
    fn start(
        server: &Server,
        arguments: &str,
        input: impl Into<Stdio>,
        output: impl Into<Stdio>,
    ) -> Self {
        Self::of(shadowprice(&format!("{arguments} --server {}", server.address)), input, output)
    }

    fn of(mut command: Command, input: impl Into<Stdio>, output: impl Into<Stdio>) -> Self {
        let errors = NamedTempFile::new().unwrap();
        command.stdin(input).stdout(output).stderr(errors.reopen().unwrap());
        Self { child: command.spawn().unwrap(), errors }
    }

    /// A pipe whose input never ends.
    fn endless(server: &Server, flags: &str, output: impl Into<Stdio>) -> Self {
        Self::start(server, &format!("pipe {flags}"), File::open("/dev/zero").unwrap(), output)
    }

    /// Waits until it has said `words`, and returns all that it has said.
    #[track_caller]
    fn says(&self, words: &str) -> String {
        eventually(|| {
            let said = fs::read_to_string(&self.errors).unwrap();
            if said.contains(words) { Ok(said) } else { Err(said) }
        })
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    fn exit_code(&mut self) -> Option<i32> {
        eventually(|| self.child.try_wait().unwrap().ok_or_else(String::new)).code()
    }
}

impl Drop for Filter {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn a_max_rate_of_zero_or_next_to_it_is_named_as_the_cause() {
    let standing = "sources = [{ id = 'shut', paths = [['up']], max_rate = 0 }]";
    let server = server_with("", &format!("{}\n{standing}", link_of("8M")));
    for zero in ["0", "0M", "0.0"] {
        server.run(&format!("pipe --path up --max-rate {zero}")).fails(2, "--max-rate");
    }
    let source = Filter::start(
        &server,
        "source --id s --path up --max-rate 0",
        Stdio::null(),
        Stdio::null(),
    );
    let shut = Filter::endless(&server, "--id shut", Stdio::null());
    let slow = Filter::endless(&server, "--path up --max-rate 100", Stdio::null());
    source.says("--max-rate 0 asks for no rate at all");
    shut.says("stalled: the path has room, but this source's max_rate");
    slow.says("nearly stalled, at 100 bit/s: that is its --max-rate");
}

#[test]
fn a_pipe_that_is_left_next_to_nothing_says_so() {
    let server = server_with("", &link_of("8M"));
    let mut rival = server.spawn("source --id rival --path up --utility linear");
    wait_for_leases(&server, 1);
    let pipe = Filter::endless(&server, "--id mine --path up", Stdio::null());
    let said = pipe.says("shadowprice explain mine");
    assert!(said.contains("stalled") && said.contains("the path is full"), "{said}");
    rival.end_by(Signal::TERM).ok();
    pipe.says("moving again");
}

#[test]
fn commands_that_were_suspended_do_not_blame_the_server() {
    let server = server_with("--lease 2s", &link_of("8M"));
    let copy = NamedTempFile::new().unwrap();
    let copied = || copy.as_file().metadata().unwrap().len();
    let commands = [
        Filter::endless(&server, "--path up", copy.reopen().unwrap()),
        Filter::start(&server, "source --id s --path up", Stdio::null(), Stdio::null()),
        Filter::start(&server, "watch", Stdio::null(), Stdio::null()),
    ];
    wait_for_leases(&server, 2);
    eventually(|| (copied() > 100_000).then_some(()).ok_or_else(String::new));
    commands.iter().for_each(|command| command.signal(Signal::STOP));
    // This is long enough for the server to give up on the connections, as well as on the leases.
    sleep(Duration::from_secs(23));
    let before = copied();
    commands.iter().for_each(|command| command.signal(Signal::CONT));

    eventually(|| (copied() > before + 100_000).then_some(()).ok_or_else(String::new));
    for command in &commands {
        let said = command.says("suspended for 2");
        assert!(!said.contains("server"), "{said}");
    }
}

#[test]
fn a_pipe_that_waits_for_its_reader_writes_nothing_after_acknowledging_a_cut() {
    let (pipe, socket) = (io::pipe().unwrap(), UnixStream::pair().unwrap());
    let ends: [(OwnedFd, OwnedFd); 2] =
        [(pipe.0.into(), pipe.1.into()), (socket.0.into(), socket.1.into())];
    for (reader, writer) in ends {
        let server = server_with("--lease 1h", &link_of("1G"));
        let pipe = Filter::endless(&server, "--path up", writer);
        // It lends only once the reader's buffer has been full for a while.
        server.comes_to("sources", |listing| listing["sources"][0]["lending"] == true);
        server.apply(&link_of("0"), "").ok();
        pipe.says("stalled");
        server.comes_to("status", |status| status["overcommitted_links"] == 0);

        let buffered = rustix::io::ioctl_fionread(&reader).unwrap();
        rustix::io::ioctl_fionbio(&reader, true).unwrap();
        let mut reader = File::from(reader);
        reader.read_exact(&mut vec![0; buffered as usize]).unwrap();
        sleep(Duration::from_millis(500));
        assert_eq!(reader.read(&mut [0]).map_err(|error| error.kind()), Err(ErrorKind::WouldBlock));

        server.apply(&link_of("1G"), "").ok();
        eventually(|| reader.read_exact(&mut [0]).map_err(|error| error.to_string()));
    }
}

#[test]
fn commands_with_nothing_to_write_notice_that_their_reader_has_gone() {
    let server = server_with("--lease 1h", &link_of("0"));
    let (reader, writer) = io::pipe().unwrap();
    let output = || writer.try_clone().unwrap();
    let mut commands = [
        Filter::endless(&server, "--path up", output()),
        Filter::start(&server, "pipe --path up", Stdio::piped(), output()),
        Filter::start(&server, "source --id s --path up", Stdio::null(), output()),
        Filter::start(&server, "watch", Stdio::null(), output()),
    ];
    wait_for_leases(&server, 3);
    commands[0].says("stalled");
    drop(reader);
    assert_eq!(commands.each_mut().map(Filter::exit_code), [141, 141, 0, 0].map(Some));
    assert_eq!(server.run("status --json").json()["leases"], 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_hangup_releases_the_leases_of_every_command() {
    let server = server_with("--lease 1h", &link_of("8M"));
    // The tests themselves may have been started with the signal ignored.
    let command = |arguments: &str| under("env --default-signal=HUP", &server, arguments);
    let spawn = |arguments: &str| Process::start(&mut command(arguments));
    let mut source = spawn("source --id s --path up");
    let mut pipe = Filter::of(command("pipe --path up"), Stdio::piped(), Stdio::null());
    wait_for_leases(&server, 2);
    pipe.signal(Signal::HUP);
    assert_eq!((pipe.exit_code(), source.end_by(Signal::HUP).code), (Some(129), Some(0)));
    assert_eq!(server.run("status --json").json()["leases"], 0);

    for scenario in ["calls --connections 1", "crowd --sources 32 --connections 1"] {
        let mut load = spawn(&format!("load {scenario} --duration 1h --network trial"));
        eventually(|| {
            let status = server.run("status --json --network trial").out;
            if status.contains("\"leases\":32") { Ok(()) } else { Err(status) }
        });
        // The server counts a lease a moment before the command has heard of it.
        sleep(Duration::from_millis(500));
        load.end_by(Signal::HUP).ok();
        server.run("status --network trial").fails(2, "no network");
    }
}

#[test]
fn a_command_under_nohup_outlives_a_hangup() {
    let server = server_with("", &link_of("8M"));
    let source = Process::start(&mut under("nohup", &server, "source --json --id s --path up"));
    source.settles_at(8e6);
    source.signal(Signal::HUP);
    server.apply(&link_of("4M"), "").ok();
    source.settles_at(4e6);
}
