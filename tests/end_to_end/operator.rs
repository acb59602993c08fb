//! What operators ask: why, what if, what changed, and how it is going.

use std::{
    thread,
    time::{Duration, SystemTime},
};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    harness::{Server, TWO_LINKS, eventually, is_near},
    pb::{self, watch_service_client::WatchServiceClient},
    postgres::Postgres,
};

const SHARED: &str = "
    links = [{ id = 'a', capacity = 12 }, { id = 'wide', capacity = 100 }, { id = 'off', capacity = 0 }]
    sources = [
      { id = 'light', paths = [['a', 'wide']] },
      { id = 'heavy', paths = [['a']], utility.weight = 3 },
      { id = 'floor', paths = [['a']], min_rate = 3, utility.weight = 0.01 },
      { id = 'cap', paths = [['a']], max_rate = 1 },
      { id = 'full', paths = [['wide']], utility = { kind = 'quadratic', linear = 4, quadratic = 1 } },
      { id = 'cut', paths = [['off']] },
    ]";

/// The floor and the cap take 4 of link a, and the rest is split 1:3 at the price 1/2.
#[test]
fn explain_names_the_rule_the_bottleneck_and_what_would_help() {
    let server = Server::start("--lease 1h");
    server.apply(SHARED, "").ok();
    server.comes_to("status", |status| status["status"] == "optimal");
    let explain = |id: &str| server.run(&format!("explain {id} --json")).json();
    for (id, rule) in [
        ("light", "price"),
        ("floor", "floor"),
        ("cap", "cap"),
        ("full", "satisfied"),
        ("cut", "link_down"),
    ] {
        assert_eq!(explain(id)["rule"], rule, "{id}");
    }
    let light = explain("light");
    let [bottleneck] = &light["bottlenecks"].as_array().unwrap()[..] else { panic!("{light}") };
    assert!(
        bottleneck["id"] == "a"
            && is_near(&bottleneck["price"], 0.5)
            && is_near(&bottleneck["own_rate"], 2.0),
        "{light}"
    );
    assert_eq!(
        (&bottleneck["rival_count"], &bottleneck["rivals"][0]["id"]),
        (&json!(3), &json!("heavy"))
    );
    assert!(is_near(&light["rate_at_double_weight"], 8.0 * 2.0 / 5.0), "{light}");
    assert!(is_near(&light["rate_with_more_capacity"], 9.2 / 4.0), "{light}");
    assert!(server.run("explain cut").ok().contains("a link that is down"));
    server.run("explain ligth").fails(2, "did you mean \"light\"");

    let hog = server.spawn("source --json --id hog --path wide");
    hog.comes_to(|grant| grant["rate"].as_f64() > Some(90.0));
    hog.signal(Signal::STOP);
    let _late = server.spawn("source --id late --path wide");
    server.comes_to("status", |status| status["leases"] == 2);
    assert_eq!(explain("late")["rule"], "raise_waiting");
}

#[test]
fn what_if_shows_who_gains_and_loses_and_touches_nothing() {
    let server = Server::start("");
    let [long, ..] = server.three_clients();
    let (before, seen) = (server.run("export").ok(), long.events().len());
    let changed = "links = [{ id = 'a', capacity = 1 }, { id = 'b', capacity = 100 }]
        sources = [{ id = 'new', paths = [['a']], utility.weight = 2 }]";
    assert_eq!(
        server.apply(changed, "--dry-run").ok().lines().take(2).collect::<Vec<_>>(),
        [
            "~ link \"b\": capacity 1 -> 100",
            "+ source \"new\": paths [[\"a\"]], utility {\"kind\":\"log\",\"weight\":2.0}"
        ]
    );

    // Link b is now so cheap that a is split nearly 1:1:2.
    let forecast = server.run("what-if network.toml --json").json();
    for (side, nth, id, before, after) in [
        ("gainers", 0, "right", Some(2.0 / 3.0), 99.75),
        ("gainers", 1, "new", None, 0.5),
        ("losers", 0, "left", Some(2.0 / 3.0), 0.25),
        ("losers", 1, "long", Some(1.0 / 3.0), 0.25),
    ] {
        let shift = &forecast[side][nth];
        let was = before
            .map_or(shift["rate_before"].is_null(), |rate| is_near(&shift["rate_before"], rate));
        assert!(shift["id"] == id && was && is_near(&shift["rate_after"], after), "{forecast}");
    }
    assert!(
        server.run("what-if network.toml --network other").ok().contains("1 source would gain")
    );
    assert_eq!(server.run("networks").ok(), "default");
    assert_eq!(server.run("export").ok(), before);
    assert!(long.events()[seen..].iter().all(|grant| is_near(&grant["rate"], 1.0 / 3.0)));
}

