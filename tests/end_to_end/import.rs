//! Imported files and rates in other units, through the commands and a server.

use std::{process::Stdio, time::Instant};

use serde_json::json;
use shadowprice::client::{Client, Source};
use tempfile::TempDir;

use crate::harness::{Finished, Process, Server, shadowprice};

fn import(topology: &str, demands: &str, flags: &str) -> Finished {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("topology"), topology).unwrap();
    std::fs::write(folder.path().join("demands"), demands).unwrap();
    let mut command = shadowprice(&format!("import topology --demands demands {flags}"));
    Process::start(command.current_dir(&folder)).finish()
}

#[test]
fn the_flags_that_a_refusal_and_a_note_name_settle_them() {
    const GML: &str = r#"graph [ node [ id 0 label "1" ] node [ id 1 label "2" ] node [ id 2 label "3" ]
        edge [ source 0 target 1 capacity "10M" ] edge [ source 1 target 2 capacity "99M" ] ]"#;
    const DEMANDS: &str = "from,to,evening\n1,2,512KiB/s";
    import(GML, DEMANDS, "").fails(2, "--node-names label");
    import(GML, DEMANDS, "--column evening=demand").fails(2, "is not one of id, from, to");
    assert!(
        import(GML, DEMANDS, "--node-names label").errors.contains("--column \"demand=evening\"")
    );

    let network = import(GML, DEMANDS, "--node-names label --column demand=evening --json").json();
    assert_eq!(
        network["sources"],
        json!([{ "id": "0>1", "from": "0", "to": "1", "max_rate": 4_194_304.0 }])
    );
}

#[test]
fn a_server_routes_over_the_widest_of_the_shortest_paths() {
    let server = Server::start("");
    server.apply(&import("from,to,capacity\nA,B,10M\nA,B,10G", "from,to\nA,B", "").ok(), "").ok();
    server.spawn("source --json --id new --from A --to B").settles_at(5e9);
}

#[test]
fn a_pipe_works_on_a_network_in_mebibytes() {
    let server = Server::start("");
    server.apply("unit = 'MiB/s'\nlinks = [{ id = 'a', capacity = '1 GiB/s' }]", "").ok();
    server.spawn("source --json --id s --path a --max-rate 512KiB/s").settles_at(0.5);

    let (input, bytes) = (server.folder.path().join("input"), vec![7; 1 << 18]);
    std::fs::write(&input, &bytes).unwrap();
    let mut pipe = shadowprice("pipe --path a --max-rate 30MiB/min");
    pipe.env("SHADOWPRICE_SERVER", &server.address).stderr(Stdio::null());
    let began = Instant::now();
    let output = pipe.stdin(std::fs::File::open(input).unwrap()).output().unwrap();
    assert!(output.status.success() && output.stdout == bytes);
    assert!(began.elapsed().as_secs_f64() > 0.4, "a quarter of a MiB takes half a second");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pacer_keeps_to_a_rate_per_minute() {
    let server = Server::start("");
    server.apply("unit = 'requests/min'\nlinks = [{ id = 'api', capacity = '10/s' }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::new("caller").path(["api"])).await.unwrap();
    let began = Instant::now();
    pacer.acquire(6).await.unwrap();
    assert!(began.elapsed().as_secs_f64() > 0.45, "six requests take 0.6 s");
}
