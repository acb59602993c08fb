//! A full server refuses what is new, and keeps what it has.

use rustix::process::Signal;
use tonic::Code;

use crate::{
    harness::{Server, TWO_LINKS},
    pb::{self, operator_service_client::OperatorServiceClient},
};

#[test]
fn a_full_server_refuses_a_newcomer_and_takes_one_when_a_lease_ends() {
    for flag in ["--max-leases", "--max-streams", "--max-connections"] {
        let server = Server::start(&format!("{flag} 4"));
        server.apply(TWO_LINKS, "").ok();
        let mut holders = Vec::new();
        for nth in 1..=4 {
            holders.push(server.spawn(&format!("source --json --id s{nth} --path a")));
            holders[nth - 1].settles_at(1.0 / nth as f64);
        }
        server
            .run("source --id late --path a")
            .fails(1, &format!("the server is full: its {flag} is 4"));
        holders.drain(2..).for_each(|mut holder| _ = holder.end_by(Signal::TERM).ok());
        holders[0].settles_at(0.5);
        server.spawn("source --json --id late --path a").settles_at(1.0 / 3.0);
        assert!(holders[0].events().iter().all(|grant| grant["expired"] == false));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_that_asks_too_often_or_too_much_is_refused_alone() {
    let server = Server::start("--max-request-rate 5");
    let service = OperatorServiceClient::new(server.channel().await);
    let calls =
        (0..200).map(async |_| service.clone().get_network(pb::GetNetworkRequest::default()).await);
    let (answered, refused): (Vec<_>, Vec<_>) =
        futures_util::future::join_all(calls).await.into_iter().partition(Result::is_ok);
    assert!(answered.len() >= 5 && !refused.is_empty());
    assert!(refused.into_iter().all(|call| call.unwrap_err().code() == Code::ResourceExhausted));
    server.run("status").ok();

    let huge = pb::GetNetworkRequest { network: "x".repeat(5 << 20) };
    let status =
        OperatorServiceClient::new(server.channel().await).get_network(huge).await.unwrap_err();
    assert!(status.code() == Code::OutOfRange && status.message().contains("limit"), "{status}");
    let file = std::fs::File::create(server.folder.path().join("huge.toml")).unwrap();
    file.set_len((1 << 30) + 1).unwrap();
    server.run("solve huge.toml").fails(2, "the limit for a file is 1 GiB");
    server.apply(&format!("links = {}", "[".repeat(100_000)), "").fails(2, "recurs");
    server.apply(&format!("{{\"other\": {}", "[".repeat(100_000)), "").fails(2, "network.toml");
}

#[test]
fn load_measures_a_network_of_its_own_and_leaves_nothing_behind() {
    let server = Server::start("");
    let crowd = server
        .run("load crowd --sources 1200 --connections 3 --churn 2 --duration 1s --json")
        .json();
    assert!(crowd["leases_lost"] == 0.0 && crowd["joins_timed"].as_f64() > Some(0.0), "{crowd}");
    let calls = server.run("load calls --connections 1 --duration 1ms --json").json();
    assert!(calls.as_object().unwrap().values().all(|rate| rate.as_f64() > Some(0.0)), "{calls}");
    assert_eq!(server.run("networks").ok(), "default");
    server.run("load calls --network default").fails(2, "makes and deletes its own");
}
