//! Schedules and overrides, on real processes and the real clock.

use std::time::Duration;

use jiff::Timestamp;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    fleet::Fleet,
    harness::{Process, Server, is_near, shadowprice},
};

const OFFICE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/office-hours.toml");
pub const TEAMS: &str = "links = [{ id = 'up', capacity = '12M' }]
    groups = [{ id = 'web', weight = 2, paths = [['up']] }, { id = 'backups', paths = [['up']] }]";

fn rate_of(list: &Value, id: &str) -> Value {
    list.as_array().unwrap().iter().find(|it| it["id"] == id).unwrap()["rate"].clone()
}

#[test]
fn solve_and_what_if_follow_the_schedules_to_a_time() {
    let server = Server::start("");
    let unscheduled = "links = [{ id = 'uplink', capacity = 1 }]";
    server.apply(unscheduled, "").ok();
    for (time, rate) in [
        ("2027-01-04T09:00", 100e6),
        ("2027-01-04T07:30Z", 100e6),
        ("2027-01-04T07:30", 500e6),
        ("2027-01-04T00:30", 200e6),
        ("2027-07-03T09:00", 500e6),
        ("03:00", 900e6),
    ] {
        let solved =
            Process::start(&mut shadowprice(&format!("solve {OFFICE} --json --at {time}")));
        assert!(is_near(&rate_of(&{ solved }.finish().json()["sources"], "dump"), rate), "{time}");
        let forecast = server.run(&format!("what-if {OFFICE} --json --at {time}")).json();
        let dump = forecast["gainers"].as_array().unwrap().iter().find(|it| it["id"] == "dump");
        assert!(is_near(&dump.unwrap()["rate_after"], rate), "{time}: {forecast}");
    }
    server.run(&format!("what-if {OFFICE} --at soon")).fails(2, "expected a time such as");
}

#[test]
fn a_schedule_is_stored_exported_and_shown_with_its_next_change() {
    let mut server = Server::start("");
    server.run(&format!("apply {OFFICE}")).ok();
    let agent = server.spawn("link-agent --json --id uplink --capacity 1G");
    agent.comes_to(|link| link["has_agent"] == true);
    server.process.end_by(Signal::KILL);
    server.restart();
    let exported = server.run("export").ok();
    assert!(exported.contains("days = \"mon-fri\"") && exported.contains("\"400M\""), "{exported}");
    assert!(server.apply(&exported, "").ok().contains("no changes"));
    let next = &server.run("links --json").json()["links"][0]["next_change"];
    assert!([400e6, 1e9].iter().any(|&capacity| next["capacity"] == capacity), "{next}");
    for list in ["links", "groups"] {
        let table = server.run(list).ok();
        assert!(table.contains("NEXT CHANGE") && table.contains(":00 CE"), "{table}");
    }
}

#[test]
fn a_bad_schedule_is_refused_with_its_place() {
    let server = Server::start("");
    for (zone, span, cause) in [
        ("", "capacity = 1", "schedule[0].time_zone"),
        ("time_zone = 'Berlin'", "capacity = 1", "did you mean \"Europe/Berlin\""),
        ("time_zone = 'UTC'", "days = 'mon-fry', capacity = 1", "\"fry\" is not a day"),
        ("time_zone = 'UTC'", "days = [], capacity = 1", "is not a day"),
        ("time_zone = 'UTC'", "from = '25:00', capacity = 1", "schedule[0].from"),
        ("time_zone = 'UTC'", "from = 8, capacity = 1", "expected a time of day"),
        ("time_zone = 'UTC'", "form = '08:00', capacity = 1", "did you mean \"from\""),
        ("time_zone = 'UTC'", "from = 08:00:00", "schedule[0].capacity"),
        ("time_zone = 'UTC'", "max_rate = 1", "is for a group"),
        ("time_zone = 'UTC'", "capacity = -1", "schedule[0].capacity"),
    ] {
        let file =
            format!("{zone}\nlinks = [{{ id = 'a', capacity = 2, schedule = [{{ {span} }}] }}]");
        server.apply(&file, "").fails(2, cause);
    }
}

