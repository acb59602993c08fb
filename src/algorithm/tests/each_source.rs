//! `optimal` must hold for each source, however far apart the weights are.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::Value;

use super::{
    assert_near, method, network, optimum, priced_methods,
    random::{assemble, between, id},
    run, total_rates,
};
use crate::{
    algorithm::Outcome,
    model::{Link, Network, Source, Utility},
};

pub(crate) const VIDEO_AND_BACKUP: &str = r#"
    links = [{ id = "wide", capacity = "100M" }, { id = "thin", capacity = "10M" }]
    sources = [
      { id = "video", paths = [["wide"], ["thin"]], utility = { kind = "linear" }, max_rate = "50M" },
      { id = "backup", paths = [["thin"]] },
    ]"#;

const LIGHT_BESIDE_HEAVY: &str = r#"
    links = [{ id = "b", capacity = "1G" }, { id = "d", capacity = "1G" }]
    sources = [
      { id = "x", paths = [["b"]], utility = { kind = "log", weight = 1e4 } },
      { id = "y", paths = [["b", "d"]], utility = { kind = "log", weight = 1e6 } },
      { id = "z", paths = [["d"]] },
    ]"#;

/// Networks with their optimal rates, from the barrier method in `tests/fixtures/optima.py`.
pub(crate) fn known_optima() -> impl Iterator<Item = (Network, Vec<f64>)> {
    include_str!("../../../tests/fixtures/optima.jsonl").lines().map(|line| {
        let row: Value = serde_json::from_str(line).unwrap();
        (
            network(&row["network"].to_string()),
            serde_json::from_value(row["rates"].clone()).unwrap(),
        )
    })
}

/// Each curved utility's rate is within 1%. Straight ones may trade among themselves, so their rates are
/// added up by weight.
#[track_caller]
pub(crate) fn assert_optimal(network: &Network, found: &[f64], best: &[f64]) {
    let mut classes = BTreeMap::<u64, [f64; 2]>::new();
    for ((source, &found), &best) in network.sources.iter().zip(found).zip(best) {
        if let Utility::Linear { weight } = source.utility.canonical() {
            let sums = classes.entry(weight.to_bits()).or_default();
            *sums = [sums[0] + found, sums[1] + best];
        } else {
            assert!(
                (found / best - 1.0).abs() <= 0.01,
                "{} has {found} for {best} in {network:?}",
                source.id
            );
        }
    }
    for [found, best] in classes.into_values() {
        assert!(
            (found - best).abs() <= 0.01 * best + 1.0,
            "a class has {found} for {best} in {network:?}"
        );
    }
}

#[test]
fn a_heavy_source_leaves_the_path_that_a_light_one_needs() {
    let solution = optimum(&network(VIDEO_AND_BACKUP), "scaled", 1e-4);
    assert_near(&solution.result.rates, &[50e6, 0.0, 10e6], 1e-3, 1.0);
}

#[test]
fn a_light_source_gets_what_two_heavy_ones_leave() {
    // `x` and `z` each get what `y` leaves, so together they share the gigabit with it by weight.
    let light = 1e9 * 10_001.0 / 1_010_001.0;
    let rates = total_rates(&optimum(&network(LIGHT_BESIDE_HEAVY), "scaled", 1e-4));
    assert_near(&rates, &[light, 1e9 - light, light], 1e-3, 0.0);
}

#[test]
fn scaled_gives_each_source_its_rate_in_few_rounds() {
    for (network, best) in known_optima() {
        let solution = run(&network, &method("scaled", 1e-4), 400);
        assert_eq!(solution.outcome, Outcome::Optimal, "{network:?}");
        assert_optimal(&network, &total_rates(&solution), &best);
    }
}

#[test]
fn no_other_method_calls_a_wrong_rate_optimal() {
    let mut optimal = 0;
    for (network, best) in known_optima().take(25) {
        for name in priced_methods().filter(|&name| name != "scaled").chain(["iplux"]) {
            let solution = run(&network, &method(name, 1e-4), 1000);
            if solution.outcome == Outcome::Optimal {
                assert_optimal(&network, &total_rates(&solution), &best);
                optimal += 1;
            }
        }
    }
    assert!(optimal >= 10, "only {optimal} results were there to check");
}

