//! Groups, priorities and uses as the commands and the metrics show them.

use serde_json::{Value, json};

use crate::harness::{Server, TWO_LINKS, is_near};

/// `tokens` is the one full link. `a` and `a-team` have three quarters and a quarter of it, which is 90 and
/// 30 requests. Within `a`, the cap of `a/small` leaves 80 to `a/large`. Nothing is left for `idle-time`.
pub const TEAMS: &str = "unit = 'requests/s'
links = [{ id = 'calls', capacity = 1000 }, { id = 'tokens', capacity = 1200, unit = 'tokens/s' }]
groups = [
  { id = 'a', weight = 3, open = true, paths = [['calls', 'tokens']], uses = { tokens = 10 } },
  { id = 'a/small', max_rate = 10 },
  { id = 'a-team', paths = [['tokens']], uses = { tokens = 10 } },
  { id = 'idle-time', priority = -1, paths = [['tokens']] },
]
sources = [
  { id = 'large', group = 'a/large' },
  { id = 'small', group = 'a/small' },
  { id = 'one', group = 'a-team' },
  { id = 'two', group = 'a-team' },
  { id = 'sweep', group = 'idle-time' },
]";

fn serving_teams() -> Server {
    let server = Server::start("");
    server.apply(TEAMS, "").ok();
    server.comes_to("status", |status| status["status"] == "optimal");
    server
}

#[track_caller]
fn entry<'a>(list: &'a Value, id: &str) -> &'a Value {
    let found = list.as_array().unwrap().iter().find(|entry| entry["id"] == id);
    found.unwrap_or_else(|| panic!("no {id} in {list}"))
}

/// Any run of spaces counts as one.
#[track_caller]
fn assert_shows(text: &str, parts: &[&str]) {
    let squeezed = text.split_whitespace().collect::<Vec<_>>().join(" ");
    parts.iter().for_each(|part| assert!(squeezed.contains(part), "no {part:?} in\n{text}"));
}

#[test]
fn groups_and_solve_give_each_group_its_rate_and_what_holds_it() {
    let server = serving_teams();
    for command in ["groups", "solve network.toml"] {
        let report = server.run(&format!("{command} --json")).json();
        assert_eq!(report["groups"].as_array().unwrap().len(), 5);
        for (id, rate, sources, rule) in [
            ("a", 90.0, 2, "share"),
            ("a/large", 80.0, 1, "share"),
            ("a/small", 10.0, 1, "cap"),
            ("a-team", 30.0, 2, "share"),
            ("idle-time", 0.0, 1, "priority"),
        ] {
            let group = entry(&report["groups"], id);
            assert!(is_near(&group["rate"], rate), "{command}: {group}");
            assert_eq!((&group["sources"], &group["rule"]), (&json!(sources), &json!(rule)));
        }
        let text = server.run(command).ok();
        let tree = text.lines().skip_while(|line| !line.starts_with("GROUP")).skip(1).take(5);
        let names: Vec<_> = tree.map(|line| line[..9].trim_end()).collect();
        assert_eq!(names, ["a", "  large", "  small", "a-team", "idle-time"]);
        assert_shows(&text, &["75% 2 has its share of tokens", "higher priorities take tokens"]);
    }
    let users = server.run("groups --link tokens --json").json();
    assert!(is_near(&entry(&users["groups"], "a")["load"], 900.0), "{users}");
    assert_shows(&server.run("groups --link calls").ok(), &["small 10 requests/s 11%"]);
    server.run("groups --link tokns").fails(2, "did you mean \"tokens\"");
}

#[test]
fn status_and_solve_show_the_budget_residual_and_each_priority() {
    let server = serving_teams();
    for command in ["status", "solve network.toml"] {
        let report = server.run(&format!("{command} --json")).json();
        assert!(report["budget_residual"].as_f64().unwrap() <= 1e-3, "{report}");
        assert_eq!(report["priorities"][1]["priority"], -1);
        assert_shows(&server.run(command).ok(), &["budget residual", "priority 0: 4 sources, gap"]);
    }
    let watch = server.spawn("watch --json");
    watch.comes_to(|update| update["priorities"][0]["sources"] == 4);
}

#[test]
fn explain_walks_up_through_the_groups_and_names_what_holds_a_source_back() {
    let server = serving_teams();
    let small = server.run("explain small --json").json();
    assert_eq!((&small["rule"], &small["capping_group"]), (&json!("group_cap"), &json!("a/small")));
    assert_eq!([&small["groups"][0]["id"], &small["groups"][1]["id"]], ["a/small", "a"]);
    assert_shows(
        &server.run("explain sweep").ok(),
        &[
            "its priority is -1, and priority 0 takes the last of tokens",
            "1200 tokens/s 0 tokens/s large (a/large, priority 0)",
        ],
    );
}

