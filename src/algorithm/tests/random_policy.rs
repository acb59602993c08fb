//! Random groups, priorities and uses.

use fastrand::Rng;

use super::random::{self, between, id};
use crate::model::{Group, Id, Link, MethodChoice, Network, Policy, Priority, Source, Utility};

pub(crate) fn assemble(links: Vec<Link>, groups: Vec<Group>, sources: Vec<Source>) -> Network {
    Network::with_groups(Id::fixed("units"), MethodChoice::default(), links, groups, sources)
        .unwrap()
}

pub(crate) fn policy_of(source: &mut Source) -> &mut Policy {
    source.policy.get_or_insert_default()
}

/// A number from `10^-orders` to `10^orders`.
fn spread(rng: &mut Rng, orders: f64) -> f64 {
    10f64.powf(between(rng, -orders, orders))
}

/// Gives about half the links on its paths a use.
pub(crate) fn add_uses(rng: &mut Rng, source: &mut Source, orders: f64) {
    let links = source.paths.iter().flatten();
    let mut draw = || rng.bool().then(|| spread(rng, orders));
    let uses = links.filter_map(|link| Some((link.clone(), draw()?))).collect();
    policy_of(source).uses = uses;
}

pub(crate) fn add_priority(rng: &mut Rng, source: &mut Source) {
    policy_of(source).priority = Some(Priority::new(rng.i8(-1..=1)).unwrap());
}

/// Up to seven groups in up to three levels, of which some have caps.
pub(crate) fn groups(rng: &mut Rng, orders: f64) -> Vec<Group> {
    let mut groups = Vec::<Group>::new();
    for n in 0..rng.usize(1..=7) {
        let parent = groups.get(rng.usize(..2 * n + 1)).filter(|it| it.id.split('/').count() < 3);
        let prefix = parent.map_or("g".into(), |parent| format!("{}/g", parent.id));
        groups.push(Group {
            weight: spread(rng, orders),
            max_rate: (rng.u8(..3) == 0).then(|| between(rng, 1.5, 5.0)),
            ..Group::new(id(&prefix, n))
        });
    }
    groups
}

/// `log` sources in groups, with caps and floors that fit. Weights are up to `10^orders` from 1.
pub(crate) fn grouped(rng: &mut Rng, link_count: usize, orders: f64) -> Network {
    let links = (0..link_count).map(|n| Link::new(id("l", n), between(rng, 4.0, 12.0))).collect();
    let groups = groups(rng, orders);
    let sources = (0..rng.usize(1..=12)).map(|n| {
        let mut source = Source {
            utility: Utility::log(spread(rng, orders)),
            max_rate: rng.bool().then(|| between(rng, 0.15, 3.0)),
            ..random::source(rng, id("s", n), link_count)
        };
        if let Some(group) = groups.get(rng.usize(..=groups.len())) {
            policy_of(&mut source).group = Some(group.id.clone());
        }
        source
    });
    let sources = sources.collect();
    assemble(links, groups, sources)
}
