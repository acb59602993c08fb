//! Agents as separate processes, with no coordinator.

use std::{
    fs,
    net::TcpListener,
    sync::atomic::{AtomicU16, Ordering},
};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Finished, Process, Server, shadowprice};

struct Split {
    folder: TempDir,
    files: Vec<String>,
}

/// Below the range that the kernel hands out, so that no connection takes one before its peer does.
fn free_ports(count: u16) -> u16 {
    static TRIES: AtomicU16 = AtomicU16::new(0);
    loop {
        let first =
            10_000 + (std::process::id() as u16 % 400 + TRIES.fetch_add(1, Ordering::Relaxed)) * 40;
        if (first..first + count).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok()) {
            return first;
        }
    }
}

impl Split {
    fn new(problem: &str, flags: &str) -> Self {
        let mut split = Self { folder: TempDir::new().unwrap(), files: Vec::new() };
        fs::write(split.folder.path().join("problem.toml"), problem).unwrap();
        let listing = split
            .run(&format!(
                "split problem.toml parts --json --first-port {} {flags}",
                free_ports(40)
            ))
            .json();
        split.files = listing["parts"]
            .as_array()
            .unwrap()
            .iter()
            .map(|part| part["file"].as_str().unwrap().into())
            .collect();
        split
    }

    fn spawn(&self, arguments: &str) -> Process {
        Process::start(shadowprice(arguments).current_dir(&self.folder))
    }

    fn run(&self, arguments: &str) -> Finished {
        self.spawn(arguments).finish()
    }

    /// The last is started first.
    fn start_all(&self, flags: &str) -> Vec<Process> {
        let mut peers: Vec<_> = self
            .files
            .iter()
            .rev()
            .map(|file| self.spawn(&format!("peer {file} --json {flags}")))
            .collect();
        peers.reverse();
        peers
    }

    fn in_process(&self, flags: &str) -> Value {
        serde_json::from_str(
            &self.run(&format!("solve problem.toml --json --tolerance 1e-14 {flags}")).out,
        )
        .unwrap()
    }
}

#[test]
fn thirty_iplux_peers_take_the_same_steps_as_one_process() {
    let problem = Process::start(&mut shadowprice("example wu-58 --seed 1")).finish().ok();
    let split = Split::new(&problem, "--rounds 40");
    let own_data = fs::read_to_string(split.folder.path().join(&split.files[0])).unwrap();
    assert_eq!(own_data.matches("\"cost\"").count(), 1);
    let mut peers = split.start_all("--every 20");
    peers.iter_mut().for_each(|peer| _ = peer.finish().ok());
    for (event, rounds) in [20, 40].into_iter().enumerate() {
        let together = split.in_process(&format!("--max-rounds {rounds}"));
        for (peer, agent) in peers.iter().zip(together["agents"].as_array().unwrap()) {
            let apart = &peer.events()[event];
            assert!(
                ["id", "iterate", "average"].iter().all(|key| apart[key] == agent[key]),
                "{apart} {agent}"
            );
        }
    }
}

#[test]
fn six_consensus_peers_on_a_changing_graph_take_the_same_steps_as_one_process() {
    let method = "--algorithm consensus-proximal --set graph_period=2";
    let split = Split::new(
        include_str!("../../examples/multipath.toml"),
        &format!("{method} --rounds 300"),
    );
    let apart: Vec<_> = split.start_all("").iter_mut().map(|peer| peer.finish().json()).collect();
    assert_eq!(apart.len(), 6);
    let together = split.in_process(&format!("{method} --max-rounds 300"));
    for (peer, source) in apart.iter().zip(together["sources"].as_array().unwrap()) {
        let total: f64 =
            peer["iterate"].as_array().unwrap().iter().map(|rate| rate.as_f64().unwrap()).sum();
        assert!(total > 0.1 && source["iterate"] == total, "{peer} {source}");
    }
}

#[test]
fn a_peer_that_dies_hangs_or_never_starts_is_named_by_all() {
    let flags = "--algorithm consensus-proximal --rounds 1000000000";
    for signal in [Signal::KILL, Signal::STOP] {
        let split = Split::new(include_str!("../../examples/multipath.toml"), flags);
        let mut peers = split.start_all("--every 100");
        peers[0].comes_to(Value::is_object);
        peers[0].signal(signal);
        peers[1..].iter_mut().for_each(|peer| peer.finish().fails(1, "neighbour \"one\""));
    }
    let split = Split::new(include_str!("../../examples/multipath.toml"), flags);
    split
        .run(&format!("peer {} --wait 200ms", split.files[0]))
        .fails(1, "\"link:L1\" at 127.0.0.1");
    split.run("peer problem.toml").fails(2, "is not a part");
    split.run("split problem.toml parts --algorithm iplux").fails(2, "is not empty");
    split.run("split problem.toml more").fails(2, "needs a coordinator");
}

#[test]
fn a_server_refuses_what_it_cannot_keep_within_capacity() {
    let server = Server::start("");
    server
        .apply(include_str!("../../examples/dispatch.toml"), "")
        .fails(2, "links[0].equality (link \"demand\"): a server keeps grants safe");
    server.apply(include_str!("../../examples/power-budget.toml"), "").fails(2, "constraints: ");
    server.apply("algorithm = 'iplux'\nlinks = []", "").fails(2, "has no coordinator");
    server.run("set-method --algorithm consensus-proximal").fails(2, "has no coordinator");
}
