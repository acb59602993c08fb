//! `proxy`, under curl and plain sockets. Times are checked only from below, which a slow machine cannot fail.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::{Shutdown, TcpStream},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use rustix::process::Signal;

use super::{
    listening,
    origin::{noise, serve, web_server},
};
use crate::harness::{PATIENCE, Server, eventually, program};

/// Each link carries 1 MB/s.
pub const LINKS: &str = "links = [{ id = 'up', capacity = '8M' }, { id = 'down', capacity = '8M' }]
    groups = [{ id = 'backups', paths = [['up']] }]";

fn started() -> Server {
    let server = Server::start("");
    server.apply(LINKS, "").ok();
    server
}

/// Returns `None` if curl fails.
fn curl(flags: &str, url: &str) -> Option<Vec<u8>> {
    let mut command = Command::new("curl");
    command.args(["-sSf", "--max-time", "60", "--noproxy", ""]).args(flags.split_whitespace());
    Some(command.arg(url).output().unwrap()).filter(|it| it.status.success()).map(|it| it.stdout)
}

/// Sends the bytes, closes its own half, and reads to the end.
fn exchange(address: &str, bytes: &[u8]) -> io::Result<Vec<u8>> {
    let (mut stream, mut answer) = (TcpStream::connect(address)?, Vec::new());
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(bytes)?;
    stream.shutdown(Shutdown::Write)?;
    stream.read_to_end(&mut answer).map(|_| answer)
}

/// It answers only once its client has finished sending.
fn echo_server() -> String {
    serve(|mut stream| {
        let mut bytes = Vec::new();
        stream.read_to_end(&mut bytes)?;
        stream.write_all(&bytes)
    })
}

#[test]
fn one_port_speaks_plain_http_connect_and_socks5_at_the_grant() {
    let Some(_) = program("curl") else { return };
    let (server, origin, began) = (started(), web_server(), Instant::now());
    let (mut proxy, at) = listening(&server, "proxy --group backups");
    let by_name = origin.replace("127.0.0.1", "localhost");
    for (flags, host) in [
        ("-x http", &origin),
        ("-p -x http", &origin),
        ("-x socks5", &origin),
        ("-x socks5h", &by_name),
    ] {
        let body = curl(&format!("{flags}://{at}"), &format!("http://{host}/300000"));
        assert!(body == Some(noise(300_000)), "{flags}");
    }
    assert!(began.elapsed() >= Duration::from_millis(1200));
    proxy.end_by(Signal::TERM).ok();
    assert_eq!(server.run("status --json").json()["leases"], 0);
}

#[test]
fn a_plain_request_reaches_its_server_alone_and_without_the_login() {
    let (server, origin) = (started(), web_server());
    std::fs::write(server.folder.path().join("logins"), "\u{feff}# who\r\nann:pass:word\r\n")
        .unwrap();
    let (_proxy, at) = listening(&server, "proxy --path up --credentials-file logins");
    let request = |login: &str| {
        format!(
            "POST http://{origin}/echo?x=1 HTTP/1.1\r\nHost: other\r\n{login}Content-Length: 4\r\n\r\nbody"
        )
    };
    let ask = |text: String| String::from_utf8(exchange(&at, text.as_bytes()).unwrap()).unwrap();
    assert!(ask(request("")).starts_with("HTTP/1.1 407"));
    assert!(ask(request("Proxy-Authorization: Basic YW5uOng=\r\n")).starts_with("HTTP/1.1 407"));
    let answer = ask(request("Proxy-Authorization: Basic YW5uOnBhc3M6d29yZA==\r\n").repeat(2));
    let passed = format!(
        "POST /echo?x=1 HTTP/1.1\r\nHost: {origin}\r\nConnection: close\r\nContent-Length: 4\r\n\r\nbody"
    );
    assert!(answer.ends_with(&format!("Connection: close\r\n\r\n{passed}")), "{answer}");
    for garbage in ["GET / HTTP/1.1\r\n\r\n", "CONNECT nowhere HTTP/1.1\r\n\r\n", "\x16\x03\x01"] {
        assert!(ask(garbage.into()).starts_with("HTTP/1.1 400"), "{garbage:?}");
    }
    assert_eq!(exchange(&at, &[5, 1, 0]).unwrap(), [5, 0xff]);
    if program("curl").is_some() {
        let url = format!("http://{origin}/9");
        assert_eq!(curl(&format!("-x socks5://{at} -U ann:pass:word"), &url), Some(noise(9)));
        assert_eq!(curl(&format!("-x socks5://{at} -U ann:wrong"), &url), None);
    }
}

