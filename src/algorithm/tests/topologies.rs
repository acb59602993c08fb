//! Real backbones, from the folder that `SHADOWPRICE_TOPOLOGIES` names, under seeded demands.

use std::path::PathBuf;

use fastrand::Rng;
use serde_json::Value;

use super::{
    method,
    random::{assemble, between, id},
    run,
};
use crate::{
    algorithm::Outcome,
    model::{Ends, Link, Source, Utility},
};

#[test]
#[ignore = "needs the folder that SHADOWPRICE_TOPOLOGIES names"]
fn real_backbones_are_solved_within_a_thousand_rounds() {
    let folder = std::env::var_os("SHADOWPRICE_TOPOLOGIES").map(PathBuf::from);
    let folder = folder.expect("SHADOWPRICE_TOPOLOGIES must name a folder of topologies");
    for name in ["B4", "UsCarrier", "Kdl", "ASN2k"] {
        let file = std::fs::read(folder.join(format!("node-link/{name}.json"))).unwrap();
        let topology: Value = serde_json::from_slice(&file).unwrap();
        let node = |value: &Value| id("n", value.as_u64().unwrap() as usize);
        let links =
            topology["links"].as_array().unwrap().iter().enumerate().map(|(n, edge)| Link {
                ends: Some((node(&edge["source"]), node(&edge["target"]))),
                ..Link::new(id("l", n), 1e6 * edge["capacity"].as_f64().unwrap())
            });
        let (nodes, rng) = (topology["nodes"].as_array().unwrap(), &mut Rng::with_seed(0));
        let sources = (0..500).map(|n| {
            let ends = rng.choose_multiple(nodes.iter(), 2);
            let weight = between(rng, 1.0, 10.0);
            Source {
                ends: Some(Ends {
                    from: node(&ends[0]["id"]),
                    to: node(&ends[1]["id"]),
                    max_paths: 3,
                }),
                utility: match n % 4 {
                    0 => Utility::Linear { weight: weight / 1e8 },
                    1 => Utility::AlphaFair { weight: weight * 1e8, alpha: 2.0 },
                    _ => Utility::log(weight),
                },
                max_rate: rng.bool().then(|| 10f64.powf(between(rng, 7.0, 10.0))),
                ..Source::new(id("s", n), Vec::new())
            }
        });
        let network = assemble(links.collect(), sources.collect());
        let solution = run(&network, &method("scaled", 1e-4), 1000);
        assert_eq!(solution.outcome, Outcome::Optimal, "{name}: {:?}", solution.result.progress);
    }
}
