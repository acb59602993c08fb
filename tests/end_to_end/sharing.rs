//! Separate processes sharing links.

use rustix::process::Signal;

use crate::harness::{Server, TWO_LINKS, is_near};

#[test]
fn three_processes_settle_and_take_up_the_room_of_one_that_leaves_or_dies() {
    let server = Server::start("--lease 3s");
    let [mut long, left, mut right] = server.three_clients();
    server.comes_to("links", |listing| {
        (0..2).all(|link| is_near(&listing["links"][link]["price"], 1.5))
    });

    right.end_by(Signal::TERM).ok();
    assert_eq!(server.run("status --json").json()["leases"], 2, "it released its lease");
    long.settles_at(0.5);
    left.settles_at(0.5);

    long.end_by(Signal::KILL);
    left.settles_at(1.0);
}

#[test]
fn a_frozen_client_loses_its_rate_and_comes_back_by_itself() {
    let server = Server::start("--lease 2s");
    let [long, left, _right] = server.three_clients();
    long.signal(Signal::STOP);
    left.settles_at(1.0);
    long.signal(Signal::CONT);
    left.settles_at(2.0 / 3.0);
    long.comes_to(|grant| is_near(&grant["rate"], 1.0 / 3.0));
}

#[test]
fn a_newer_holder_of_an_id_displaces_the_older() {
    let server = Server::start("");
    server.apply(TWO_LINKS, "").ok();
    let mut older = server.spawn("source --json --id job --path a");
    older.settles_at(1.0);
    let newer = server.spawn("source --json --id job --path a --max-rate 0.25");
    older.finish().fails(1, "another client has registered source \"job\"");
    newer.settles_at(0.25);
}

#[test]
fn a_link_cut_to_nothing_blocks_its_sources_until_it_is_restored() {
    let server = Server::start("");
    let [long, _left, right] = server.three_clients();
    server.apply(&TWO_LINKS.replacen('1', "0", 1), "").ok();
    long.comes_to(|grant| grant["blocked"] == true && grant["rate"] == 0.0);
    right.settles_at(1.0);
    server.apply(TWO_LINKS, "").ok();
    long.settles_at(1.0 / 3.0);
}

#[test]
fn an_agent_registers_a_link_hears_its_price_and_leaves_it_stale() {
    let server = Server::start("--lease 2s");
    let mut agent = server.spawn("link-agent --json --id uplink --capacity 8G");
    agent.comes_to(|link| link["capacity"] == 8e9);
    let small = server.spawn("source --json --id small --path uplink");
    let _large = server.spawn("source --json --id large --path uplink --weight 3");
    small.settles_at(2e9);
    agent.comes_to(|link| is_near(&link["price"], 4.0 / 8e9));

    agent.end_by(Signal::KILL);
    let listing = server.comes_to("links", |listing| listing["links"][0]["stale"] == true);
    assert_eq!(listing["links"][0]["capacity"], 8e9);
}

#[test]
fn an_agent_that_exits_cleanly_is_no_longer_live() {
    let mut server = Server::start("--lease 1h");
    let uplink = |server: &Server| server.run("links --json").json()["links"][0].clone();
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        // A signal that the tests ignore, as under `nohup`, would stay ignored in the agent.
        let mut launcher = std::process::Command::new("env");
        launcher.args(["--default-signal", env!("CARGO_BIN_EXE_shadowprice")]);
        let arguments =
            format!("link-agent --json --id uplink --capacity 8G --server {}", server.address);
        let mut agent = crate::harness::Process::start(&mut crate::harness::with_arguments(
            launcher, &arguments,
        ));
        agent.comes_to(|link| link["stale"] == false);
        assert_eq!(agent.end_by(signal).errors, "");
        assert_eq!(agent.finish().code, Some(0));
        assert_eq!(uplink(&server)["stale"], true, "{signal:?}");
    }
    server.process.end_by(Signal::KILL);
    server.restart();
    server.apply("unit = 'B/s'\nlinks = [{ id = 'uplink', capacity = 5 }]", "").ok();
    assert_eq!(uplink(&server)["capacity"], 5.0);
}

#[test]
fn an_agent_exits_cleanly_although_its_server_hangs() {
    let server = Server::start("");
    let mut agent = server.spawn("link-agent --json --id uplink --capacity 8G");
    agent.comes_to(|link| link["stale"] == false);
    server.process.signal(Signal::STOP);
    agent.end_by(Signal::TERM).ok();
}

#[test]
fn a_standing_source_is_held_on_the_terms_of_the_file() {
    let server = Server::start("");
    server.apply(include_str!("../../examples/abilene.toml"), "--network wan").ok();
    server.spawn("source --json --network wan --id video").settles_at(2e9);
    server.run("source --network wan --id vidoe").fails(2, "did you mean \"video\"");
    server.run("source --id video").fails(2, "no standing source");
}
