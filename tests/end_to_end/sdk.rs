//! The Rust client.

use std::{
    io,
    pin::Pin,
    sync::mpsc,
    task::{Context, Poll},
    thread,
    time::Duration,
};

use futures_util::{FutureExt, future::join_all};
use rustix::process::Signal;
use shadowprice::client::{Client, ErrorKind, Grant, Lease, OnExpiry, Source};
use tokio::io::{AsyncWrite, AsyncWriteExt};

use crate::harness::{PATIENCE, Server, TWO_LINKS, eventually};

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

#[tokio::test(flavor = "multi_thread")]
async fn errors_give_their_reason_and_field_whichever_side_found_the_mistake() {
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let source = || Source::new("job").path(["a"]);
    for (source, reason, field) in [
        (source().weight(f64::NAN), "INVALID_FIELD", Some("source.utility.weight")),
        (Source::new("job").path(["a", "c"]), "INVALID_FIELD", Some("source.paths[0][1]")),
        (source().path(["b"]), "INVALID_FIELD", Some("source.paths")),
        (source().min_rate(2.0), "FLOOR_DOES_NOT_FIT", None),
        (Source::standing("nobody"), "NOT_FOUND", None),
    ] {
        let error = client.pacer(source).await.unwrap_err();
        assert_eq!((error.reason(), error.field()), (Some(reason), field), "{error}");
    }

    let guarded = Server::start("--auth");
    let error = Client::connect(&guarded.address).await.unwrap_err();
    assert_eq!((error.reason(), error.field()), (Some("UNAUTHENTICATED"), None));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_source_keeps_its_floor_and_the_commands_say_so() {
    let server = Server::start("");
    server.apply("links = [{ id = 'a', capacity = 1000 }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let idle = Source::new("idle").path(["a"]).weight(9.0).min_rate(600.0);
    let _idle = client.pacer(idle).await.unwrap();
    let busy = server.spawn("source --json --id busy --path a");
    busy.settles_at(400.0);
    server.comes_to("explain idle", |report| report["rule"] == "low_use");
    for command in ["explain idle", "sources"] {
        let said = server.run(command).ok();
        assert!(said.contains("stays reserved") && !said.contains("lends the rest"), "{said}");
    }
}

/// A writer that is slow to take its bytes: it reports each write, and then blocks until told to go on.
struct Held {
    writing: mpsc::Sender<()>,
    go_on: mpsc::Receiver<()>,
}

impl AsyncWrite for Held {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.writing.send(()).unwrap();
        _ = self.go_on.recv();
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cut_is_not_acknowledged_while_a_paced_write_is_under_way() {
    let server = Server::start("--lease 1h");
    server.apply("links = [{ id = 'a', capacity = '8M' }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::new("job").path(["a"])).await.unwrap();
    let ((writing, is_writing), (let_go, go_on)) = (mpsc::channel(), mpsc::channel());
    let mut writer = pacer.wrap(Held { writing, go_on }).unwrap();
    let runtime = tokio::runtime::Handle::current();
    let write = thread::spawn(move || runtime.block_on(writer.write(b"x")).unwrap());
    is_writing.recv_timeout(PATIENCE).unwrap();

    server.apply("links = [{ id = 'a', capacity = 0 }]", "").ok();
    eventually(|| (pacer.grant().unwrap().rate == 0.0).then_some(()).ok_or_else(String::new));
    thread::sleep(Duration::from_millis(500));
    assert_eq!(server.run("status --json").json()["overcommitted_links"], 1);
    drop(let_go);
    assert_eq!(write.join().unwrap(), 1);
    server.comes_to("status", |status| status["overcommitted_links"] == 0);
}

/// On one thread, a blocking sleep holds up the client's background tasks as a suspension would.
#[tokio::test(flavor = "current_thread")]
async fn a_lease_that_ran_out_during_a_pause_is_not_used_before_it_is_renewed() {
    let server = Server::start("--lease 2s");
    server.apply("links = [{ id = 'a', capacity = '8M' }]", "").ok();
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::new("job").path(["a"])).await.unwrap();
    pacer.acquire(8).await.unwrap();

    thread::sleep(Duration::from_secs(3));
    assert_eq!(pacer.acquire(8).now_or_never(), None);
    tokio::time::timeout(PATIENCE, pacer.acquire(8)).await.unwrap().unwrap();
}