fn the_past_is_kept(database: &str) {
    let mut server = Server::start(database);
    let mut exports = vec![server.run("export").ok()];
    for file in [SHARED, include_str!("../../examples/abilene.toml"), &SHARED.replace("12", "20")] {
        server.apply(file, "").ok();
        server.apply(file, "").ok();
        exports.push(server.run("export").ok());
    }
    server.run("set-method --tolerance 1e-5").ok();
    let stored_before = |history: &Value, end: SystemTime| {
        let (_present, stored) = history["samples"].as_array().unwrap().split_last().unwrap();
        stored.iter().any(|sample| {
            let time = humantime::parse_rfc3339(sample["time"].as_str().unwrap()).unwrap();
            time < end && is_near(&sample["price"], 4.0 / 16.0)
        })
    };
    server.comes_to("history a", |history| stored_before(history, SystemTime::now()));
    server.process.end_by(Signal::KILL);
    let killed = SystemTime::now();
    // A sample replaces any other of the same two seconds.
    thread::sleep(Duration::from_secs(2));
    server.restart();

    server.comes_to("history a", |history| stored_before(history, killed));
    assert!(server.run("history a --csv").ok().starts_with("time,price,load,capacity\n20"));
    server.run("history nowhere").fails(2, "there is no link");
    for (version, expected) in exports.iter().enumerate() {
        assert_eq!(
            &server.run(&format!("export --at {version}")).ok(),
            expected,
            "version {version}"
        );
    }
    server.run("export --at 5").fails(2, "the latest is 4");
    let changes = server.run("changes --json").json();
    let [newest, .., oldest] = &changes["changes"].as_array().unwrap()[..] else {
        panic!("{changes}")
    };
    assert_eq!(
        (&newest["summary"], &oldest["summary"]),
        (&json!("settings changed"), &json!("3 links added, 6 sources added"))
    );
    assert!(oldest["author"].as_str().unwrap().ends_with("at 127.0.0.1"), "{changes}");
}

#[test]
fn the_past_is_kept_on_sqlite() {
    the_past_is_kept("");
}

#[test]
fn the_past_is_kept_on_postgres() {
    Postgres::start().inspect(|postgres| the_past_is_kept(&postgres.flag()));
}

#[test]
fn metrics_keep_ids_as_text_and_do_not_grow_with_the_sources() {
    let server = Server::start("--log-format json");
    let scrape = |sources: usize| {
        let sources: Vec<_> = (0..sources)
            .map(|n| json!({ "id": format!("s{n}"), "paths": [["a\"} 1\\"]] }))
            .collect();
        server
            .apply(
                &json!({ "links": [{ "id": "a\"} 1\\", "capacity": 2 }], "sources": sources })
                    .to_string(),
                "",
            )
            .ok();
        server.comes_to("status", |status| status["status"] == "optimal");
        server.http("GET", "/metrics", &[]);
        server.http("GET", "/metrics", &[]).into_body()
    };
    let (few, many) = (scrape(1), scrape(500));
    assert_eq!(few.lines().count(), many.lines().count());
    let value = |name| {
        many.lines().find_map(|line| line.strip_prefix(name)?.parse::<Value>().ok()).expect(&many)
    };
    assert!(is_near(
        &value(r#"shadowprice_link_price{link="a\"} 1\\",network="default"} "#),
        250.0
    ));
    assert_eq!(
        [value("shadowprice_sources{network=\"default\"} "), value("shadowprice_store_up ")],
        [500, 1]
    );
    assert!(
        server
            .process
            .log()
            .lines()
            .all(|line| line.parse::<Value>().is_ok_and(|entry| entry["message"].is_string()))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_subscriber_that_stops_reading_gets_no_backlog_and_delays_nobody() {
    const CHANGES: usize = 25;
    let server = Server::start("");
    let endpoint =
        tonic::transport::Channel::from_shared(format!("http://{}", server.address)).unwrap();
    let mut service = WatchServiceClient::new(
        endpoint.initial_stream_window_size(1 << 16).connect().await.unwrap(),
    );
    let mut stalled =
        service.watch_prices(pb::WatchPricesRequest::default()).await.unwrap().into_inner();
    let reader = server.spawn("watch --json");
    for capacity in 1..=CHANGES {
        let links: Vec<_> =
            (0..1000).map(|n| json!({ "id": format!("{n:0200}"), "capacity": capacity })).collect();
        server.apply(&json!({ "links": links }).to_string(), "").ok();
        eventually(|| {
            reader
                .output()
                .contains(&format!("\"capacity\":{capacity}.0"))
                .then_some(())
                .ok_or_else(|| reader.log())
        });
    }
    let mut backlog = 0;
    while stalled
        .message()
        .await
        .unwrap()
        .unwrap()
        .links
        .first()
        .and_then(|state| Some(state.link.as_ref()?.capacity))
        != Some(CHANGES as f64)
    {
        backlog += 1;
    }
    assert!(backlog < CHANGES / 2, "{backlog} updates were kept for it");
}

#[test]
fn an_imported_table_solves_and_completions_name_the_commands() {
    let server = Server::start("");
    let write =
        |name: &str, text: &str| std::fs::write(server.folder.path().join(name), text).unwrap();
    write("links.csv", "From;To;Capacity (Gbps)\na;b;1,5\nb;c;\n");
    write("demands.csv", "from,to,weight\nc,a,1\nb,a,2\n");
    server.run("import links.csv").fails(2, "links.csv: line 3: this link has no capacity");
    write(
        "network.toml",
        &server
            .run("import links.csv --both-ways --default-capacity 10G --demands demands.csv")
            .ok(),
    );
    assert!(is_near(&server.run("solve network.toml --json").json()["sources"][1]["rate"], 1e9));
    server.apply(TWO_LINKS, "--network spare").ok();
    server.run("delete-network spare").ok();
    assert_eq!(
        server.run("networks --json").json(),
        json!({ "networks": [{ "network": "default" }] })
    );
    assert!(server.run("completions bash").ok().contains("what-if"));
}