#[test]
fn forwarding_passes_half_closes_on_and_counts_each_direction_where_it_is_told_to() {
    let (server, echo, data) = (started(), echo_server(), noise(400_000));
    let began = Instant::now();
    let (_both, at) = listening(&server, &format!("proxy --id both --path up --forward {echo}"));
    assert!(exchange(&at, &data).unwrap() == data && began.elapsed() >= Duration::from_millis(800));

    let (_two, at) =
        listening(&server, &format!("proxy --id two --path up --down-path down --forward {echo}"));
    assert!(exchange(&at, &data).unwrap() == data);
    assert_eq!(server.run("sources --json").json()["sources"][2]["paths"][0][0], "down");

    // At one byte a second, only a direction that is not counted can carry this.
    let source = serve(|mut stream| stream.write_all(&noise(400_000)));
    let (_up, at) = listening(
        &server,
        &format!("proxy --path up --max-rate 8 --direction up --forward {source}"),
    );
    assert!(exchange(&at, b"").unwrap() == data);
}

#[test]
fn a_reset_is_passed_on_as_one() {
    let resetter = serve(|stream| stream.peek(&mut [0]).map(drop));
    let server = started();
    let (_proxy, at) = listening(&server, &format!("proxy --path up --forward {resetter}"));
    let mut stream = TcpStream::connect(at).unwrap();
    stream.write_all(b"unread").unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn connections_share_a_grant_equally_and_a_small_one_is_not_stuck() {
    let (server, origin) = (started(), web_server());
    let (_proxy, at) = listening(&server, &format!("proxy --path up --forward {origin}"));
    let fetch = |length: usize| {
        let at = at.clone();
        thread::spawn(move || {
            exchange(&at, format!("GET /{length} HTTP/1.1\r\n\r\n").as_bytes()).unwrap()
        })
    };
    let (large, medium) = (fetch(3_000_000), [(); 4].map(|()| fetch(500_000)));
    thread::sleep(Duration::from_millis(200));
    assert!(fetch(2000).join().unwrap().ends_with(&noise(2000)));
    assert!(medium.iter().all(|fetch| !fetch.is_finished()));
    medium.into_iter().for_each(|fetch| assert!(fetch.join().unwrap().ends_with(&noise(500_000))));
    assert!(!large.is_finished());
}

#[test]
fn connections_beyond_the_limit_wait_and_strangers_are_kept_out() {
    let (server, echo) = (started(), echo_server());
    let (proxy, at) =
        listening(&server, &format!("proxy --path up --max-connections 1 --forward {echo}"));
    let first = TcpStream::connect(&at).unwrap();
    let second = thread::spawn(move || exchange(&at, b"later").unwrap());
    eventually(|| proxy.log().contains("new ones wait").then_some(()).ok_or(proxy.log()));
    assert!(!second.is_finished());
    drop(first);
    assert_eq!(second.join().unwrap(), b"later");

    let (_closed, at) =
        listening(&server, &format!("proxy --path up --allow 192.0.2.0/24 --forward {echo}"));
    assert_eq!(exchange(&at, b"hello").unwrap_or_default(), b"");
    server.run("proxy --path up --listen 0.0.0.0:0").fails(2, "--credentials-file");
    server
        .run("proxy --path up --listen 127.0.0.1:9 --forward localhost:9")
        .fails(2, "this proxy itself");
    server.run("proxy --group backup --listen 127.0.0.1:0").fails(2, "did you mean \"backups\"");
}

#[test]
fn a_shadow_holds_nothing_back_takes_no_room_and_counts_the_excess() {
    let (server, echo, data) = (started(), echo_server(), noise(20_000_000));
    let real = server.spawn("source --json --id real --path up");
    let (mut proxy, at) =
        listening(&server, &format!("proxy --shadow --json --group backups --forward {echo}"));
    assert!(exchange(&at, &data).unwrap() == data);
    real.settles_at(8e6);
    assert_eq!(server.run("status --json").json()["leases"], 1);
    proxy.end_by(Signal::TERM).ok();
    let count = proxy.events().pop().unwrap();
    // Its share is 0.5 MB/s.
    assert!(
        count["passed"] == 40_000_000 && count["held_back"].as_u64() > Some(20_000_000),
        "{count}"
    );
}
