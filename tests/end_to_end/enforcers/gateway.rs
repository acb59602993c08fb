//! `gateway`, asked over plain HTTP.

use std::{thread, time::Instant};

use rustix::process::Signal;
use ureq::http::Response;

use super::listening;
use crate::{
    harness::{Server, eventually, program, web},
    tls,
};

pub const QUOTA: &str = "unit = 'requests/s'
    links = [{ id = 'calls', capacity = 20 }, { id = 'tokens', capacity = 2000, unit = 'tokens/s' }]
    groups = [{ id = 'chat', paths = [['calls', 'tokens']], uses = { tokens = 10 } },
              { id = 'tenants', open = true, paths = [['calls']] }, { id = 'none', max_rate = 0, paths = [['calls']] }]";

pub fn started() -> Server {
    let server = Server::start("");
    server.apply(QUOTA, "").ok();
    server
}

pub fn get(url: &str, headers: &[(&str, &str)]) -> Response<String> {
    let request =
        headers.iter().fold(web().get(url), |request, &(name, value)| request.header(name, value));
    request
        .call()
        .unwrap()
        .map(|mut body| String::from_utf8_lossy(&body.read_to_vec().unwrap()).into())
}

pub fn seconds_to_wait(response: &Response<String>) -> u64 {
    response
        .headers()
        .get("retry-after")
        .map_or(0, |value| value.to_str().unwrap().parse().unwrap())
}

fn check(gateway: &str, query: &str) -> Response<String> {
    get(&format!("http://{gateway}/check?{query}"), &[])
}

fn metric(gateway: &str, name: &str) -> f64 {
    let text = get(&format!("http://{gateway}/metrics"), &[]).into_body();
    let value =
        text.lines().find_map(|line| line.strip_prefix(&format!("shadowprice_gateway_{name} ")));
    value.unwrap().parse().unwrap()
}

#[test]
fn two_gateways_together_keep_to_one_quota_and_drop_their_leases_when_idle() {
    let (server, began) = (started(), Instant::now());
    let gateways = [(); 2].map(|()| listening(&server, "gateway --idle 1s"));
    let mut allowed = 0.0;
    for (_, at) in &gateways {
        assert_eq!(check(at, "group=chat").status(), 200, "a first request waits for its grant");
    }
    for (_, at) in gateways.iter().cycle().take_while(|_| began.elapsed().as_secs() < 4) {
        let response = check(at, "group=chat");
        assert!(
            response.status() == 200
                || (response.status() == 429 && seconds_to_wait(&response) > 0)
        );
        allowed += f64::from(response.status() == 200);
    }
    assert!(allowed > 0.0 && allowed <= 20.0 * began.elapsed().as_secs_f64(), "{allowed}");
    let counted = gateways.iter().map(|(_, at)| metric(at, "requests_total{outcome=\"allowed\"}"));
    assert_eq!(counted.sum::<f64>(), allowed + 2.0);
    server.comes_to("status", |status| status["leases"] == 0);
    eventually(|| {
        Some(metric(&gateways[0].1, "groups")).filter(|&it| it == 0.0).ok_or("a group".into())
    });
}

#[test]
fn a_denied_request_takes_nothing_and_a_settled_one_may_leave_a_debt() {
    let server = started();
    let (_gateway, at) = listening(&server, "gateway --max-wait 3s");
    assert!(seconds_to_wait(&check(&at, "group=chat&link.tokens=1e6")) >= 3);
    (0..30).for_each(|_| assert_eq!(check(&at, "group=chat").status(), 200, "it queues"));
    assert_eq!(check(&at, "group=chat&settle.tokens=1e6").status(), 200);
    eventually(|| {
        Some(seconds_to_wait(&check(&at, "group=chat")))
            .filter(|&it| it > 400)
            .ok_or("no debt".into())
    });
    for (query, cause) in [
        ("group=chat&link.token=1", "did you mean \"tokens\""),
        ("group=chat&amount=-1", "whole number"),
        ("group=chat&link.tokens=NaN", "0 or more"),
        ("group=a&group=b", "twice"),
        ("group=chat&link.tokens=9&settle.tokens=0", "a call each"),
        ("gruop=chat", "is not one of"),
    ] {
        let response = check(&at, query);
        assert!(response.status() == 400 && response.body().contains(cause), "{response:?}");
    }
}

