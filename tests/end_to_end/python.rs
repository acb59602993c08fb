//! The Python package, and the example that knows only the proto files.

use std::{fs, path::Path, process::Command};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::{
    harness::{Process, Server, is_near, program, skip, with_arguments},
    tls,
};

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

/// Builds the package in `clients/python`, and runs its own tests against this binary.
#[test]
fn the_python_package_passes_its_tests() {
    let Some(python) = program("python3") else { return };
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut build = Command::new(env!("CARGO"));
    build.args([
        "rustc",
        "--locked",
        "--package",
        "shadowprice-python",
        "--message-format",
        "json",
        "--",
    ]);
    if cfg!(target_os = "macos") {
        build.args(["-C", "link-arg=-undefined", "-C", "link-arg=dynamic_lookup"]);
    }
    // Build scripts watch the variables that Cargo has set for this test, and would have everything built again.
    for (name, _) in std::env::vars_os() {
        let is_ours = ["CARGO_PKG_", "CARGO_MANIFEST_", "CARGO_BIN_", "OUT_DIR"];
        if is_ours.iter().any(|start| name.to_string_lossy().starts_with(start)) {
            build.env_remove(name);
        }
    }
    let built = build.env("PYO3_BUILD_EXTENSION_MODULE", "1").current_dir(root).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let messages =
        serde_json::Deserializer::from_slice(&built.stdout).into_iter::<Value>().flatten();
    let native = messages.filter(|message| message["target"]["name"] == "_native").last().unwrap();

    let folder = TempDir::new().unwrap();
    let package = folder.path().join("shadowprice");
    fs::create_dir(&package).unwrap();
    for file in fs::read_dir(root.join("clients/python/shadowprice")).unwrap().flatten() {
        if file.path().extension().is_some_and(|extension| extension == "py") {
            fs::copy(file.path(), package.join(file.file_name())).unwrap();
        }
    }
    fs::copy(native["filenames"][0].as_str().unwrap(), package.join("_native.abi3.so")).unwrap();
    tls::issue(folder.path(), "server");
    let mut tests =
        with_arguments(Command::new(python), "-B -m unittest discover --start-directory");
    tests
        .arg(root.join("clients/python/tests"))
        .current_dir(&folder)
        .env("PYTHONPATH", folder.path());
    let finished = tests.env("BINARY", env!("CARGO_BIN_EXE_shadowprice")).output().unwrap();
    let report = String::from_utf8_lossy(&finished.stderr);
    assert!(finished.status.success() && !report.contains("Ran 0 tests"), "{report}");
}
