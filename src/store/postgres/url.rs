//! Splits a URL in libpq's form, which may name several hosts and so is not a URL to other parsers.

use percent_encoding::percent_decode_str;

use crate::store::error::{Result, StoreError};

/// One `name=value`. The user, the hosts and the other parts of a URL become these too.
pub(super) struct Pair {
    pub name: String,
    pub value: String,
}

/// `user:password@hosts/database?query`, with each part still encoded.
struct Parts<'a> {
    user: &'a str,
    password: &'a str,
    hosts: &'a str,
    database: &'a str,
    query: &'a str,
}

impl<'a> Parts<'a> {
    fn of(url: &'a str) -> Self {
        let rest = url.trim().split_once(':').unwrap_or_default().1;
        let (rest, query) = split(rest, '?');
        let (authority, database) = match rest.strip_prefix("//") {
            Some(rest) => split(rest, '/'),
            None => ("", rest),
        };
        let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = split(credentials, ':');
        Self { user, password, hosts, database: database.trim_start_matches('/'), query }
    }
}

/// Whether a password may have spilled into other parts of the URL, because it holds a `/` or a `?`
/// that is not encoded. No part of such a URL is safe to show.
pub(super) fn is_ambiguous(url: &str) -> bool {
    let Parts { database, query, .. } = Parts::of(url);
    let follows_a_colon = |(before, _): (&str, &str)| before.matches(':').count() > 1;
    (database.contains('@') || query.contains('@'))
        && url.rsplit_once('@').is_some_and(follows_a_colon)
}

/// The hosts and the database, if they are safe to show.
pub(in crate::store) fn place(url: &str) -> Option<String> {
    let Parts { hosts, database, .. } = Parts::of(url);
    // Without its `@`, `user:password` looks like a host and a port.
    let has_ports =
        hosts.split(',').all(|host| host_and_port(host).1.chars().all(char::is_numeric));
    (has_ports && !is_ambiguous(url) && !database.contains(['=', ':']))
        .then(|| format!("{hosts}/{database}"))
}

/// The parameters in order. A later one overrides an earlier one of the same name.
pub(super) fn pairs(url: &str) -> Result<Vec<Pair>> {
    let Parts { user, password, hosts, database, query } = Parts::of(url);
    let (hosts, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(host_and_port).unzip();
    let ports = if ports.iter().all(|port| port.is_empty()) { Vec::new() } else { ports };
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts),
        ("port", &ports),
        ("dbname", database),
    ];
    let mut pairs = Vec::new();
    for (name, value) in parts.into_iter().filter(|(_, value)| !value.is_empty()) {
        pairs.push(Pair { name: name.into(), value: decode(value)? });
    }
    for (index, pair) in query.split('&').enumerate().filter(|(_, pair)| !pair.is_empty()) {
        let pair = pair.replace('+', " ");
        let (name, value) = pair.split_once('=').ok_or_else(|| {
            StoreError::Settings(format!("parameter {} of the URL has no \"=\"", index + 1))
        })?;
        pairs.push(Pair { name: decode(name)?, value: decode(value)? });
    }
    Ok(pairs)
}

fn host_and_port(text: &str) -> (&str, &str) {
    match text.strip_prefix('[').and_then(|text| text.split_once(']')) {
        Some((address, port)) => (address, port.strip_prefix(':').unwrap_or(port)),
        None => split(text, ':'),
    }
}

fn split(text: &str, separator: char) -> (&str, &str) {
    text.split_once(separator).unwrap_or((text, ""))
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8().ok().filter(|text| !text.contains('\0'));
    decoded.map(String::from).ok_or_else(|| {
        StoreError::Settings("the URL encodes a zero byte, or bytes that are not UTF-8".into())
    })
}

#[cfg(test)]
mod tests {
    fn read(url: &str) -> String {
        let pairs = super::pairs(url).unwrap().into_iter();
        pairs.map(|pair| format!("{}={}", pair.name, pair.value)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn every_part_becomes_a_parameter() {
        assert_eq!(read("postgres://"), "");
        assert_eq!(read("postgres://%2Frun%2Fpg/db?port=1"), "host=/run/pg dbname=db port=1");
        assert_eq!(read("postgres://me:a@b+%2F#@[::1]"), "user=me password=a@b+/# host=::1");
        assert_eq!(read("postgresql://a:1,[::1]:2,c/"), "host=a,::1,c port=1,2,");
        assert_eq!(read("postgres:///?options=-c+a%3Db&"), "options=-c a=b");
    }
}
