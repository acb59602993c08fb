//! `run`: starts a command behind a proxy of its own.

use std::{
    ffi::OsString,
    io::{self, ErrorKind},
    net::{Ipv4Addr, SocketAddr},
    os::unix::process::ExitStatusExt,
    process::{Child, Command, ExitStatus},
    time::Duration,
};

use rustix::process::{Pid, Signal, getpgrp, kill_process};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::{Instant, sleep},
};

use super::{listening, metering::MeteringFlags, proxy::MAX_CONNECTIONS, shadow::Sink};
use crate::{
    cli::{Failure, Remote, output, signals::Signals},
    enforcers::{
        Secrets,
        proxy::{Access, Chain, Places, Proxy, Throttle},
    },
    token,
};

const URL_VARIABLES: [&str; 6] =
    ["http_proxy", "https_proxy", "all_proxy", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"];
/// The exit codes with which a shell says that it could not start a command.
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;
/// What the command has sent is delivered after it has ended, unless nothing has moved for this long.
const DRAIN_PATIENCE: Duration = Duration::from_secs(2);
const DRAIN_POLL: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The command and its arguments
    #[arg(value_name = "COMMAND", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten, next_help_heading = "Source")]
    metering: MeteringFlags,
}

pub(super) async fn run(Args { command, metering }: Args, remote: &Remote) -> Result<(), Failure> {
    let chain = Chain::of_environment().map_err(Failure::BadInput)?;
    // The login keeps the machine's other users out.
    let login = format!("run:{}", token::new_secret().map_err(Failure::failed)?);
    let access = Access { networks: Vec::new(), credentials: Some(Secrets::new([&*login])) };
    let listener = listening::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, 0))).await?;
    let proxy_at = format!("{login}@{}", listener.local_addr()?);
    let mut metering = metering.start("run", false, remote).await?;

    let (mut signals, mut exits) = (Signals::all()?, signal(SignalKind::child())?);
    let name = command[0].to_string_lossy();
    let mut child = match start(&command, &proxy_at) {
        Ok(child) => child,
        Err(error) => {
            output::note(format_args!("error: cannot run {name:?}: {error}"));
            metering.finish(Sink::Stderr).await;
            let is_missing = error.kind() == ErrorKind::NotFound;
            return Err(Failure::CutShort(if is_missing { NOT_FOUND } else { NOT_EXECUTABLE }));
        }
    };
    let (up, down) = (metering.up.clone(), metering.down.clone());
    let uploads = up.clone();
    let proxy = Proxy { forward: None, chain, access, up, down };
    let places = Places::new(MAX_CONNECTIONS as usize);
    tokio::spawn(proxy.serve(listener, places.clone()));

    let mut is_interrupted = false;
    let supervise = async {
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            tokio::select! {
                _ = exits.recv() => {}
                number = signals.next() => {
                    is_interrupted = true;
                    pass_on(number, &child);
                }
            }
        };
        // A command may end as soon as the system has taken its last bytes.
        if status.code().is_some() && !is_interrupted {
            tokio::select! {
                () = drain(&places, uploads.as_deref()) => {}
                _ = signals.next() => {}
            }
        }
        Ok::<_, io::Error>(status)
    };
    let report = async {
        metering.follow(None).await.report();
        std::future::pending().await
    };
    let status = tokio::select! {
        status = supervise => status,
        never = report => never,
    };
    if !places.was_any_taken() {
        output::note(format_args!(
            "shadowprice run: warning: {name:?} sent nothing through the proxy, so it was not limited. \
             It may ignore the proxy variables, as Go programs do for loopback addresses"
        ));
    }
    metering.finish(Sink::Stderr).await;
    exit_like(status?)
}

async fn drain(places: &Places, uploads: Option<&Throttle>) {
    let (mut moved, mut bytes) = (Instant::now(), uploads.map(Throttle::bytes));
    while places.taken() > 0 && moved.elapsed() < DRAIN_PATIENCE {
        sleep(DRAIN_POLL).await;
        let before = std::mem::replace(&mut bytes, uploads.map(Throttle::bytes));
        if before != bytes || uploads.is_some_and(Throttle::has_backlog) {
            moved = Instant::now();
        }
    }
}

/// `no_proxy` is taken out, so that the hosts in it are limited too. The proxy reaches them straight.
fn start(command: &[OsString], proxy_at: &str) -> io::Result<Child> {
    let url = format!("http://{proxy_at}");
    (Command::new(&command[0]).args(&command[1..]))
        .envs(URL_VARIABLES.map(|name| (name, &url)))
        .env("RSYNC_PROXY", proxy_at)
        .env_remove("no_proxy")
        .env_remove("NO_PROXY")
        .spawn()
}

/// A terminal sends its own signals to the whole foreground, and a second Ctrl-C makes many programs quit untidily.
fn pass_on(number: u8, child: &Child) {
    let Some(signal) = Signal::from_named_raw(number.into()) else { return };
    let foreground = rustix::termios::tcgetpgrp(io::stdin())
        .or_else(|_| rustix::termios::tcgetpgrp(io::stdout()))
        .or_else(|_| rustix::termios::tcgetpgrp(io::stderr()));
    if !([Signal::INT, Signal::QUIT].contains(&signal) && foreground == Ok(getpgrp())) {
        _ = kill_process(Pid::from_child(child), signal);
    }
}

fn exit_like(status: ExitStatus) -> Result<(), Failure> {
    match status.code().or(status.signal().map(|signal| 128 + signal)) {
        Some(0) => Ok(()),
        code => Err(Failure::CutShort(code.unwrap_or(1) as u8)),
    }
}
