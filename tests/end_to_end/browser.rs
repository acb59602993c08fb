//! The dashboard in a browser.

use rustix::process::Signal;
use serde_json::json;

use crate::{
    calendar,
    chromium::{Browser, ENTER},
    fleet::Fleet,
    group_commands::TEAMS,
    harness::Server,
    proxies::STOCK_NGINX,
    proxy::Proxy,
};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

#[test]
fn the_dashboard_follows_prices_across_a_restart_and_shows_ids_as_text() {
    let Some(browser) = Browser::start() else { return };
    let mut server = Server::start("--lease 1m");
    browser.open(&server, "");
    browser.comes_to_show("#empty", "no links yet");

    let links = json!([{ "id": "a", "capacity": 4, "from": MARKUP, "to": "b" }, { "id": MARKUP, "capacity": 1 }]);
    server
        .apply(
            &json!({ "links": links, "sources": [{ "id": MARKUP, "paths": [["a"]] }] }).to_string(),
            "",
        )
        .ok();
    browser.comes_to_show("#links tbody", "100%\t4 bit/s\t0.25");
    let _second = server.spawn("source --id second --path a --weight 2");
    browser.comes_to_show("#links tbody", "100%\t1.333 bit/s\t0.75");
    for place in ["#links", "#sources", "#tiles", "#prices"] {
        browser.comes_to_show(place, MARKUP);
    }
    assert_eq!(browser.run("return /group|priority|budget/i.test(document.body.innerText)"), false);
    browser.run("document.querySelector('#sources input').value = 'SEC'");
    browser.comes_to_show("#sources .count", "1 source");
    browser.run("document.querySelector('#sources button').click()");
    browser.comes_to_show("dialog", "With twice the weight it would get about 3.2 bit/s");
    browser.comes_to_show("dialog table", MARKUP);
    browser.run("document.querySelector('dialog [data-kind=link]').click()");
    browser.comes_to_show("dialog", "100% of 4 bit/s is in use");
    assert_eq!(
        browser.run("document.querySelector('dialog').close(); return document.images.length"),
        1,
        "only the logo"
    );

    server.process.end_by(Signal::KILL);
    browser.comes_to_show("#state", "Reconnecting");
    server.restart();
    let _third = server.spawn("source --id third --path a --weight 3");
    browser.comes_to_show("#links tbody", "100%\t0.6667 bit/s\t1.5");
    browser.open(&server, "#network=nowhere");
    browser.comes_to_show("#state", "there is no network \"nowhere\"");
    browser.assert_no_script_failed();
}

#[test]
fn the_dashboard_shows_the_tree_of_groups_and_who_has_a_link() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start("");
    server.apply(&TEAMS.replace("a-team", MARKUP), "").ok();
    browser.open(&server, "");
    browser.comes_to_show("#groups tbody", "3\t90 requests/s\t75%\t2\thas its share of tokens");
    browser.comes_to_show("#groups tbody", "priority -1, higher priorities take tokens");
    browser.comes_to_show("#links tbody", "1200 tokens/s");
    browser.comes_to_show("#sources tbody", "in a/large, uses tokens=10");
    browser.comes_to_show("#shares .u-legend", "75%");
    for place in ["#groups", "#shares .u-legend", "#sources"] {
        browser.comes_to_show(place, MARKUP);
    }
    browser.run("const menu = document.querySelector('#shares select'); menu.value = 'calls'; menu.onchange()");
    browser.comes_to_show("#shares .u-legend", "9.0%");

    let open =
        |id: &str| browser.run(&format!("document.querySelector('[data-id=\"{id}\"]').click()"));
    open("sweep");
    browser.comes_to_show("dialog", "its priority is -1, and priority 0 takes the last of tokens");
    open("a/small");
    browser.comes_to_show("dialog", "Its max_rate is 10 requests/s");
    open("tokens");
    browser.comes_to_show("dialog", "a\t900 tokens/s\t75%");
    assert_eq!(browser.run("return document.images.length"), 1, "only the logo");
    browser.assert_no_script_failed();
}