#[test]
fn a_result_that_falls_short_names_the_starved_source() {
    let network = network(VIDEO_AND_BACKUP);
    let solution = run(&network, &method("scaled", 1e-4), 1);
    assert_eq!((solution.outcome, solution.furthest.is_some()), (Outcome::RoundLimit, true));

    // Here the gap is met, and only the check of each source shows that something is wrong.
    let solution = run(&network, &method("virtual-queue", 1e-2), 300);
    assert!(solution.result.progress.gap < 1e-2 && total_rates(&solution)[1] < 5e6);
    assert_eq!(solution.outcome, Outcome::RoundLimit);
    assert_eq!(solution.furthest.map(|furthest| furthest.source), Some(1));
}

/// Many small networks side by side are too large for the gap to prove anything.
#[test]
fn a_large_network_of_hard_parts_is_right_in_each() {
    let (mut links, mut sources, mut best) = (Vec::new(), Vec::new(), Vec::new());
    for (part, (network, rates)) in known_optima().take(100).enumerate() {
        let rename = |name: &str| id(&format!("{name}-"), part);
        links
            .extend(network.links.iter().map(|link| Link { id: rename(&link.id), ..link.clone() }));
        sources.extend(network.sources.iter().map(|source| {
            let paths =
                source.paths.iter().map(|path| path.iter().map(|link| rename(link)).collect());
            Source { id: rename(&source.id), paths: paths.collect(), ..Source::clone(source) }
        }));
        best.extend(rates);
    }
    let network = assemble(links, sources);
    assert_optimal(&network, &total_rates(&optimum(&network, "scaled", 1e-4)), &best);
}

/// The weights are so far apart that each class is served before the next, which gives the rates.
#[test]
fn a_thousand_linear_sources_in_three_classes_are_served_in_order() {
    let rng = &mut Rng::with_seed(0);
    let caps: Vec<_> = (0..1200).map(|_| between(rng, 1e6, 1e8)).collect();
    let sources = caps.iter().enumerate().map(|(n, &cap)| Source {
        utility: Utility::linear([1e6, 1e3, 1.0][n % 3]),
        max_rate: Some(cap),
        ..Source::new(id("s", n), vec![[id("l", n / 60)].into()])
    });
    let links: Vec<_> = (0..20).map(|n| Link::new(id("l", n), between(rng, 5e8, 3.5e9))).collect();
    let rates = total_rates(&optimum(&assemble(links.clone(), sources.collect()), "scaled", 1e-4));
    for ((link, rates), caps) in links.iter().zip(rates.chunks(60)).zip(caps.chunks(60)) {
        let mut left = link.capacity;
        for class in 0..3 {
            let sum = |values: &[f64]| values[class..].iter().step_by(3).sum::<f64>();
            assert_near(&[sum(rates)], &[sum(caps).min(left)], 1e-3, 1e-4 * link.capacity);
            left -= sum(caps).min(left);
        }
    }
}

#[test]
fn straight_utilities_share_a_tie_evenly_as_far_as_their_own_bounds_allow() {
    let network = network(
        r#"links = [{ id = "up", capacity = "1G" }, { id = "a", capacity = "400M" }, { id = "b", capacity = "10G" }]
        sources = [
          { id = "near", paths = [["up"]], utility = { kind = "linear" } },
          { id = "narrow", paths = [["a", "up"]], utility = { kind = "linear" } },
          { id = "wide", paths = [["b", "up"]], utility = { kind = "linear" }, max_rate = "350M" },
          { id = "small", paths = [["up"]], utility = { kind = "linear" }, max_rate = "100M" },
        ]"#,
    );
    let rates = total_rates(&optimum(&network, "scaled", 1e-4));
    assert_near(&rates, &[300e6, 300e6, 300e6, 100e6], 5e-3, 0.0);
}
