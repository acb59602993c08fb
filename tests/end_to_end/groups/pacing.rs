//! A pacer on a quota of calls and tokens.

use std::time::Duration;

use futures_util::FutureExt;
use rustix::process::Signal;
use shadowprice::client::{Client, ErrorKind, Grant, Pacer, Source};

use super::{QUOTA, serving};
use crate::harness::{PATIENCE, Server, eventually, is_near};

const CHAT: &str =
    "groups = [{ id = 'chat', paths = [['calls', 'tokens']], uses = { tokens = 400 } }]";
const HOUR: f64 = 3600.0;

fn comes_to(pacer: &Pacer, wanted: impl Fn(&Grant) -> bool) {
    eventually(|| {
        let grant = pacer.grant().unwrap();
        if wanted(&grant) { Ok(()) } else { Err(format!("{grant:?}")) }
    });
}

fn tokens(grant: &Grant) -> f64 {
    grant.paths[0].uses.get("tokens").copied().unwrap_or(1.0)
}

/// Sends requests as fast as it may. Each is estimated at 1,000 tokens, and takes 4,000.
fn send_large_requests(pacer: &Pacer) {
    let pacer = pacer.clone();
    tokio::spawn(async move {
        while let Ok(mut ticket) = pacer.acquire_with(1, &[("tokens", 1000.0)]).await {
            ticket.settle(&[("tokens", 4000.0)]).unwrap();
        }
    });
}

/// The token may hold one lease, so a second one would be refused.
#[tokio::test(flavor = "multi_thread")]
async fn a_pacer_states_the_real_use_on_the_same_lease() {
    let mut server = Server::start("--auth");
    let admin = format!("--token {}", server.token("admin --role admin"));
    server.apply(&format!("{QUOTA}\n{CHAT}"), &admin).ok();
    let secret = server.token("chat --role source --group chat --max-leases 1");
    let client = Client::builder(&server.address).token(secret).connect().await.unwrap();
    let pacer = client.pacer(Source::new("job").group("chat")).await.unwrap();
    comes_to(&pacer, |grant| is_near(&grant.rate.into(), 100.0) && tokens(grant) == 400.0);
    send_large_requests(&pacer);
    let is_corrected = |grant: &Grant| {
        let fills_link = is_near(&(grant.rate * tokens(grant)).into(), 90_000.0);
        fills_link && (3000.0..5000.0).contains(&tokens(grant))
    };
    comes_to(&pacer, is_corrected);

    // The operator can still take the link away, and the stored lease can still be read.
    let calls_only = "unit = 'requests/s'
        links = [{ id = 'calls', capacity = 100 }]
        groups = [{ id = 'chat', paths = [['calls']] }]";
    server.apply(calls_only, &admin).ok();
    comes_to(&pacer, |grant| is_near(&grant.rate.into(), 100.0));
    server.process.end_by(Signal::KILL);
    server.restart();
    server.comes_to(&format!("status {admin}"), |it| it["leases"] == 1 && it["absent_leases"] == 0);
    tokio::time::timeout(PATIENCE, pacer.acquire_with(1, &[("tokens", 1e12)]))
        .await
        .unwrap()
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standing_source_keeps_the_operators_use_and_does_not_lend_while_a_link_is_full() {
    let standing = "sources = [{ id = 'fixed', group = 'chat' }]";
    let server = serving("", &format!("{QUOTA}\n{CHAT}\n{standing}"));
    let client = Client::connect(&server.address).await.unwrap();
    let fixed = client.pacer(Source::standing("fixed")).await.unwrap();
    let own = client.pacer(Source::new("own").path(["calls", "tokens"])).await.unwrap();
    [&fixed, &own].into_iter().for_each(send_large_requests);
    comes_to(&own, |grant| tokens(grant) > 3000.0);
    // It sends a tenth of the calls that it may, and all of the tokens.
    server.comes_to("sources", |listing| {
        let fixed = &listing["sources"][0];
        let [used, rate] = ["used_rate", "rate"].map(|key| fixed[key].as_f64().unwrap_or_default());
        fixed["lending"] == false && rate > 50.0 && used > 0.9 * rate
    });
    assert_eq!(tokens(&fixed.grant().unwrap()), 400.0);
}

/// The source may have 40,000 tokens a second, so a debt of an hour's worth outlasts the test.
#[tokio::test(flavor = "multi_thread")]
async fn a_debt_denies_requests_until_it_is_settled() {
    let standing = "sources = [{ id = 'job', group = 'chat', min_rate = 100 }]";
    let server = serving("", &format!("{QUOTA}\n{CHAT}\n{standing}"));
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::standing("job")).await.unwrap();
    pacer.set_burst(Duration::from_millis(200));
    eventually(|| {
        (pacer.remaining("calls").unwrap() == 20.0).then_some(()).ok_or_else(String::new)
    });
    eventually(|| {
        (pacer.remaining("tokens").unwrap() == 8000.0).then_some(()).ok_or_else(String::new)
    });

    let decision = pacer.try_acquire(1, &[("tokens", 6000.0)]).unwrap();
    assert_eq!((decision.remaining, decision.retry_after), (5, None));
    let mut ticket = decision.ticket.unwrap();
    ticket.settle(&[("tokens", HOUR * 40_000.0)]).unwrap();
    pacer.charge(1, &[("tokens", HOUR * 40_000.0)]).unwrap();
    assert!(pacer.remaining("tokens").unwrap() < -1.9 * HOUR * 40_000.0);
    let denial = pacer.try_acquire(1, &[]).unwrap();
    assert!(denial.ticket.is_none() && denial.remaining == 0 && denial.retry_after.is_some());
    assert!(pacer.acquire(1).now_or_never().is_none());
    ticket.cancel();
    assert!(pacer.remaining("tokens").unwrap() > -1.1 * HOUR * 40_000.0);

    for (uses, cause) in [
        (("token", 1.0), "\"tokens\""),
        (("tokens", -1.0), "must not be negative"),
        (("tokens", f64::NAN), "finite"),
    ] {
        let error = pacer.try_acquire(1, &[uses]).unwrap_err();
        assert!(error.kind() == ErrorKind::Invalid && error.to_string().contains(cause), "{error}");
    }
    pacer.clone().release().await;
    assert_eq!(pacer.try_acquire(1, &[]).unwrap_err().kind(), ErrorKind::Released);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_waiting_request_is_not_overtaken_until_it_is_cancelled() {
    let server = serving("", &format!("{QUOTA}\n{CHAT}"));
    let client = Client::connect(&server.address).await.unwrap();
    let pacer = client.pacer(Source::new("job").group("chat")).await.unwrap();
    pacer.acquire(1).await.unwrap();
    let mut huge = Box::pin(pacer.acquire_with(1, &[("tokens", 1e15)]));
    assert!((&mut huge).now_or_never().is_none());
    let is_admitted = || pacer.try_acquire(0, &[]).unwrap().ticket.is_some();
    assert!(!is_admitted());
    drop(huge);
    eventually(|| is_admitted().then_some(()).ok_or_else(String::new));
}
