//! Groups, priorities and uses, as the clients of a server meet them.

mod pacing;
mod tokens;

use rustix::process::Signal;
use serde_json::{Value, json};
use shadowprice::client::{Client, ErrorKind, Source};

use crate::{
    harness::{Process, Server, eventually, is_near},
    pb::{self, operator_service_client::OperatorServiceClient},
    postgres::Postgres,
    sdk::comes_to,
};

/// 100 calls and 90,000 tokens a second.
const QUOTA: &str = "
    unit = 'requests/s'
    links = [
      { id = 'calls', capacity = '6000/min' },
      { id = 'tokens', capacity = '5.4M/min', unit = 'tokens/s' },
    ]";

/// One link of 120, for which `red` has twice the weight of `blue`.
const TEAMS: &str = "
    links = [{ id = 'a', capacity = 120 }, { id = 'b', capacity = 1000 }]
    groups = [
      { id = 'red', weight = 2, paths = [['a']] },
      { id = 'blue', paths = [['a']] },
    ]";

fn serving(flags: &str, file: &str) -> Server {
    let server = Server::start(flags);
    server.apply(file, "").ok();
    server
}

fn source(server: &Server, flags: &str) -> Process {
    server.spawn(&format!("source --json --id {flags}"))
}

fn comes_to_say(text: impl Fn() -> String, wanted: &str) {
    eventually(|| if text().contains(wanted) { Ok(()) } else { Err(text()) });
}

/// Both links are full: x + y = 100, and 200 x + 4000 y = 90,000.
#[tokio::test(flavor = "multi_thread")]
async fn two_sources_share_calls_and_tokens_by_their_uses() {
    let server = serving("", QUOTA);
    let small = source(&server, "small --path calls,tokens --uses tokens=200");
    let large = source(&server, "large --path calls,tokens --uses tokens=4k");
    server.comes_to("status", |status| status["leases"] == 2 && status["status"] == "optimal");
    small.settles_at(81.58);
    let grant = large.comes_to(|grant| is_near(&grant["rate"], 18.42));
    assert_eq!(grant["path_uses"], json!([{ "tokens": 4000.0 }]));

    // A source with the utility ln x pays 1/x for each unit of rate.
    let request = pb::QuotePathRequest {
        links: vec!["calls".into(), "tokens".into()],
        uses: [("tokens".into(), 4000.0)].into(),
        ..Default::default()
    };
    let quote = OperatorServiceClient::new(server.channel().await).quote_path(request).await;
    let quote = quote.unwrap().into_inner();
    assert!(is_near(&quote.price.into(), 1.0 / 18.42), "{quote:?}");
    assert_eq!(quote.reservable_rate, 22.5);
}

#[test]
fn more_leases_and_higher_weights_gain_a_group_nothing() {
    let server = serving("", TEAMS);
    let (red, blue) = (source(&server, "red --group red"), source(&server, "blue --group blue"));
    red.settles_at(80.0);
    blue.settles_at(40.0);
    let more: Vec<_> =
        (0..9).map(|n| source(&server, &format!("more-{n} --group blue --weight 11"))).collect();
    blue.settles_at(0.4);
    more.iter().for_each(|source| source.settles_at(4.4));
    red.settles_at(80.0);
}

#[test]
fn live_sources_follow_their_group_and_keep_it_from_being_removed() {
    let server = serving("", TEAMS);
    let (red, blue) = (source(&server, "red --group red"), source(&server, "blue --group blue"));
    let change = |terms: &str| {
        server.apply(&TEAMS.replace("weight = 2, paths = [['a']]", terms), "").ok();
    };
    red.settles_at(80.0);
    change("weight = 5, paths = [['a']]");
    red.settles_at(100.0);
    change("max_rate = 30, paths = [['a']]");
    red.settles_at(30.0);
    blue.settles_at(90.0);
    change("paths = [['b']], uses = { b = 4 }");
    red.comes_to(|grant| is_near(&grant["rate"], 250.0) && grant["paths"] == json!([["b"]]));
    blue.settles_at(120.0);
    change("paths = [['b']], uses = { b = 4 }, priority = 3");
    red.comes_to(|grant| grant["priority"] == 3);

    let without_red = TEAMS.replace("'red'", "'green'");
    server.apply(&without_red, "").fails(2, "group \"red\" cannot be removed");
    for mut client in [red, blue] {
        let grants = client.events().into_iter();
        let stopped = |grant: &Value| grant["expired"] == true || grant["blocked"] == true;
        assert_eq!(grants.filter(stopped).count(), 0);
        client.end_by(Signal::TERM).ok();
    }
    server.apply(&without_red, "").ok();
}

#[test]
fn a_lower_priority_has_only_what_is_left_and_is_told_so() {
    let server = serving("", TEAMS);
    let low = server.spawn("source --id low --group red --priority -1");
    comes_to_say(|| low.output(), "rate 120 ");
    let _capped = source(&server, "capped --group blue --max-rate 50");
    comes_to_say(|| low.output(), "rate 70 ");
    let _greedy = source(&server, "greedy --path a");
    comes_to_say(|| low.output(), "priorities above -1 take it all");
}

