//! The groups, priorities and uses of a simulation that has them.

use fastrand::Rng;

use super::LINKS;
use crate::{
    algorithm::tests::{
        random,
        random_policy::{add_priority, add_uses, policy_of},
    },
    model::{Group, Id, Priority, Source, Utility},
};

/// Each group that has a cap, with the cap. Caps never change, since a cut is allowed to overcommit.
pub(super) const CAPS: [(&str, f64); 3] = [("x", 3.0), ("x/in", 1.5), ("y", 2.0)];
const NAMED: [&str; 6] = ["x", "x/in", "y", "y/a", "y/b", "z"];

/// The same groups and caps each time, with other weights, priorities, paths and uses.
pub(super) fn groups(rng: &mut Rng) -> Vec<Group> {
    let group = |id: &'static str| {
        let mut model = random::source(rng, Id::fixed(id), LINKS);
        add_uses(rng, &mut model, 0.3);
        Group {
            weight: random::between(rng, 0.5, 4.0),
            max_rate: CAPS.iter().find(|(capped, _)| *capped == id).map(|&(_, cap)| cap),
            open: id == "y",
            priority: rng.bool().then(|| Priority::new(rng.i8(-1..=1)).unwrap()),
            uses: std::mem::take(&mut policy_of(&mut model).uses),
            paths: model.paths,
            ..Group::new(Id::fixed(id))
        }
    };
    ["x", "x/in", "y", "z"].map(group).into()
}

/// May give a source a priority, a group, and either uses of its own or its group's paths.
pub(super) fn vary(rng: &mut Rng, mut source: Source) -> Source {
    if rng.u8(..4) == 0 {
        add_priority(rng, &mut source);
    }
    if !source.private && rng.u8(..4) > 0 {
        source.utility = Utility::log(random::between(rng, 0.5, 4.0));
        policy_of(&mut source).group = rng.choice(NAMED).map(Id::fixed);
    }
    if source.group().is_some() && rng.bool() {
        source.paths.clear();
    } else {
        add_uses(rng, &mut source, 0.3);
    }
    source
}
