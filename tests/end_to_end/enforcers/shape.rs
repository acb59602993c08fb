//! `shape`, on the loopback interface of a network namespace of its own.

use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::harness::{Finished, Process, eventually, program, shadowprice, skip, with_arguments};

const TEAMS: &str = "links = [{ id = 'up', capacity = '40M' }]
    groups = [{ id = 'heavy', weight = 3, paths = [['up']] }, { id = 'light', paths = [['up']] },
              { id = 'none', max_rate = 0, paths = [['up']] }]";
/// The last class would stop the shaper's own calls, if they did not pass.
const SHAPE: &str =
    "shape --interface lo --class heavy=dport:7001 --class light=dst:::1 --class none=dport:50051";

/// Floods the address and port of its arguments.
const FLOOD: &str = "
import socket, sys, time
sender = socket.socket(socket.AF_INET6 if ':' in sys.argv[1] else socket.AF_INET, socket.SOCK_DGRAM)
while True:
    for _ in range(50):
        sender.sendto(bytes(1400), (sys.argv[1], int(sys.argv[2])))
    time.sleep(0.005)";

struct Namespace {
    /// It holds the namespace, and prints its own id.
    holder: Process,
    folder: TempDir,
}

impl Namespace {
    fn new() -> Option<Self> {
        ["tc", "nft", "ip", "python3"].into_iter().try_for_each(|name| program(name).map(drop))?;
        let unshare = |script| {
            let mut command = Command::new("unshare");
            Process::start(command.args(["--net", "--map-root-user", "sh", "-c", script]))
        };
        let probe =
            unshare("PATH=$PATH:/usr/sbin; tc qdisc add dev lo root htb && nft add table inet t")
                .finish();
        if probe.code != Some(0) {
            skip(&format!("this user cannot shape in a network namespace: {}", probe.errors));
            return None;
        }
        let holder = unshare("PATH=$PATH:/usr/sbin; ip link set lo up; echo $$; exec sleep 600");
        eventually(|| Some(()).filter(|()| !holder.output().is_empty()).ok_or(holder.log()));
        Some(Self { holder, folder: TempDir::new().unwrap() })
    }

    fn command(&self, name: &str, arguments: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args([
            "--preserve-credentials",
            "--user",
            "--net",
            "--target",
            &self.holder.output(),
        ]);
        command.arg(program(name).unwrap()).current_dir(&self.folder);
        with_arguments(command, arguments)
    }

    fn shadowprice(&self, arguments: &str) -> Process {
        Process::start(&mut self.command(env!("CARGO_BIN_EXE_shadowprice"), arguments))
    }

    fn run(&self, name: &str, arguments: &str) -> Finished {
        Process::start(&mut self.command(name, arguments)).finish()
    }

    fn serve(&self) -> Process {
        let server = self.shadowprice("serve --lease 2s");
        std::fs::write(self.folder.path().join("teams.toml"), TEAMS).unwrap();
        eventually(|| {
            Some(self.shadowprice("apply teams.toml").finish())
                .filter(|it| it.code == Some(0))
                .ok_or(server.log())
        });
        server
    }

    fn flood(&self, destination: [&str; 2]) -> Process {
        Process::start(self.command("python3", "-c").arg(FLOOD).args(destination))
    }

    /// Waits until the kernel has classes at these rates in Mbit/s, from the lowest.
    #[track_caller]
    fn comes_to(&self, shaper: &Process, wanted: [f64; 3]) {
        eventually(|| {
            let classes = self.run("tc", "class show dev lo").ok();
            let mut rates: Vec<f64> = (classes.split(" rate ").skip(1))
                .map(|rest| rest.split("bit").next().unwrap().replace('K', "e3").replace('M', "e6"))
                .map(|rate| rate.parse::<f64>().unwrap() / 1e6)
                .collect();
            rates.sort_by(f64::total_cmp);
            let is_near =
                rates.len() == 3 && rates.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 0.6);
            is_near.then_some(()).ok_or(format!("{classes}\n{}", shaper.log()))
        });
    }

    fn is_untouched(&self) -> bool {
        !self.run("tc", "qdisc show dev lo").ok().contains("htb")
            && self.run("nft", "list ruleset").ok().is_empty()
    }
}

