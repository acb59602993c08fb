//! One fleet's network: a namespace for each server, and a router that can drop what passes it.
//!
//! The clients and the databases are in the namespace of this process, at addresses of their own.
//! No namespace has a name or a way out, so each ends with its last process.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::{Child, Command, Stdio},
};

pub const CLIENTS: &str = "10.0.0.2";
/// The primary is at one of these, and its replica at the other.
pub const DATABASES: [&str; 2] = ["10.0.0.4", "10.0.0.5"];
pub const BOTH_DATABASES: &str = "10.0.0.4/31";
pub const SERVERS: [&str; 2] = ["10.0.1.2", "10.0.2.2"];

pub struct Network {
    router: Namespace,
    pub hosts: [Namespace; 2],
    /// The router's rules that are dropping packets.
    cuts: Vec<String>,
}

impl Network {
    pub fn build() -> Self {
        let namespace_of = |pid| fs::read_link(format!("/proc/{pid}/ns/net")).unwrap();
        assert_ne!(
            namespace_of(std::process::id()),
            namespace_of(std::os::unix::process::parent_id()),
            "a fleet needs a network namespace of its own"
        );
        let (router, hosts) = (Namespace::new(), [(); 2].map(|()| Namespace::new()));
        // A check of the way back would turn a cut in one direction into a cut in both.
        let forward = "cd /proc/sys/net/ipv4 && echo 1 > ip_forward \
                       && echo 0 > conf/all/rp_filter && echo 0 > conf/default/rp_filter";
        assert!(router.command("sh").args(["-c", forward]).status().unwrap().success());
        router.attach(0, std::process::id(), &[CLIENTS, DATABASES[0], DATABASES[1]]);
        for (nth, host) in hosts.iter().enumerate() {
            router.attach(nth + 1, host.keeper.id(), &[SERVERS[nth]]);
        }
        Self { router, hosts, cuts: Vec::new() }
    }

    /// Drops packets in silence, so that neither end is told.
    pub fn cut_one_way(&mut self, from: &str, to: &str) {
        let rule = format!("from {from} to {to} blackhole");
        ip(self.router.keeper.id(), &[format!("rule add {rule}")]);
        self.cuts.push(rule);
    }

    pub fn cut(&mut self, one: &str, other: &str) {
        self.cut_one_way(one, other);
        self.cut_one_way(other, one);
    }

    pub fn mend(&mut self) {
        let removals: Vec<_> = self.cuts.drain(..).map(|rule| format!("rule del {rule}")).collect();
        if !removals.is_empty() {
            ip(self.router.keeper.id(), &removals);
        }
    }
}

pub struct Namespace {
    /// It keeps the namespace in being until its stdin closes.
    keeper: Child,
}

impl Namespace {
    fn new() -> Self {
        let mut command = Command::new("unshare");
        command.args(["--net", "sh", "-c", "echo ready; exec cat"]);
        let mut keeper = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let ready = BufReader::new(keeper.stdout.as_mut().unwrap()).lines().next();
        assert!(ready.is_some(), "could not make a network namespace");
        Self { keeper }
    }

    pub fn command(&self, program: &str) -> Command {
        beside(self.keeper.id(), program)
    }

    /// Joins the namespace of the process `pid` to this one, as `10.0.{subnet}.0/24`.
    fn attach(&self, subnet: usize, pid: u32, addresses: &[&str]) {
        let (port, gateway) = (format!("port{subnet}"), format!("10.0.{subnet}.1"));
        ip(
            self.keeper.id(),
            &[
                format!("link add name {port} type veth peer name uplink netns {pid}"),
                format!("address add {gateway}/24 dev {port}"),
                format!("link set {port} up"),
            ],
        );
        let mut steps = vec!["link set lo up".to_owned(), "link set uplink up".to_owned()];
        steps
            .extend(addresses.iter().map(|address| format!("address add {address}/24 dev uplink")));
        steps.push(format!("route add default via {gateway} src {}", addresses[0]));
        ip(pid, &steps);
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        _ = self.keeper.kill();
        _ = self.keeper.wait();
    }
}

/// A command that runs in the network namespace of the process `pid`.
fn beside(pid: u32, program: &str) -> Command {
    let mut command = Command::new("nsenter");
    command.args(["--net", "--target", &pid.to_string(), program]);
    command
}

fn ip(pid: u32, steps: &[String]) {
    let mut ip = beside(pid, "ip").args(["-batch", "-"]).stdin(Stdio::piped()).spawn().unwrap();
    writeln!(ip.stdin.take().unwrap(), "{}", steps.join("\n")).unwrap();
    assert!(ip.wait().unwrap().success(), "ip refused {steps:?}");
}
