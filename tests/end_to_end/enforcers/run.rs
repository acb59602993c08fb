//! `run`: the proxy variables, signals and the exit code.

use std::{
    io::{self, Read},
    net::TcpListener,
    thread,
    time::{Duration, Instant},
};

use rustix::process::Signal;

use super::{listening, origin::web_server, proxy::LINKS};
use crate::harness::{Process, Server, eventually, program, shadowprice};

fn run(server: &Server, variables: &[(&str, &str)], script: &str) -> Process {
    let mut command =
        shadowprice(&format!("run --server {} --group backups -- sh -c", server.address));
    for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    Process::start(command.arg(script).envs(variables.iter().copied()))
}

fn started() -> Server {
    let server = Server::start("");
    server.apply(LINKS, "").ok();
    server
}

#[test]
fn a_command_is_paced_even_to_hosts_in_no_proxy_and_its_exit_code_is_passed_on() {
    let Some(_) = program("curl") else { return };
    let (server, origin, began) = (started(), web_server(), Instant::now());
    let script = format!("curl -s http://{origin}/700000 | wc -c; exit 7");
    let finished = run(&server, &[("no_proxy", "127.0.0.1")], &script).finish();
    assert_eq!((finished.code, finished.out.trim(), &*finished.errors), (Some(7), "700000", ""));
    assert!(began.elapsed() >= Duration::from_millis(700));
    assert_eq!(server.run("status --json").json()["leases"], 0);
    run(&server, &[], "true").finish().fails(0, "sent nothing through the proxy");
    server.run("run --group backups -- no-such-command").fails(127, "cannot run");
}

#[test]
fn what_a_command_has_sent_is_delivered_even_if_it_then_fails() {
    let Some(_) = program("curl") else { return };
    let (server, sink) = (started(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}/", sink.local_addr().unwrap());
    let received = thread::spawn(move || io::copy(&mut sink.accept().unwrap().0, &mut io::sink()));
    let upload = "head -c 1000000 /dev/zero | curl -sp -m 0.5 -H Expect: --data-binary @-";
    let finished = run(&server, &[], &format!("{upload} -w '%{{size_upload}}' {url}")).finish();
    assert_eq!((finished.code, &*finished.errors), (Some(28), ""), "curl gives up");
    assert!(received.join().unwrap().unwrap() > finished.out.trim().parse().unwrap());
}

#[test]
fn a_server_that_closes_without_an_answer_is_a_bad_gateway() {
    let Some(_) = program("curl") else { return };
    let (server, mute) = (started(), TcpListener::bind("127.0.0.1:0").unwrap());
    let script = format!("curl -s -w '%{{http_code}}' http://{}/", mute.local_addr().unwrap());
    thread::spawn(move || mute.accept().unwrap().0.read(&mut [0; 4096]));
    let answer = run(&server, &[], &script).finish().ok();
    assert!(answer.contains("the server gave no answer") && answer.ends_with("502"), "{answer}");
}

#[test]
fn signals_reach_the_command() {
    let server = started();
    for (script, signal, code) in [
        ("trap 'exit 5' USR1; echo ready; while :; do sleep 0.05; done", Signal::USR1, 5),
        ("echo ready; exec sleep 100", Signal::TERM, 143),
    ] {
        let mut process = run(&server, &[], script);
        eventually(|| (process.output() == "ready").then_some(()).ok_or(process.log()));
        assert_eq!(process.end_by(signal).code, Some(code));
    }
}

#[test]
fn a_proxy_that_was_already_set_is_chained_to() {
    let Some(_) = program("curl") else { return };
    let (server, origin) = (started(), web_server());
    std::fs::write(server.folder.path().join("logins"), "ann:p@ss").unwrap();
    let (_outer, at) = listening(&server, "proxy --path down --credentials-file logins");
    let script = format!("curl -sf http://{origin}/9 | wc -c; curl -sfp http://{origin}/9 | wc -c");
    for (url, no_proxy, expected) in [
        (format!("http://ann:p%40ss@{at}"), "", ["9", "9"]),
        (format!("socks5h://ann:p%40ss@{at}"), "", ["9", "9"]),
        (format!("http://ann:wrong@{at}"), "", ["0", "0"]),
        (format!("http://ann:wrong@{at}"), "127.0.0.1", ["9", "9"]),
        (format!("http://ann:wrong@{at}"), "*", ["9", "9"]),
    ] {
        let counts =
            run(&server, &[("all_proxy", &url), ("no_proxy", no_proxy)], &script).finish().ok();
        assert!(counts.split_whitespace().eq(expected), "{url} {no_proxy}: {counts}");
    }
    run(&server, &[("https_proxy", "ftp://127.0.0.1:9")], "true")
        .finish()
        .fails(2, "https_proxy: can chain only");
}
