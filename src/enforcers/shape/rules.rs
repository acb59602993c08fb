//! The nftables script that sorts packets into classes.
//!
//! A rule sets a packet's priority to the id of its class, which HTB obeys with no filter of its own.

use std::{fmt::Write, ops::RangeInclusive, path::Path};

use ipnet::IpNet;

use super::{
    class::{Class, Interface, Match},
    htb::HANDLE,
};

const CGROUPS: &str = "/sys/fs/cgroup";
/// On a host with both versions of cgroups, the second is mounted here below [`CGROUPS`].
const HYBRID: &str = "unified/";

/// Removes the table, whether or not it exists.
pub(super) fn removal(interface: &Interface) -> String {
    format!("add table inet shadowprice-{interface}\ndelete table inet shadowprice-{interface}\n")
}

/// Replaces the table in one transaction. `own_user` runs the shaper.
pub(super) fn script(interface: &Interface, classes: &[Class], own_user: u32) -> String {
    let mut matches: Vec<_> = classes
        .iter()
        .flat_map(|class| class.matches.iter().map(|(nth, test)| (nth, test, class.number)))
        .collect();
    matches.sort_by_key(|(nth, ..)| *nth);

    let mut script = format!("{}table inet shadowprice-{interface} {{\n", removal(interface));
    for hook in ["output", "forward"] {
        let is_local = hook == "output";
        _ = writeln!(script, "  chain {hook} {{");
        _ = writeln!(script, "    type filter hook {hook} priority 100; policy accept;");
        _ = writeln!(script, "    oifname != \"{interface}\" accept");
        if is_local {
            // These are the shaper's own calls, and its search for the server's address.
            _ = writeln!(script, "    meta priority {HANDLE:x}:0 accept");
            _ = writeln!(script, "    meta skuid {own_user} udp dport 53 accept");
        }
        // Without neighbour discovery nothing reaches a host at all, the server included.
        _ = writeln!(
            script,
            "    icmpv6 type {{ nd-neighbor-solicit, nd-neighbor-advert }} accept"
        );
        for (_, test, number) in &matches {
            if let Some(test) = expression(test, is_local) {
                _ = writeln!(script, "    {test} meta priority set {HANDLE:x}:{number:x} accept");
            }
        }
        script += "  }\n";
    }
    script + "}\n"
}

/// `None` if the match cannot apply: a forwarded packet has no owner, and a cgroup may not exist just now.
fn expression(test: &Match, is_local: bool) -> Option<String> {
    let ports = |end, ports: &RangeInclusive<u16>| {
        let range = if ports.len() > 1 { format!("-{}", ports.end()) } else { String::new() };
        format!("meta l4proto {{ tcp, udp, sctp }} th {end} {}{range}", ports.start())
    };
    Some(match test {
        Match::DestinationPorts(range) => ports("dport", range),
        Match::SourcePorts(range) => ports("sport", range),
        Match::Destination(IpNet::V4(network)) => format!("ip daddr {network}"),
        Match::Destination(IpNet::V6(network)) => format!("ip6 daddr {network}"),
        Match::Mark(mark) => format!("meta mark {mark:#x}"),
        Match::User(_) | Match::Cgroup(_) if !is_local => return None,
        Match::User(user) => format!("meta skuid {user}"),
        Match::Cgroup(path) => {
            let path = find_cgroup(path)?;
            let level = path.strip_prefix(HYBRID).unwrap_or(&path).split('/').count();
            format!("socket cgroupv2 level {level} \"{path}\"")
        }
    })
}

/// The path of a cgroup as `nft` wants it, if the cgroup exists.
pub(super) fn find_cgroup(path: &str) -> Option<String> {
    let exists = |path: &String| Path::new(CGROUPS).join(path).join("cgroup.controllers").exists();
    [path.into(), format!("{HYBRID}{path}")].into_iter().find(exists)
}
