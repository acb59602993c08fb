//! Bytes that really move at the granted rate.

use std::{
    io::{Read, Write},
    process::{Child, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread::{self, JoinHandle, sleep},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};
use shadowprice::client::{Client, ErrorKind, Source};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{Server, eventually, shadowprice};

/// A link of 1 MB/s, on which the stated burst is 50 kB.
const UPLINK: &str = "links = [{ id = 'up', capacity = '8M' }]";
const RATE: f64 = 1e6;

/// A `pipe` with a thread on either end.
struct Transfer {
    child: Child,
    received: Arc<AtomicU64>,
    paused: Arc<AtomicBool>,
    output: Option<JoinHandle<Vec<u8>>>,
}

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

impl Transfer {
    /// Its reader hangs up after `limit` bytes.
    fn start(server: &Server, flags: &str, data: Vec<u8>, limit: u64) -> Self {
        let mut command =
            shadowprice(&format!("pipe --server {} --path up {flags}", server.address));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut input, mut output) =
            (child.stdin.take().unwrap(), child.stdout.take().unwrap().take(limit));
        let (received, paused) = (Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default());
        let (count, is_paused) = (received.clone(), paused.clone());
        thread::spawn(move || {
            data.chunks(10_000).try_for_each(|chunk| {
                while is_paused.load(Relaxed) {
                    sleep(Duration::from_millis(10));
                }
                input.write_all(chunk)
            })
        });
        let output = thread::spawn(move || {
            let (mut all, mut buffer) = (Vec::new(), [0; 65536]);
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                all.extend(&buffer[..length]);
                count.fetch_add(length as u64, Relaxed);
            }
            all
        });
        Self { child, received, paused, output: Some(output) }
    }

    fn bytes(&self) -> f64 {
        self.received.load(Relaxed) as f64
    }

    /// The exit code, the output, and what was said.
    fn finish(&mut self) -> (Option<i32>, Vec<u8>, String) {
        let status = eventually(|| self.child.try_wait().unwrap().ok_or_else(String::new));
        let said = std::io::read_to_string(self.child.stderr.take().unwrap()).unwrap();
        (status.code(), self.output.take().unwrap().join().unwrap(), said)
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn pipes_share_a_link_by_weight_and_one_takes_what_the_other_leaves() {
    let server = Server::start("");
    server.apply(UPLINK, "").ok();
    let start = Instant::now();
    let pipes = ["--weight 1", "--weight 3"]
        .map(|flags| Transfer::start(&server, flags, noise(60 << 20), u64::MAX));
    // A busy machine may spoil one window, but cannot make a wrong share look right.
    let comes_to = |wanted: fn([f64; 2]) -> bool| {
        eventually(|| {
            let (before, then) = (pipes.each_ref().map(Transfer::bytes), Instant::now());
            sleep(Duration::from_secs(1));
            let after = pipes.each_ref().map(Transfer::bytes);
            assert!(after[0] + after[1] <= RATE * (start.elapsed().as_secs_f64() + 0.05));
            let shares =
                [0, 1].map(|n| (after[n] - before[n]) / then.elapsed().as_secs_f64() / RATE);
            wanted(shares).then_some(()).ok_or(format!("{shares:?}"))
        });
    };
    let by_weight = |[light, heavy]: [f64; 2]| {
        light + heavy >= 0.95 && (heavy / light / 3.0 - 1.0).abs() <= 0.05
    };
    comes_to(by_weight);
    pipes[1].paused.store(true, Relaxed);
    comes_to(|[light, _]| light >= 0.95);
    pipes[1].paused.store(false, Relaxed);
    comes_to(by_weight);
}

#[test]
fn a_server_that_dies_in_mid_transfer_costs_time_and_no_byte() {
    let mut server = Server::start("--lease 1s");
    server.apply(UPLINK, "").ok();
    let data = noise(3_000_001);
    let mut transfer = Transfer::start(&server, "", data.clone(), u64::MAX);
    eventually(|| (transfer.bytes() > 1e5).then_some(()).ok_or_else(String::new));
    server.process.end_by(Signal::KILL);
    sleep(Duration::from_secs(5));
    assert!(transfer.bytes() < 3e6, "it stops when its lease runs out");
    server.restart();
    let (code, output, said) = transfer.finish();
    assert!(code == Some(0) && output == data, "{code:?}: {said}");
    assert!(
        said.contains("stalled: the lease has run out") && said.contains("moving again"),
        "{said}"
    );
    assert_eq!(server.run("status --json").json()["sources"], 0);
}

#[test]
fn a_pipe_ends_as_a_filter_does() {
    let server = Server::start("--lease 1h");
    server.apply(UPLINK, "").ok();
    assert_eq!(
        Transfer::start(&server, "", Vec::new(), 9).finish(),
        (Some(0), Vec::new(), String::new())
    );
    assert_eq!(
        Transfer::start(&server, "", noise(1 << 20), 9).finish(),
        (Some(141), noise(1 << 20)[..9].into(), String::new())
    );

    let mut interrupted = Transfer::start(&server, "--max-rate 8k", noise(1 << 20), u64::MAX);
    eventually(|| (interrupted.bytes() > 0.0).then_some(()).ok_or_else(String::new));
    kill_process(Pid::from_child(&interrupted.child), Signal::TERM).unwrap();
    assert_eq!(interrupted.finish().0, Some(143));
    assert_eq!(server.run("status --json").json()["leases"], 0);

    server.run("pipe --path up --weight 0").fails(2, "--weight: 0 would let no byte through");
    server.run("pipe").fails(2, "--group");
    server.run("pipe --path up --path up,up").fails(2, "one path");
    let forked = "links = [{ id = 'a', capacity = 1 }, { id = 'b', capacity = 1 }]
        sources = [{ id = 'forked', paths = [['a'], ['b']] }]";
    server.apply(forked, "").ok();
    server.run("pipe --id forked").fails(2, "one path");
    server.apply(&format!("unit = 'requests/s'\n{UPLINK}"), "").ok();
    server.run("pipe --path up").fails(2, "not a rate of bits or bytes");
}

#[tokio::test(flavor = "multi_thread")]
async fn readers_writers_and_acquire_keep_to_the_grant_in_any_unit() {
    let server = Server::start("--lease 1h");
    server.apply("unit = 'MB/s'\nlinks = [{ id = 'up', capacity = 1 }]", "").ok();
    let (client, start) = (Client::connect(&server.address).await.unwrap(), Instant::now());
    // The floor keeps it from lending in a pause, which it could not undo while the server is frozen.
    let pacer = client.pacer(Source::new("job").path(["up"]).min_rate(1.0)).await.unwrap();

    let (data, mut read) = (noise(200_000), Vec::new());
    pacer.wrap(&data[..]).unwrap().read_to_end(&mut read).await.unwrap();
    let mut writer = pacer.wrap(Vec::new()).unwrap();
    writer.write_all(&data).await.unwrap();
    assert!(
        read == data
            && writer.into_inner() == data
            && start.elapsed() >= Duration::from_millis(400)
    );

    // The server is frozen, so this cannot have asked it.
    server.process.signal(Signal::STOP);
    pacer.acquire(1).await.unwrap();
    assert!(start.elapsed() >= Duration::from_millis(1400));
    server.process.signal(Signal::CONT);

    let other = pacer.clone();
    pacer.release().await;
    assert_eq!(other.acquire(1).await.unwrap_err().kind(), ErrorKind::Released);
    server.comes_to("status", |status| status["leases"] == 0);
}

#[cfg(target_os = "linux")]
#[test]
fn an_agent_sees_traffic_that_nobody_registered() {
    let server = Server::start("");
    server
        .run("link-agent --id up --capacity 1G --interface nosuch0")
        .fails(2, "there is no interface");
    // The agent's own reports cross loopback, and are more than a thousandth of this link.
    let agent = server.spawn("link-agent --json --id up --capacity 100k --interface lo");
    agent.comes_to(|link| link["background"].as_f64().is_some_and(|rate| rate > 0.0));
}
