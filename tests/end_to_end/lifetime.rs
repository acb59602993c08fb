//! The server as a process: the signals that end it, and the limit on its open files.

#![cfg(target_os = "linux")]

use std::{net::TcpStream, process::Command};

use rustix::process::Signal;

use crate::harness::{Process, Server, address_of, eventually, web};

#[test]
fn a_server_says_which_signal_has_stopped_it() {
    // A signal that this test ignores, as under `nohup`, stays ignored in its children.
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    let ignored = u128::from_str_radix(mask.trim(), 16).unwrap();
    for (signal, name) in [
        (Signal::TERM, "SIGTERM"),
        (Signal::HUP, "SIGHUP"),
        (Signal::QUIT, "SIGQUIT"),
        (Signal::USR1, "SIGUSR1"),
    ] {
        if ignored & (1 << (signal.as_raw() - 1)) == 0 {
            let ended = Server::start("").process.end_by(signal);
            assert!(ended.code == Some(0) && ended.errors.contains(name), "{ended:?}");
        }
    }
}

fn serve_under(ulimit: &str) -> Process {
    let script = format!(
        "ulimit {ulimit} && exec \"$0\" serve --listen 127.0.0.1:0 --database-url sqlite::memory:"
    );
    Process::start(Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_shadowprice")]))
}

#[test]
fn a_low_soft_limit_on_open_files_is_raised() {
    let server = serve_under("-Sn 64");
    let address = address_of(&server);
    let _idle: Vec<_> = (0..100).map(|_| TcpStream::connect(&address).unwrap()).collect();
    assert!(web().get(format!("http://{address}/healthz")).call().unwrap().status().is_success());
    assert!(!server.log().contains("cannot accept"), "{}", server.log());
}

#[test]
fn a_low_hard_limit_makes_the_server_full_before_it_runs_out_of_files() {
    let server = serve_under("-n 200");
    let address = address_of(&server);
    let _idle: Vec<_> = (0..110).map(|_| TcpStream::connect(&address).unwrap()).collect();
    let status = |path| web().get(format!("http://{address}{path}")).call().unwrap().status();
    eventually(|| Some(status("/metrics")).filter(|code| *code == 429).ok_or("room".into()));
    assert_eq!(status("/healthz"), 200);
}