#[test]
fn while_the_server_is_away_a_new_name_falls_to_the_default_or_is_told_why_not() {
    let mut server = started();
    let (_lenient, lenient) = listening(&server, "gateway --on-expiry hold --default-group chat");
    let (_strict, strict) = listening(&server, "gateway");
    assert_eq!(check(&lenient, "group=chat").status(), 200);
    server.process.end_by(Signal::KILL);
    assert_eq!(check(&lenient, "group=tenants/new&amount=0").status(), 200);
    assert!(check(&strict, "group=tenants/new").body().contains("cannot get a lease"));
}

#[test]
fn strangers_names_are_denied_or_sent_to_the_default_and_a_flood_of_them_is_bounded() {
    let server = started();
    let (_strict, at) = listening(&server, "gateway --max-groups 5 --max-wait 10s");
    let long = format!("group={}", "x".repeat(5000));
    for query in
        ["", "group=", "group=chta", "group=%00", "group=a//b", "group=chat&network=nowhere", &long]
    {
        let response = check(&at, query);
        assert!(response.status() == 429 && !response.body().contains("chat"), "{response:?}");
    }
    assert_eq!(check(&at, "group=chat").status(), 200);
    thread::scope(|scope| {
        for thread in 0..8 {
            let at = &at;
            scope.spawn(move || {
                (0..20).for_each(|n| _ = check(at, &format!("group=tenants/{thread}-{n}")))
            });
            scope
                .spawn(move || (0..20).for_each(|n| _ = check(at, &format!("group={thread}-{n}"))));
        }
        (0..5).for_each(|_| assert_eq!(check(&at, "group=chat").status(), 200));
    });
    assert_eq!(server.run("status --json").json()["leases"], 5);

    let (_lenient, at) = listening(&server, "gateway --default-group chat --max-wait 10s");
    ["", "group=chta"].iter().for_each(|query| assert_eq!(check(&at, query).status(), 200));
    assert_eq!(
        metric(&at, "group_requests_total{group=\"chat\",network=\"default\",outcome=\"allowed\"}"),
        2.0
    );
}

#[test]
fn a_shadow_denies_nothing_and_counts_what_it_would_have() {
    let server = started();
    let (mut gateway, at) = listening(&server, "gateway --shadow --json");
    for query in ["group=none"; 30].into_iter().chain(["group=unknown", "group=chat"]) {
        assert_eq!(check(&at, query).status(), 200);
    }
    eventually(|| {
        Some(metric(&at, "requests_total{outcome=\"would_deny\"}"))
            .filter(|&it| it == 30.0)
            .ok_or("fewer".into())
    });
    assert_eq!(server.run("status --json").json()["leases"], 0);
    assert_eq!(
        gateway.end_by(Signal::TERM).json(),
        serde_json::json!({ "passed": 32, "held_back": 31 })
    );
}

#[test]
fn beyond_loopback_it_needs_a_secret_or_a_certificate() {
    let server = started();
    server.run("gateway --listen 0.0.0.0:0").fails(2, "--auth-file");
    std::fs::write(server.folder.path().join("secrets"), "old\nnew\n").unwrap();
    let (_gateway, at) = listening(&server, "gateway --auth-file secrets");
    let status =
        |path, secret| get(&format!("http://{at}{path}"), &[("authorization", secret)]).status();
    assert_eq!([status("/check?group=chat", "Bearer new"), status("/healthz", "")], [200; 2]);
    assert_eq!([status("/check?group=chat", "Bearer ne"), status("/metrics", "")], [401; 2]);

    let Some(curl) = program("curl") else { return };
    ["server", "client"].iter().for_each(|name| tls::issue(server.folder.path(), name));
    let (_gateway, at) = listening(
        &server,
        "gateway --tls-cert server.pem --tls-key server.key --tls-client-ca client-ca.pem",
    );
    for (identity, expected) in
        [("--cert client.pem --key client.key", "ok"), ("", "client certificate")]
    {
        let arguments = format!(
            "-s --noproxy * --cacert server-ca.pem {identity} https://{at}/check?group=chat"
        );
        let mut command = std::process::Command::new(&curl);
        let output = command
            .args(arguments.split_whitespace())
            .current_dir(&server.folder)
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains(expected), "{output:?}");
    }
}
