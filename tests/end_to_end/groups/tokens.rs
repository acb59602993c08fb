//! What a token for a group can and cannot do.

use rustix::process::Signal;
use serde_json::json;

use super::{TEAMS, comes_to_say, source};
use crate::harness::{Server, is_near};

/// Returns the server, and the flag for an admin's token.
fn guarded(file: &str) -> (Server, String) {
    let server = Server::start("--auth");
    let admin = format!("--token {}", server.token("admin --role admin"));
    server.apply(file, &admin).ok();
    (server, admin)
}

fn tenant(server: &Server, terms: &str) -> String {
    format!("--token {}", server.token(&format!("{terms} --role source")))
}

#[test]
fn its_sources_are_in_its_group_and_on_its_paths_whatever_they_ask() {
    let (server, admin) = guarded(TEAMS);
    let token = tenant(&server, "blue --group blue");
    let red = source(&server, &format!("red --group red {admin}"));
    let asks = ["--group red", "--path b", "--group blue --uses a=0.001", "--path a"];
    let blues: Vec<_> = (asks.iter().enumerate())
        .map(|(n, flags)| source(&server, &format!("blue-{n} {flags} --weight 1000 {token}")))
        .collect();
    for blue in &blues {
        let grant = blue.comes_to(|grant| is_near(&grant["rate"], 10.0));
        assert_eq!((&grant["group"], &grant["paths"]), (&json!("blue"), &json!([["a"]])));
    }
    red.settles_at(80.0);
    comes_to_say(|| blues[0].log(), "the token puts this source in group \"blue\"");
    comes_to_say(|| blues[1].log(), "on the group's path a");
    assert_eq!(blues[2].log(), "");
    let pipe = server.run(&format!("pipe --group red {token}"));
    assert!(pipe.code == Some(0) && pipe.errors.contains("in group \"blue\""), "{pipe:?}");
}

#[test]
fn a_higher_priority_and_a_floor_are_rights_of_their_own() {
    let (server, admin) = guarded(&TEAMS.replace("'blue',", "'blue', priority = -2,"));
    let plain = tenant(&server, "plain --group blue");
    let favoured = tenant(&server, "favoured --group blue --max-priority 1 --max-floor 10");
    let anywhere = tenant(&server, "anywhere");
    for (flags, token, refusal) in [
        ("--priority -1", &plain, Some("a priority of at most -2")),
        ("--priority -3", &plain, None),
        ("--min-rate 1", &plain, Some("a min_rate of at most 0")),
        ("--priority 1 --min-rate 10", &favoured, None),
        ("--priority 2", &favoured, Some("a priority of at most 1")),
        ("--min-rate 11", &favoured, Some("a min_rate of at most 10")),
        ("--priority 0", &anywhere, Some("a priority of at most -2")),
        ("--priority 8", &admin, None),
    ] {
        let finished = server.run(&format!("pipe --group blue {flags} {token}"));
        match refusal {
            Some(cause) => finished.fails(1, cause),
            None => drop(finished.ok()),
        }
    }
}

#[test]
fn its_leases_and_the_subgroups_of_an_open_group_are_bounded() {
    let (server, admin) =
        guarded(&TEAMS.replace("'blue',", "'blue', open = true, max_subgroups = 2,"));
    let token = tenant(&server, "blue --group blue --max-leases 3");
    let join = |id: &str, group: &str| {
        let client = source(&server, &format!("{id} --group blue/{group} {token}"));
        client.comes_to(|grant| grant["group"] == format!("blue/{group}"));
        client
    };
    let (x, mut y) = (join("x", "x"), join("y", "y"));
    let newcomer = format!("pipe --group blue/z {token}");
    server.run(&newcomer).fails(1, "has all the 2 subgroups");
    let _second_x = join("second-x", "x");
    server.run(&format!("pipe --group blue/x {token}")).fails(1, "has all the 3 leases");
    x.settles_at(30.0);
    y.settles_at(60.0);

    y.end_by(Signal::TERM).ok();
    server.comes_to(&format!("status {admin}"), |status| status["leases"] == 2);
    server.run(&newcomer).ok();
}
