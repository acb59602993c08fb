//! What the user says is to be shaped. Everything here is safe to put in a script for `tc` or `nft`.

use std::{collections::BTreeSet, fmt, net::IpAddr, ops::RangeInclusive, str::FromStr};

use ipnet::IpNet;

use crate::model::{Group, Id, did_you_mean};

const KINDS: [&str; 6] = ["dport", "sport", "dst", "uid", "cgroup", "mark"];
/// The numbers that classes may have. Each is also the handle of the class's queue.
const NUMBERS: RangeInclusive<u16> = 0x10..=0x4fff;
const MAX_CLASSES: usize = 1000;
const MAX_INTERFACE_BYTES: usize = 15;

/// The name of a network interface.
#[derive(Clone)]
pub(crate) struct Interface(String);

/// One `GROUP=MATCH`.
#[derive(Clone)]
pub(crate) struct Selector {
    group: Id,
    test: Match,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Match {
    DestinationPorts(RangeInclusive<u16>),
    SourcePorts(RangeInclusive<u16>),
    Destination(IpNet),
    User(u32),
    /// Its path below `/sys/fs/cgroup`.
    Cgroup(String),
    Mark(u32),
}

/// The traffic of one group.
#[derive(Clone)]
pub(crate) struct Class {
    pub group: Id,
    /// It follows from the group's name, so that a class is found again after a crash.
    pub(super) number: u16,
    /// Each has its position among all the selectors, since the first to match decides.
    pub(super) matches: Vec<(usize, Match)>,
}

impl Class {
    /// One class for each group.
    pub fn gather(selectors: Vec<Selector>) -> Result<Vec<Self>, String> {
        let (mut classes, mut taken) = (Vec::<Self>::new(), BTreeSet::new());
        for (position, Selector { group, test }) in selectors.into_iter().enumerate() {
            if let Some(class) = classes.iter_mut().find(|class| class.group == group) {
                class.matches.push((position, test));
            } else if classes.len() == MAX_CLASSES {
                return Err(format!("an interface may have at most {MAX_CLASSES} groups"));
            } else {
                let hash =
                    group.bytes().fold(0, |sum, byte| (31 * sum + usize::from(byte)) % 20_441);
                let number = NUMBERS.cycle().skip(hash).find(|&number| taken.insert(number));
                let (number, matches) = (number.unwrap_or_default(), vec![(position, test)]);
                classes.push(Self { group, number, matches });
            }
        }
        Ok(classes)
    }
}

impl FromStr for Selector {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (group, test) =
            text.split_once('=').ok_or("expected GROUP=MATCH, as in backups=uid:34")?;
        let group = Group::parse_id(group).map_err(|invalid| format!("the group {invalid}"))?;
        Ok(Self { group, test: test.parse()? })
    }
}

impl FromStr for Match {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (kind, value) = text.split_once(':').unwrap_or((text, ""));
        let (test, expected) = match kind {
            "dport" => {
                (ports(value).map(Self::DestinationPorts), "a port, or a range such as 8000-8099")
            }
            "sport" => {
                (ports(value).map(Self::SourcePorts), "a port, or a range such as 8000-8099")
            }
            "dst" => (
                network(value).map(Self::Destination),
                "an address, or a network such as 10.0.0.0/8",
            ),
            "uid" => {
                (value.parse().ok().map(Self::User), "a user's number, which `id -u USER` prints")
            }
            "cgroup" => {
                (cgroup(value).map(Self::Cgroup), "a path such as system.slice/backup.service")
            }
            "mark" => (number(value).map(Self::Mark), "a number, such as 7 or 0x10"),
            _ => {
                let (kinds, hint) = (KINDS.join(", "), did_you_mean(kind, KINDS));
                return Err(format!("a match begins with one of {kinds}, not {kind:?}{hint}"));
            }
        };
        test.ok_or_else(|| format!("{kind} needs {expected}, not {value:?}"))
    }
}

fn ports(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    Some(first.parse().ok()?..=last.parse().ok()?).filter(|ports| !ports.is_empty())
}

fn network(text: &str) -> Option<IpNet> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok().map(|it| it.trunc())
}

fn number(text: &str) -> Option<u32> {
    text.strip_prefix("0x").map_or(text.parse(), |digits| u32::from_str_radix(digits, 16)).ok()
}

fn cgroup(text: &str) -> Option<String> {
    let path = text.strip_prefix("/sys/fs/cgroup/").unwrap_or(text).trim_matches('/');
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.@:\\".contains(c);
    let is_name = |part: &str| !["", ".", ".."].contains(&part) && part.chars().all(is_plain);
    path.split('/').all(is_name).then(|| path.into())
}

impl FromStr for Interface {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let is_plain = name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it));
        if is_plain && (1..=MAX_INTERFACE_BYTES).contains(&name.len()) {
            Ok(Self(name.into()))
        } else {
            Err(
                "expected a name such as eth0, of up to 15 letters, digits, dots, dashes and underscores",
            )
        }
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_that_could_end_a_rule_is_taken_for_a_match() {
        for text in [
            "cgroup:a\" drop",
            "cgroup:../etc",
            "uid:1;flush",
            "dport:9-8",
            "dst:a.b",
            "mark:",
            "x",
        ] {
            assert!(text.parse::<Match>().is_err(), "{text}");
        }
        assert_eq!(
            "dst:2001:db8::1/32".parse(),
            Ok(Match::Destination("2001:db8::/32".parse().unwrap()))
        );
        assert_eq!("mark:0x10".parse(), Ok(Match::Mark(16)));
    }

    #[test]
    fn groups_whose_names_hash_alike_get_different_classes() {
        let selectors = ["Aa=uid:1", "BB=uid:2", "Aa=uid:3"].map(|text| text.parse().unwrap());
        let classes = Class::gather(selectors.into()).unwrap();
        assert_eq!((classes.len(), classes[0].matches.len()), (2, 2));
        assert_eq!(classes[0].number + 1, classes[1].number);
    }
}
