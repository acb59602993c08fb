//! The network on which fleets are put through faults, its sources, and the load that they put on it.

use shadowprice::client::Source;

pub const CAPACITY: f64 = 100.0;
/// The clients with the lowest numbers stay throughout.
pub const RESIDENTS: usize = 6;
const LINKS: [&str; 2] = ["a", "b"];
const PATHS: [&[&str]; 3] = [&["a"], &["b"], &["a", "b"]];

/// The group `urgent` goes first on link `a`, up to this rate.
const URGENT_CAP: f64 = 20.0;
/// A unit of rate in the group `heavy` takes this much of link `b`.
const HEAVY_USE: f64 = 2.5;

/// The clients' links, and a spare one whose capacity tells one change from the next.
pub fn network_file(capacity: f64, spare: usize) -> String {
    let links = LINKS.map(|id| format!("{{ id = '{id}', capacity = {capacity} }}")).join(", ");
    format!("links = [{links}, {{ id = 'spare', capacity = {spare} }}]\n")
}

/// The rest of the file, for servers that know groups. Until it is applied, the members are turned away.
pub fn groups() -> String {
    format!(
        "groups = [
           {{ id = 'urgent', priority = 1, max_rate = {URGENT_CAP}, paths = [['a']] }},
           {{ id = 'heavy', uses = {{ b = {HEAVY_USE} }}, paths = [['a', 'b']] }},
         ]"
    )
}

pub fn source_id(client: usize) -> String {
    format!("s{client}")
}

pub fn source(client: usize) -> Source {
    let source = Source::new(source_id(client)).weight(1.0 + (client % 4) as f64);
    match group(client) {
        Some(group) => source.group(group),
        None => source.path(path(client).iter().copied()),
    }
}

/// Every second visitor is in a group.
fn group(client: usize) -> Option<&'static str> {
    let is_member = client >= RESIDENTS && client.is_multiple_of(2);
    is_member.then_some(if client.is_multiple_of(6) { "heavy" } else { "urgent" })
}

fn path(client: usize) -> &'static [&'static str] {
    match group(client) {
        Some("urgent") => &["a"],
        Some(_) => &["a", "b"],
        None => PATHS[client % PATHS.len()],
    }
}

/// How much of a link one unit of a client's rate takes.
fn use_of(client: usize, link: &str) -> f64 {
    match (group(client), link) {
        (Some("heavy"), "b") => HEAVY_USE,
        _ => f64::from(path(client).contains(&link)),
    }
}

/// The load on the fullest link or cap as a share of its size, if each client sends at its rate.
pub fn highest_use(rates: &[(usize, f64)]) -> f64 {
    let load = |link| rates.iter().map(|&(client, rate)| rate * use_of(client, link)).sum::<f64>();
    let fullest_link = LINKS.iter().map(|link| load(link) / CAPACITY).fold(0.0, f64::max);
    fullest_link.max(urgent_use(rates))
}

/// The rate of the group `urgent` as a share of its cap.
pub fn urgent_use(rates: &[(usize, f64)]) -> f64 {
    let members = rates.iter().filter(|(client, _)| group(*client) == Some("urgent"));
    members.map(|(_, rate)| rate).sum::<f64>() / URGENT_CAP
}
