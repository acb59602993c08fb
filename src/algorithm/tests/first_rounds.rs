//! Each method's first rounds, worked out by hand from its paper's equations.
//!
//! The network is one link of capacity 1 and two sources of utility `ln x`. They start at 1/2, at a
//! price of 0, and may take 2.

use super::{assert_near, network, run, tuned};
use crate::algorithm::Solution;

fn after(rounds: u64, algorithm: &str, settings: &str, first_source: &str) -> Solution {
    let network = network(&format!(
        "links = [{{ id = 'a', capacity = 1 }}]
        sources = [{{ id = 'x', paths = [['a']] {first_source} }}, {{ id = 'y', paths = [['a']] }}]"
    ));
    run(&network, &tuned(algorithm, settings), rounds)
}

#[track_caller]
fn assert_estimate(rounds: u64, algorithm: &str, settings: &str, rates: [f64; 2], price: f64) {
    let estimate = after(rounds, algorithm, settings, "").result.estimate;
    assert_near(&estimate.rates, &rates, 1e-12, 0.0);
    assert_near(&estimate.prices, &[price], 1e-12, 0.0);
}

#[test]
fn dual_subgradient() {
    // x(0) = 2 and λ = 0.5 · 3; then x(1) = 1 / 1.5 and λ = 1.5 + 0.5 · (4/3 − 1).
    assert_estimate(
        2,
        "dual-subgradient",
        "step=0.5",
        [(2.0 + 2.0 / 3.0) / 2.0; 2],
        (1.5 + 5.0 / 3.0) / 2.0,
    );
    // x(2) = 3/5 and λ = 5/3 + 0.5 · (6/5 − 1) = 53/30; then x(3) = 30/53 and λ = 53/30 + 0.5 · 7/53.
    let (rate, price) = ((0.6 + 30.0 / 53.0) / 2.0, 53.0 / 30.0 + 7.0 / 212.0);
    assert_estimate(4, "dual-subgradient", "step=0.5 averaging=second-half", [rate; 2], price);
}

#[test]
fn virtual_queue() {
    // 1/x = 2(x − 1/2) at x(0) = 1, so g = Q = 1. Then 1/x − 2 = 2(x − 1) at x(1) = √½.
    let excess = 2f64.sqrt() - 1.0;
    assert_estimate(
        2,
        "virtual-queue",
        "alpha=1",
        [(1.0 + 0.5f64.sqrt()) / 2.0; 2],
        1.0 + 2.0 * excess,
    );
}

#[test]
fn virtual_queue_gradient() {
    // x(0) = 1/2 + 2/4 = 1, so g = Q = 1. Then x(1) = 1 + (1 − 2)/4 = 3/4, g = 1/2 and Q = 3/2.
    assert_estimate(2, "virtual-queue-gradient", "alpha=2", [0.875; 2], 2.0);
}

#[test]
fn virtual_queue_linear() {
    let lone = network(
        "links = [{ id = 'a', capacity = 1 }]\nsources = [{ id = 'x', paths = [['a']], utility = { kind = 'quadratic', quadratic = 1 } }]",
    );
    // From x = 1 and an offer of 1: −2x = 2(x − 1) at x(0) = 1/2, so g = Q = −1/2 and the price is −1.
    // Then −2x + 1 = 2(x − 1/2) at x(1) = 1/2, where equation 25 would give a price of 0 and 1/4.
    let rate = |name| run(&lone, &tuned(name, "alpha=1"), 2).result.estimate.rates[0];
    assert_near(&[rate("virtual-queue-linear"), rate("virtual-queue")], &[0.5, 0.375], 1e-12, 0.0);
}

#[test]
fn dnfc() {
    // x(0) = 1/2 and y(0) = 1, so R = 1/2 and Z = 1. Then x(1) = 1/2 + 1/2, and 1/y − 1 = 2(y − 1) at
    // y(1) = 1. The link's Q = 1 and Y = 2.
    assert_estimate(2, "dnfc", "alpha=1", [1.0; 2], 2.0);
    // R = 1/2 and Z = 1/2. Then x(2) = 1 − (2 − 1/2)/2 = 1/4, so Q = 1/2 and Y = 0, and
    // 1/y − 1/2 = 2(y − 1) at y(2) = (3 + √41)/8.
    assert_estimate(3, "dnfc", "alpha=1", [(2.0 + (3.0 + 41f64.sqrt()) / 8.0) / 3.0; 2], 0.0);
}

#[test]
fn primal_dual() {
    // The steps are 0.1 and 0.2, and ν is 0.4 and 0.8. x(1) = 1/2 + α(2 − ν/2) = 0.68 and 0.82, and λ
    // stays 0, as it sees the rates before. Then λ(2) = 0.5 · (1.5 − 1).
    let second = [0.68 + 0.1 * (1.0 / 0.68 - 0.4 * 0.68), 0.82 + 0.2 * (1.0 / 0.82 - 0.8 * 0.82)];
    let settings = "step=0.1..0.2 regularizer=0.4..0.8 dual_step=0.5 dual_regularizer=0.1";
    assert_estimate(2, "primal-dual", settings, second, 0.25);
}

#[test]
fn regularized_dual() {
    // 1/x = x at x(0) = 1, so λ = 1.5. Then 1/x = 1.5 + x at x(1) = 1/2, and λ = 1.5 − 1.5 · 0.1 · 1.5.
    assert_estimate(
        2,
        "regularized-dual",
        "regularizer=1 dual_step=1.5 dual_regularizer=0.1",
        [0.5; 2],
        1.275,
    );
}

#[test]
fn inexact_dual() {
    // Two steps: 1/2 + 0.2 · (2 − 1/2) = 0.8, and 0.8 + 0.2 · (1.25 − 0.8) = 0.89. Then λ = 0.5 · 0.78.
    let settings = "step=0.2 regularizer=1 dual_step=0.5 dual_regularizer=0.1 inner_steps=2";
    assert_estimate(1, "inexact-dual", settings, [0.89; 2], 0.39);
}

#[test]
fn a_source_chooses_its_own_step_within_the_operators_range() {
    let first = |own: &str| after(1, "primal-dual", "step=0.1..0.2 regularizer=1", own);
    assert_near(&first(", step = 0.15").result.estimate.rates, &[0.725, 0.8], 1e-12, 0.0);
    let outside = first(", step = 9, regularizer = 1");
    assert_near(&outside.result.estimate.rates, &[0.8, 0.8], 1e-12, 0.0);
    assert!(
        outside.analysis.warnings.iter().any(|warning| warning.ends_with("operator's range: 1"))
    );
}
