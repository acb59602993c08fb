//! The Python example, which knows only the proto files.

use std::process::Command;

use rustix::process::Signal;

use crate::harness::{Process, Server, is_near, skip};

#[test]
fn the_python_client_is_a_link_agent_a_declared_source_and_a_private_one() {
    let probe = Command::new("python3").args(["-c", "import grpc, grpc_tools"]).output();
    if !probe.is_ok_and(|output| output.status.success()) {
        return skip("python3 with grpcio and grpcio-tools is not installed");
    }
    let mut server = Server::start("--lease 1m");
    let address = server.address.clone();
    let python = |arguments: &str| {
        let mut command = Command::new("python3");
        command.args([
            "-B",
            concat!(env!("CARGO_MANIFEST_DIR"), "/examples/client.py"),
            "--server",
            &address,
        ]);
        Process::start(command.args(arguments.split_whitespace()))
    };
    let agent = python("link uplink 8");
    agent.comes_to(|link| link["price"] == 0.0);
    let (mut declared, private) =
        (python("source open uplink"), python("source hidden uplink --weight 3 --private"));
    private.settles_at(6.0);
    declared.settles_at(2.0);
    agent.comes_to(|link| is_near(&link["price"], 0.5));
    assert_eq!(server.run("sources --json").json()["sources"][0]["private"], true);

    server.process.end_by(Signal::KILL);
    server.restart();
    server.comes_to("status", |status| status["absent_leases"] == 0 && status["leases"] == 2);
    server.run("set-method --algorithm virtual-queue").ok();
    server.comes_to("status", |status| {
        status["status"] == "optimal" && status["rounds"].as_u64() > Some(16)
    });
    private.settles_at(6.0);
    declared.end_by(Signal::TERM).ok();
    private.settles_at(8.0);

    let team = "links = [{ id = 'uplink', capacity = 8 }]
        groups = [{ id = 'team', weight = 5, paths = [['uplink']] }]";
    server.run("set-method --algorithm scaled").ok();
    server.apply(team, "").ok();
    python("source member --group team").settles_at(5.0);
}