fn outlasts_a_crash(flags: &str) {
    let groups = "groups = [
        { id = 'chat', weight = 2, open = true, paths = [['calls', 'tokens']], uses = { tokens = 3000 } },
        { id = 'chat/eval', max_rate = 5, priority = 1 },
    ]";
    let mut server = serving(&format!("--lease 1m {flags}"), &format!("{QUOTA}\n{groups}"));
    let eval = source(&server, "eval --group chat/eval");
    let guest = source(&server, "guest --group chat/guest --uses tokens=1500 --uses calls=1");
    eval.settles_at(5.0);
    guest.settles_at(50.0);
    let file = server.run("export").ok();

    server.process.end_by(Signal::KILL);
    let before = [&eval, &guest].map(|client| client.events().len());
    server.restart();
    server.comes_to("status", |status| status["leases"] == 2 && status["absent_leases"] == 0);
    assert_eq!(server.run("export").ok(), file);
    for ((client, before), (group, priority, rate)) in
        [eval, guest].iter().zip(before).zip([("chat/eval", 1, 5.0), ("chat/guest", 0, 50.0)])
    {
        client.comes_to(|grant| {
            let is_placed = grant["group"] == group && grant["priority"] == priority;
            client.events().len() > before && is_placed && is_near(&grant["rate"], rate)
        });
    }
}

#[test]
fn groups_and_their_leases_outlast_a_crash_on_sqlite() {
    outlasts_a_crash("");
}

#[test]
fn groups_and_their_leases_outlast_a_crash_on_postgres() {
    Postgres::start().into_iter().for_each(|postgres| outlasts_a_crash(&postgres.flag()));
}

#[test]
fn a_link_agent_counts_in_its_links_unit() {
    let server = serving("", QUOTA);
    let known = server.spawn("link-agent --id tokens --capacity 600ktokens/min");
    comes_to_say(|| known.output(), "of 10000 tokens/s");
    let new = server.spawn("link-agent --id images --capacity 120/min --unit images/s");
    comes_to_say(|| new.output(), "of 2 images/s");
    assert!(server.run("export").ok().contains("images/s"));
    server.run("link-agent --id calls --capacity 1 --unit tokens/s").fails(2, "is counted in");
    server.run("link-agent --id new --capacity 1 --unit pages/min").fails(2, "same period");
}

#[test]
fn bad_flags_name_their_cause_and_leave_no_lease() {
    let groups = "
        { id = 'both', paths = [['a'], ['b']] }, { id = 'bare' }, { id = 'small', max_rate = 5, paths = [['a']] },";
    let server = serving("", &TEAMS.replace("groups = [", &format!("groups = [{groups}")));
    for (flags, cause) in [
        ("--group bleu", "\"blue\""),
        ("--group red/new", "is not open"),
        ("--group a/b/c/d/e/f/g/h/i", "nested 9 deep"),
        ("--group bare", "group \"bare\" has no paths"),
        ("--group red --priority -9", "between -8 and 8"),
        ("--group red --uses b=2", "not on any of its paths"),
        ("--group red --uses a=0", "must be above 0"),
        ("--group red --uses a=lots", "--uses"),
        ("--group red --uses a", "as in tokens=400"),
        ("--group red --uses a=1 --uses a=2", "named twice"),
        ("--group red --private", "not allowed in group"),
        ("--group small --min-rate 6", "its max_rate is 5"),
        ("--priority 1", "required"),
    ] {
        server.run(&format!("source --id job {flags}")).fails(2, cause);
    }
    server.run("pipe --group both").ok();
    server.run("pipe --group both --path b").ok();
    server.run("pipe --group red --priority -2 --uses a=2").ok();
    assert_eq!(server.run("status --json").json()["leases"], 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rust_client_needs_only_a_group_and_names_the_field_at_fault() {
    let server = serving("", TEAMS);
    let client = Client::connect(&server.address).await.unwrap();
    let job = || Source::new("job").group("red");
    for (source, field) in [
        (job().group("reed"), "source.group"),
        (job().priority(9), "source.priority"),
        (job().uses("a", f64::NAN), "source.uses.a"),
        (job().uses("b", 2.0), "source.uses.b"),
        (Source::standing("job").group("red"), "source"),
    ] {
        let error = client.register(source).await.unwrap_err();
        assert_eq!((error.kind(), error.field()), (ErrorKind::Invalid, Some(field)), "{error}");
    }
    let mut lease = client.register(job().priority(-3).uses("a", 4.0)).await.unwrap();
    let grant = comes_to(&mut lease, |grant| is_near(&grant.rate.into(), 30.0)).await;
    assert_eq!((grant.group.as_deref(), grant.priority), (Some("red"), -3));
    assert_eq!(grant.paths[0].uses, [("a".into(), 4.0)].into());
}