#[test]
fn classes_follow_their_grants_through_lending_a_flush_and_a_crash() {
    let Some(host) = Namespace::new() else { return };
    let (_server, mut shaper) = (host.serve(), host.shadowprice(SHAPE));
    let light = host.flood(["::1", "7002"]);
    host.comes_to(&shaper, [0.0, 0.0, 40.0]);
    let heavy = host.flood(["127.0.0.1", "7001"]);
    host.comes_to(&shaper, [0.0, 10.0, 30.0]);
    host.shadowprice(SHAPE).finish().fails(2, "another `shadowprice shape` is running");

    host.run("nft", "flush ruleset").ok();
    eventually(|| {
        host.run("nft", "list ruleset").ok().contains("7001").then_some(()).ok_or(shaper.log())
    });
    host.comes_to(&shaper, [0.0, 10.0, 30.0]);
    shaper.end_by(Signal::KILL);
    host.comes_to(&shaper, [0.0, 10.0, 30.0]);
    drop(light);
    let mut shaper = host.shadowprice(SHAPE);
    host.comes_to(&shaper, [0.0, 0.0, 40.0]);

    drop(heavy);
    shaper.end_by(Signal::TERM).ok();
    assert!(host.is_untouched());
    assert_eq!(host.shadowprice("status --json").finish().json()["leases"], 0);
}

#[test]
fn it_changes_nothing_that_it_was_not_asked_to() {
    let Some(host) = Namespace::new() else { return };
    let _server = host.serve();
    host.shadowprice("shape --interface lo --class haevy=uid:34")
        .finish()
        .fails(2, "did you mean \"heavy\"");
    host.shadowprice("shape --interface eth9 --class heavy=uid:34")
        .finish()
        .fails(2, "no interface eth9");
    let all_kinds =
        "--class a=sport:1-9 --class a=dst:10.0.0.0/8 --class b=mark:0x10 --class b=uid:0";
    let script =
        host.shadowprice(&format!("shape --dry-run --interface lo {all_kinds}")).finish().ok();
    assert!(host.is_untouched());

    host.run("tc", "qdisc add dev lo root handle 1: pfifo").ok();
    host.shadowprice(SHAPE).finish().fails(2, "--replace");
    let mut shaper = host.shadowprice(&format!("{SHAPE} --replace"));
    host.comes_to(&shaper, [0.0; 3]);
    shaper.end_by(Signal::TERM).ok();

    Process::start(host.command("sh", "-ec").arg(format!("PATH=$PATH:/usr/sbin\n{script}")))
        .finish()
        .ok();
    assert!(host.run("nft", "list ruleset").ok().contains("meta mark 0x00000010"));
    let mut powerless = host.command("setpriv", "--bounding-set -net_admin");
    Process::start(with_arguments_of(&mut powerless, SHAPE)).finish().fails(1, "CAP_NET_ADMIN");
}

fn with_arguments_of<'a>(command: &'a mut Command, arguments: &str) -> &'a mut Command {
    let ours = shadowprice(arguments);
    command.arg(ours.get_program()).args(ours.get_args())
}

#[test]
fn a_shadow_counts_a_flood_and_takes_no_lease() {
    let Some(host) = Namespace::new() else { return };
    let _server = host.serve();
    let mut shaper =
        host.shadowprice("shape --shadow --json --interface lo --class none=dport:7001");
    let _flood = host.flood(["127.0.0.1", "7001"]);
    let count = shaper.comes_to(|count| count["held_back"].as_u64() > Some(0));
    assert!(count["passed"].as_u64() >= count["held_back"].as_u64());
    assert_eq!(host.shadowprice("status --json").finish().json()["leases"], 0);
    shaper.end_by(Signal::TERM).ok();
    assert!(host.is_untouched());
}
