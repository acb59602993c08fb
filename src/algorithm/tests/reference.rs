//! Networks whose optimum is known from a closed form or from the papers' exercises.

use super::{assert_near, method, optimum, run, total_rates};
use crate::{
    algorithm::{Algorithm, Outcome},
    formats::read_network,
    model::Network,
};

fn network(text: &str) -> Network {
    read_network(text.as_bytes()).unwrap()
}

#[track_caller]
fn assert_every_method_finds(network: &Network, rates: &[f64], prices: &[f64]) {
    for (name, tolerance, error) in
        [("scaled", 1e-9, 1e-4), ("virtual-queue", 1e-5, 5e-3), ("dual-subgradient", 1e-4, 2e-2)]
    {
        let solution = optimum(network, name, tolerance);
        assert_near(&solution.result.rates, rates, error, error);
        assert_near(&solution.result.estimate.prices, prices, error, error);
    }
}

#[test]
fn two_links_in_a_row() {
    let network = network(include_str!("../../../examples/two-links.toml"));
    assert_every_method_finds(&network, &[1.0 / 3.0, 2.0 / 3.0, 2.0 / 3.0], &[1.5, 1.5]);
}

#[test]
fn exercise_5_of_neely_and_yu() {
    let network = network(
        r#"links = [{ id = "1", capacity = 1 }, { id = "2", capacity = 1.5 }]
        sources = [
          { id = "1", paths = [["1"]], max_rate = 1, utility = { weight = 1, offset = 1 } },
          { id = "2", paths = [["1", "2"]], max_rate = 1, utility = { weight = 2, offset = 1 } },
          { id = "3", paths = [["1", "2"]], max_rate = 1, utility = { weight = 3, offset = 1 } },
          { id = "4", paths = [["2"]], max_rate = 1, utility = { weight = 1, offset = 1 } },
        ]"#,
    );
    assert_every_method_finds(&network, &[0.0, 0.2, 0.8, 0.5], &[1.0, 2.0 / 3.0]);
}

#[test]
fn exercise_8_of_neely_and_yu() {
    let network = network(include_str!("../../../examples/multipath.toml"));
    assert_every_method_finds(&network, &[0.4, 0.6, 0.4, 0.4], &[5.0 / 7.0, 5.0 / 7.0, 2.0 / 7.0]);
}

#[test]
fn a_congestion_cost_is_in_the_price_of_a_link_that_is_not_full() {
    // 2 / x = 2 · 0.25 · x at x = 2.
    let network = network(
        r#"links = [{ id = "a", capacity = 10, congestion_cost = 0.25 }]
        sources = [{ id = "s", paths = [["a"]], utility = { weight = 2 } }]"#,
    );
    assert_every_method_finds(&network, &[2.0], &[1.0]);
}

#[test]
fn a_link_that_is_down_blocks_only_those_with_no_other_way() {
    let network = network(
        r#"links = [{ id = "down", capacity = 0 }, { id = "up", capacity = 4 }]
        sources = [{ id = "stuck", paths = [["down", "up"]] }, { id = "free", paths = [["down"], ["up"]] }]"#,
    );
    assert_every_method_finds(&network, &[0.0, 0.0, 4.0], &[0.0, 0.25]);
    let solution = optimum(&network, "scaled", 1e-9);
    assert!(solution.result.share(&solution.problem, 0).blocked);
    assert_near(&[solution.result.progress.utility], &[4f64.ln()], 1e-6, 0.0);
}

#[test]
fn floors_that_do_not_fit_shrink_in_proportion() {
    let network = network(
        r#"links = [{ id = "wide", capacity = 9 }, { id = "narrow", capacity = 2 }]
        sources = [
          { id = "a", paths = [["wide", "narrow"]], min_rate = 1 },
          { id = "b", paths = [["narrow"]], min_rate = 3 },
          { id = "c", paths = [["wide"]] },
        ]"#,
    );
    let solution = run(&network, &method("scaled", 1e-9), 1000);
    assert_eq!(solution.outcome, Outcome::Infeasible { link: 1 });
    assert_near(&total_rates(&solution), &[0.5, 1.5, 8.5], 1e-6, 0.0);
}

#[test]
fn the_first_rounds_follow_the_papers_equations() {
    // One link of capacity 1, and two sources of utility ln x that may take 2 and start at 1/2.
    let text = r#"links = [{ id = "a", capacity = 1 }]
        sources = [{ id = "x", paths = [["a"]] }, { id = "y", paths = [["a"]] }]"#;
    let estimate = |settings: &str| {
        let network = network(&format!("{settings}\n{text}"));
        run(&network, &Algorithm::new(&network.method).unwrap(), 2).result.estimate
    };

    // x(0) = 2 and λ = 0.5 · 3; then x(1) = 1 / 1.5 and λ = 1.5 + 0.5 · (4/3 − 1).
    let found = estimate("algorithm = 'dual-subgradient'\nparameters.step = 0.5");
    assert_near(&found.rates, &[(2.0 + 2.0 / 3.0) / 2.0; 2], 1e-12, 0.0);
    assert_near(&found.prices, &[(1.5 + 5.0 / 3.0) / 2.0], 1e-12, 0.0);

    // 1/x = 2(x − 1/2) at x(0) = 1, so g = Q = 1. Then 1/x − 2 = 2(x − 1) at x(1) = √½.
    let found = estimate("algorithm = 'virtual-queue'\nparameters.alpha = 1");
    let excess = 2f64.sqrt() - 1.0;
    assert_near(&found.rates, &[(1.0 + 0.5f64.sqrt()) / 2.0; 2], 1e-12, 0.0);
    assert_near(&found.prices, &[1.0 + 2.0 * excess], 1e-12, 0.0);
}