#[test]
fn sources_and_links_show_groups_uses_and_units() {
    let server = serving_teams();
    let inside = server.run("sources --group a --json").json()["sources"].take();
    assert_eq!(inside.as_array().unwrap().len(), 2, "a-team is not inside a");
    assert_eq!(entry(&inside, "large")["uses"], json!({ "tokens": 10.0 }));
    assert_shows(&server.run("sources").ok(), &["sweep idle-time -1 0 requests/s", "tokens=10"]);
    server.run("sources --group a-taem").fails(2, "did you mean \"a-team\"");
    for command in ["links", "history tokens", "solve network.toml"] {
        assert_shows(&server.run(command).ok(), &["1200 tokens/s"]);
    }
    assert_eq!(server.run("history tokens --json").json()["unit"], "tokens/s");
}

#[test]
fn a_change_to_groups_is_listed_forecast_and_logged() {
    let server = serving_teams();
    let changed = TEAMS
        .replace("weight = 3", "weight = 1")
        .replace("'a/small', max_rate = 10 }", "'a/tiny' }")
        .replace("'tokens/s'", "'words/s'")
        .replace("1200", "2400")
        .replace("id = 'two',", "id = 'two', priority = -2,");
    assert_shows(
        &server.apply(&changed, "--dry-run").ok(),
        &[
            "unit \"tokens/s\" -> \"words/s\"",
            "~ group \"a\": weight 3 -> (default)",
            "- group \"a/small\"",
            "+ group \"a/tiny\"",
            "~ source \"two\": priority (default) -> -2",
            "1 group added, 1 group changed, 1 group removed",
        ],
    );
    let forecast = server.run("what-if network.toml --json").json();
    let team = entry(&forecast["groups"], "a-team");
    assert!(is_near(&team["rate_before"], 30.0) && is_near(&team["rate_after"], 120.0), "{team}");
    assert_shows(
        &server.run("what-if network.toml").ok(),
        &["a-team 30 requests/s 120 requests/s +300.0%", "1200 tokens/s 2400 words/s"],
    );
    server.apply(&changed, "").ok();
    assert_shows(&server.run("changes").ok(), &["group \"a/tiny\" added"]);
}

#[test]
fn what_cannot_take_groups_or_cannot_settle_them_says_so() {
    let server = Server::start("");
    std::fs::write(server.folder.path().join("teams.toml"), TEAMS).unwrap();
    let methods = server.run("compare teams.toml --json --svg curves.svg").json()["methods"].take();
    let (scaled, others) = methods.as_array().unwrap().split_first().unwrap();
    assert_eq!(scaled["status"], "optimal");
    for method in others {
        assert_eq!(method["status"], "unsupported");
        assert!(method["warnings"][0].as_str().unwrap().contains("scaled does"), "{method}");
    }
    server.run("split teams.toml parts").fails(2, "only the method scaled takes groups");
    server.run("solve teams.toml --max-rounds 1").fails(3, "budgets have not settled");
}

#[test]
fn only_listed_groups_have_metrics() {
    let metrics = serving_teams().http("GET", "/metrics", &[]).into_body();
    let value = |name: &str, group: &str| {
        let series = format!("shadowprice_group_{name}{{group=\"{group}\",network=\"default\"}} ");
        let line = metrics.lines().find_map(|line| line.strip_prefix(&series));
        line.map(|value| value.parse::<f64>().unwrap())
    };
    assert!(is_near(&json!(value("rate", "a")), 90.0), "{metrics}");
    assert_eq!([value("sources", "a"), value("overcommitted", "a")], [Some(2.0), Some(0.0)]);
    assert_eq!([value("max_rate", "a/small"), value("max_rate", "a")], [Some(10.0), None]);
    assert_eq!(value("rate", "a/large"), None);
    assert!(metrics.contains("shadowprice_budget_residual{network=\"default\"}"));
}

#[test]
fn a_network_with_no_groups_shows_nothing_of_them() {
    let server = Server::start("");
    server.apply(&format!("{TWO_LINKS}\nsources = [{{ id = 's', paths = [['a']] }}]"), "").ok();
    for command in ["status", "sources", "links", "explain s", "solve network.toml"] {
        let text = server.run(command).ok().to_lowercase();
        assert!(
            ["group", "priorit", "budget", "uses"].iter().all(|it| !text.contains(it)),
            "{text}"
        );
    }
    for command in ["groups --json", "solve network.toml --json"] {
        assert_eq!(server.run(command).json()["groups"], json!([]));
    }
}
