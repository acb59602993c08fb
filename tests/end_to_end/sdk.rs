//! The Rust client.

use futures_util::future::join_all;
use rustix::process::Signal;
use shadowprice::client::{Client, ErrorKind, Grant, Lease, OnExpiry, Source};

use crate::harness::{PATIENCE, Server, TWO_LINKS};

pub async fn comes_to(lease: &mut Lease, wanted: impl Fn(&Grant) -> bool) -> Grant {
    let wait = async {
        loop {
            let grant = lease.next().await.unwrap();
            if wanted(&grant) {
                return grant;
            }
        }
    };
    tokio::time::timeout(PATIENCE, wait).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn many_sources_share_one_connection_and_one_link_by_weight() {
    let server = Server::start("");
    server.apply("links = [{ id = 'a', capacity = 5050 }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let sources = (1..=100u8)
        .map(|n| client.register(Source::new(format!("s{n}")).path(["a"]).weight(n.into())));
    for lease in join_all(sources).await {
        let mut lease = lease.unwrap();
        tokio::spawn(async move { while lease.next().await.is_ok() {} });
    }
    server.comes_to("sources", |listing| {
        let sources = listing["sources"].as_array().unwrap();
        let weight =
            |source: &serde_json::Value| source["id"].as_str().unwrap()[1..].parse().unwrap();
        sources.len() == 100
            && sources.iter().all(|s| crate::harness::is_near(&s["rate"], weight(s)))
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lease_that_runs_out_does_what_its_user_chose() {
    let mut server = Server::start("--lease 2s");
    server.apply("links = [{ id = 'a', capacity = 9 }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let mut leases = Vec::new();
    for choice in [OnExpiry::Stop, OnExpiry::Floor, OnExpiry::Hold] {
        let source = Source::new(format!("{choice:?}")).path(["a"]).min_rate(1.0).max_rate(2.0);
        let mut lease = client.register(source.on_expiry(choice)).await.unwrap();
        comes_to(&mut lease, |grant| grant.rate == 2.0).await;
        leases.push(lease);
    }
    server.process.end_by(Signal::KILL);
    let expired =
        join_all(leases.iter_mut().map(|lease| comes_to(lease, |grant| grant.expired))).await;
    assert_eq!(expired.iter().map(|grant| grant.rate).collect::<Vec<_>>(), [0.0, 1.0, 2.0]);

    server.restart();
    join_all(leases.iter_mut().map(|lease| comes_to(lease, |g| !g.expired && g.rate == 2.0))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn errors_have_kinds_and_a_dropped_lease_is_released() {
    let server = Server::start("--lease 1h");
    server.apply(TWO_LINKS, "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let source = || Source::new("job").path(["a"]);
    for (source, kind) in [
        (source().weight(f64::NAN), ErrorKind::Invalid),
        (source().path(["c"]), ErrorKind::Invalid),
        (Source::standing("job").weight(2.0), ErrorKind::Invalid),
        (source().min_rate(2.0), ErrorKind::Refused),
    ] {
        assert_eq!(client.register(source).await.unwrap_err().kind(), kind);
    }
    drop(client.register(source()).await.unwrap());
    server.comes_to("status", |status| status["leases"] == 0);
}