#[test]
fn the_dashboard_folds_and_searches_thousands_of_groups() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start("");
    let source = |n| json!({ "id": format!("s{n}"), "group": format!("tenants/t{n}") });
    let network = json!({
        "links": [{ "id": "a", "capacity": 6000 }],
        "groups": [{ "id": "tenants", "open": true, "paths": [["a"]] }],
        "sources": (0..3000).map(source).collect::<Vec<_>>(),
    });
    server.apply(&network.to_string(), "").ok();
    browser.open(&server, "");
    browser.comes_to_show("#groups .count", "3,001 groups");
    let rows = || browser.run("return document.querySelectorAll('#groups tbody tr').length");
    assert_eq!(rows(), 1);
    browser.run("document.querySelector('#groups [data-fold]').click()");
    browser.comes_to_show("#groups tbody", "and 2,980 more");
    assert_eq!(rows(), 22);
    browser.run(
        "const box = document.querySelector('#groups input'); box.value = 'T2999'; box.oninput()",
    );
    browser.comes_to_show("#groups tbody", "tenants/t2999\t1\t2 bit/s");
    browser.assert_no_script_failed();
}

#[test]
fn the_dashboard_asks_for_a_token_and_keeps_to_its_network() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start("--auth");
    server
        .apply(
            "links = [{ id = 'uplink', capacity = 1 }]",
            &format!("--network wan --token {}", server.token("root --role admin")),
        )
        .ok();
    browser.open(&server, "");
    browser.comes_to_show("#login", "needs a token");
    let secret = server.token("screen --role viewer --network wan");
    browser.run(&format!("document.querySelector('#token').value = '{secret}'; document.querySelector('#login button').click()"));
    browser.comes_to_show("#links", "uplink");
    server.run("token revoke screen").ok();
    browser.comes_to_show("#state", "revoked");
    browser.assert_no_script_failed();
}

#[test]
fn the_dashboard_follows_its_network_to_another_server() {
    let Some((browser, mut fleet)) = Browser::start().zip(Fleet::start()) else { return };
    fleet.servers[0].apply("links = [{ id = 'uplink', capacity = 1 }]", "").ok();
    let owner = fleet.owner_of("default");
    browser.open(&fleet.servers[owner], "");
    browser.comes_to_show("#state", &fleet.servers[owner].address);
    fleet.servers[owner].process.end_by(Signal::KILL);
    browser.comes_to_show("#state", &fleet.servers[1 - owner].address);
    browser.comes_to_show("#links", "uplink");
    browser.assert_no_script_failed();
}

#[test]
fn the_dashboard_streams_through_stock_nginx_from_a_server_that_is_not_the_owner() {
    let Some((browser, fleet)) = Browser::start().zip(Fleet::start()) else { return };
    fleet.servers[0].apply("links = [{ id = 'uplink', capacity = 4 }]", "").ok();
    let other = 1 - fleet.owner_of("default");
    let Some(proxy) = Proxy::nginx_with(STOCK_NGINX, &fleet.servers[other..]) else { return };
    browser.open_at(&proxy.web, "");
    browser.comes_to_show("#links", "uplink");
    let _source = proxy.spawn("source --id job --path uplink");
    browser.comes_to_show("#links tbody", "100%\t4 bit/s\t0.25");
    browser.comes_to_show("#sources", "job");
    let calls = "return performance.getEntriesByType('resource').filter(({ name }) => name.includes('ListSources'))";
    let hosts = browser.run(&format!("{calls}.map(({{ name }}) => new URL(name).host)"));
    assert_eq!(hosts[0], proxy.web);
    browser.assert_no_script_failed();
}