#[test]
fn a_running_client_follows_a_schedule_with_no_other_event() {
    let server = Server::start("--lease 1s");
    server.apply("links = [{ id = 'a', capacity = 8 }]", "").ok();
    let client = server.spawn("source --json --id job --path a");
    client.settles_at(8.0);
    let [from, to] =
        [5, 8].map(|later| (Timestamp::now() + Duration::from_secs(later)).strftime("%T"));
    let span = format!("{{ from = '{from}', to = '{to}', time_zone = 'UTC', capacity = 2 }}");
    server.apply(&format!("links = [{{ id = 'a', capacity = 8, schedule = [{span}] }}]"), "").ok();
    client.settles_at(2.0);
    client.settles_at(8.0);
}

#[test]
fn an_override_shows_everywhere_outlasts_apply_and_a_crash_and_is_not_exported() {
    let mut server = Server::start("");
    server.apply(TEAMS, "").ok();
    let before = server.run("export").ok();
    let [web, dump] =
        ["web", "backups"].map(|it| server.spawn(&format!("source --json --id {it} --group {it}")));
    server.run("override link up --capacity 3M --for 2h --reason <b>fibre").ok();
    web.settles_at(2e6);
    server.run("override group backups --max-rate 0 --for 30m").ok();
    server.apply(&TEAMS.replace("12M", "24M"), "").ok();
    server.process.end_by(Signal::KILL);
    server.restart();
    server.apply(TEAMS, "").ok();
    web.settles_at(3e6);

    let listed = server.run("override list --json").json();
    let [link, group] = [0, 1].map(|nth| &listed["overrides"][nth]);
    assert_eq!(
        [&link["capacity"], &link["reason"], &group["max_rate"]],
        [&json!(3e6), &json!("<b>fibre"), &json!(0.0)]
    );
    for command in ["status", "explain web", "changes", "override list"] {
        let shown = server.run(command).ok();
        assert!(shown.contains("capacity 3 Mbit/s") && shown.contains("<b>fibre"), "{shown}");
    }
    assert_eq!(server.run("explain backups --json").json()["overrides"][1]["id"], "backups");
    assert_eq!(server.run("links --json").json()["links"][0]["next_change"]["capacity"], 12e6);
    let metrics = server.http("GET", "/metrics", &[]).into_body();
    for line in
        ["overrides{network=\"default\"} 2", "link_overridden{link=\"up\",network=\"default\"} 1"]
    {
        assert!(metrics.contains(line), "{metrics}");
    }
    assert_eq!(
        [server.run("export").ok(), server.run("export --at 2").ok()],
        [before.clone(), before]
    );

    server.run("override clear link up").ok();
    web.settles_at(12e6);
    server.run("override group backups --weight 4 --for 2s").ok();
    server.comes_to("status", |status| status["overrides"] == 0);
    dump.settles_at(4e6);
}

#[test]
fn a_bad_override_says_why_and_changes_nothing() {
    let server = Server::start("");
    server.apply(TEAMS, "").ok();
    for (command, cause) in [
        ("link upp --capacity 1 --for 1h", "did you mean \"up\""),
        ("link up --capacity -5M --for 1h", "capacity"),
        ("link up --capacity 1", "--for"),
        ("link up --capacity 1 --for 2y", "within 366 days"),
        ("link up --capacity 1 --until 2020-01-01", "must end in the future"),
        ("group web --for 1h", "--max-rate"),
        ("group web --weight 0 --for 1h", "`max_rate = 0` blocks a group"),
        ("group web --priority 9 --for 1h", "between -8 and 8"),
        ("group web/x --weight 2 --for 1h", "not open"),
        ("clear link up", "link \"up\" has no override"),
    ] {
        server.run(&format!("override {command}")).fails(2, cause);
    }
    assert_eq!(server.run("status --json").json()["version"], 1);
}

#[test]
fn an_override_outlasts_a_failover_and_ends_while_the_database_is_away() {
    let Some(mut fleet) = Fleet::start() else { return };
    fleet.servers[0].apply(TEAMS, "").ok();
    fleet.servers[0].run("override link up --capacity 3M --for 1h").ok();
    let owner = fleet.owner_of("default");
    fleet.servers[owner].process.end_by(Signal::KILL);
    let successor = &fleet.servers[1 - owner];
    let client = successor.spawn("source --json --id web --group web");
    client.settles_at(3e6);
    successor.run("override link up --capacity 1M --for 2s").ok();
    fleet.postgres.crash();
    client.settles_at(12e6);
}
