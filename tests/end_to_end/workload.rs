//! The network on which fleets are put through faults, its sources, and the load that they put on it.

use shadowprice::client::Source;

pub const CAPACITY: f64 = 100.0;
const LINKS: [&str; 2] = ["a", "b"];
const PATHS: [&[&str]; 3] = [&["a"], &["b"], &["a", "b"]];

/// The clients' links, and a spare one whose capacity tells one change from the next.
pub fn network_file(capacity: f64, spare: usize) -> String {
    let links = LINKS.map(|id| format!("{{ id = '{id}', capacity = {capacity} }}")).join(", ");
    format!("links = [{links}, {{ id = 'spare', capacity = {spare} }}]")
}

pub fn source_id(client: usize) -> String {
    format!("s{client}")
}

pub fn source(client: usize) -> Source {
    Source::new(source_id(client))
        .path(path(client).iter().copied())
        .weight(1.0 + (client % 4) as f64)
}

fn path(client: usize) -> &'static [&'static str] {
    PATHS[client % PATHS.len()]
}

/// The load on the fullest link as a share of its capacity, if each client sends at its rate.
pub fn highest_use(rates: &[(usize, f64)]) -> f64 {
    let load = |link| {
        let users = rates.iter().filter(|(client, _)| path(*client).contains(link));
        users.map(|(_, rate)| rate).sum::<f64>()
    };
    LINKS.iter().map(|link| load(link) / CAPACITY).fold(0.0, f64::max)
}