#[test]
fn the_dashboard_behind_nginx_leaves_an_owner_that_hangs() {
    let Some((browser, fleet)) = Browser::start().zip(Fleet::start()) else { return };
    let Some(proxy) = Proxy::nginx(&fleet.servers) else { return };
    proxy.apply("links = [{ id = 'uplink', capacity = 1 }]").ok();
    let owner = fleet.owner_of("default");
    browser.open_at(&proxy.web, "");
    browser.comes_to_show("#state", &fleet.servers[owner].address);
    browser.comes_to_show("#links", "uplink");
    fleet.servers[owner].process.signal(Signal::STOP);
    // The dialog's calls hang too, and take all the connections that the browser has left.
    browser.run("document.querySelector('#links [data-id=uplink]').click()");
    browser.comes_to_show("#state", &fleet.servers[1 - owner].address);
}

#[test]
fn an_admin_sets_and_clears_an_override_on_a_phone_with_the_keyboard_alone() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start("--auth");
    let [admin, viewer] =
        ["root --role admin", "screen --role viewer"].map(|terms| server.token(terms));
    let sources = "sources = [{ id = 'shop', group = 'web' }, { id = 'dump', group = 'backups' }]";
    server.apply(&format!("{}\n{sources}", calendar::TEAMS), &format!("--token {admin}")).ok();
    browser.become_a_phone();
    browser.open(&server, "");
    browser.comes_to_show("#login", "needs a token");
    browser.type_keys(&format!("{viewer}{ENTER}"));
    browser.comes_to_show("#health", "Nothing is wrong");
    browser.comes_to_show("#full", "web +800 kbit/s");
    browser.comes_to_show("#held", "backups\t4 Mbit/s\thas its share of up");
    let fits = || {
        let wide = "document.documentElement.scrollWidth > 360";
        assert_eq!(browser.run(&format!("return {wide} || [...document.querySelectorAll('dialog, #full, #held')].some((it) => it.scrollWidth > it.clientWidth)")), false);
    };
    fits();

    let fill = |name: &str, keys: &str| {
        browser.tab_to(&format!("[name={name}]"));
        browser.type_keys(keys);
    };
    browser.tab_to("#full [data-id=up]");
    browser.type_keys(ENTER);
    browser.comes_to_show("dialog", "Override it for a while");
    fits();
    fill("capacity", "0M");
    fill("reason", &format!("{MARKUP}{ENTER}"));
    browser.comes_to_show("dialog [role=alert]", "this needs admin");
    browser.type_keys(&format!("{admin}{ENTER}"));
    browser.comes_to_show("#overrides", MARKUP);
    browser.comes_to_show("#troubles", "1 link down: up");
    browser.comes_to_show("#held", "up has no room");
    fits();

    browser.tab_to("#overrides [data-id=up]");
    browser.type_keys(ENTER);
    browser.comes_to_show("dialog", "It is overridden with capacity 0 bit/s");
    fill("clear", ENTER);
    browser.comes_to_show("dialog [role=alert]", "this needs admin");
    browser.type_keys(&admin);
    fill("clear", ENTER);
    browser.comes_to_show("#health", "Nothing is wrong");
    assert_eq!(browser.run("return document.images.length"), 1, "only the logo");
    browser.assert_no_script_failed();
}

#[test]
fn the_first_screen_answers_for_a_thousand_links() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start("");
    let link = |n: u32| json!({ "id": format!("l{n}"), "capacity": 2000 - n, "from": format!("n{}", n / 2), "to": format!("n{}", n + 1) });
    let source = |n| json!({ "id": format!("s{n}"), "paths": [[format!("l{n}")]] });
    let network = json!({ "links": Vec::from_iter((0..1000).map(link)), "sources": Vec::from_iter((0..1000).map(source)) });
    server.apply(&network.to_string(), "").ok();
    browser.open(&server, "");
    browser.comes_to_show("#full .count", "the first 6 of 1,000");
    browser.comes_to_show("#full tbody tr", "s999 +100.1 bit/s");
    browser.comes_to_show("#held", "has its share of l0");
    let is_in_sight = "['#health', '#full', '#held'].every((id) => document.querySelector(id).getBoundingClientRect().bottom < innerHeight)";
    assert_eq!(browser.run(&format!("return {is_in_sight}")), true);
    browser.assert_no_script_failed();
}
