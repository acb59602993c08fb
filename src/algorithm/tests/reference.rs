//! Networks whose optimum is known from a closed form or from the papers.

use super::{assert_near, method, network, optimum, run, total_rates, tuned};
use crate::{algorithm::Outcome, model::Network};

/// To the printed digits for `scaled`, and to 2% for the papers' methods with their defaults.
#[track_caller]
fn assert_every_method_finds(network: &Network, rates: &[f64], prices: &[f64]) {
    let second_half = tuned("dual-subgradient", "averaging=second-half");
    for algorithm in
        super::priced_methods().chain(["iplux"]).map(|name| method(name, 1e-9)).chain([second_half])
    {
        println!("{:?}", algorithm.choice());
        let error = if algorithm.is_from_a_paper() { 0.02 } else { 3e-4 };
        let result = run(network, &algorithm, 30_000).result;
        assert_near(&result.rates, rates, error, error / 2.0);
        assert_near(&result.estimate.prices, prices, error, error / 2.0);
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
    assert!(
        matches!(&solution.outcome, Outcome::Infeasible(cause) if cause.contains("\"narrow\""))
    );
    assert_near(&total_rates(&solution), &[0.5, 1.5, 8.5], 1e-6, 0.0);
}

/// Table 5.1 of Koshal et al., with its capacities divided by `divisor`.
fn five_users(divisor: f64) -> Network {
    let mut network = network(include_str!("../../../examples/five-users.toml"));
    network.links.iter_mut().for_each(|link| link.capacity /= divisor);
    network
}

/// Each link's marginal cost at these rates, plus the multipliers of L2, L6 and L9.
fn prices_of_five_users([a, b, c, d, e]: [f64; 5], [l2, l6, l9]: [f64; 3]) -> Vec<f64> {
    let loads = [c, a + b, a, d, b + c, a + d, 0.0, e, b + c + d + e];
    loads
        .iter()
        .zip([0.0, l2, 0.0, 0.0, 0.0, l6, 0.0, 0.0, l9])
        .map(|(load, m)| 2.0 * load + m)
        .collect()
}

#[test]
fn the_case_study_of_koshal_et_al_as_printed_and_tight() {
    for (divisor, rates, multipliers, utility) in [
        (1.0, [0.7900, 0.0, 0.6124, 0.4234, 0.8405], [0.0; 3], 12.35343),
        (20.0, [0.7500, 0.0, 0.4329, 0.2500, 0.5671], [0.4614, 0.2529, 2.7471], 11.47046),
    ] {
        let network = five_users(divisor);
        assert_every_method_finds(&network, &rates, &prices_of_five_users(rates, multipliers));
        assert_near(
            &[optimum(&network, "scaled", 1e-9).result.progress.utility],
            &[utility],
            1e-6,
            0.0,
        );
    }
}

#[test]
fn the_regularised_methods_find_the_regularised_optimum_and_admit_its_gap() {
    for (divisor, rates, multipliers) in [
        (1.0, [0.7813, 0.0, 0.6083, 0.4238, 0.8296], [0.0; 3]),
        (20.0, [0.7575, 0.0, 0.4931, 0.2849, 0.6534], [0.0753, 0.4239, 1.8133]),
    ] {
        for name in ["primal-dual", "regularized-dual", "inexact-dual"] {
            let algorithm = tuned(name, "regularizer=0.1 dual_regularizer=0.1");
            let result = run(&five_users(divisor), &algorithm, 2000).result;
            assert_near(&result.estimate.rates, &rates, 0.0, 1e-4);
            assert_near(
                &result.estimate.prices,
                &prices_of_five_users(rates, multipliers),
                0.0,
                4e-4,
            );
            assert!(result.progress.gap > 1e-5);
        }
    }
}

#[test]
fn steps_that_are_too_long_are_warned_of_and_end_as_diverged_with_rates_that_fit() {
    for (name, settings) in [
        ("dual-subgradient", "step=100"),
        ("virtual-queue-gradient", "alpha=0.1"),
        ("primal-dual", "step=5"),
        ("regularized-dual", "dual_step=100"),
        ("inexact-dual", "step=5 inner_steps=3"),
    ] {
        let network = if name.contains("queue") {
            network(include_str!("../../../examples/two-links.toml"))
        } else {
            five_users(20.0)
        };
        let solution = run(&network, &tuned(name, settings), 20_000);
        assert_eq!(solution.outcome, Outcome::Diverged, "{name}: {:?}", solution.result.progress);
        assert_eq!(
            solution.analysis.warnings.len(),
            usize::from(name != "dual-subgradient"),
            "{name}"
        );
        let mut loads = solution.result.loads.iter().zip(&network.links);
        assert!(loads.all(|(load, link)| *load <= link.capacity * (1.0 + 1e-12)));
    }
}

#[test]
fn a_gradient_method_refuses_corners_and_names_another() {
    let network = network(
        "links = [{ id = 'a', capacity = 1 }]
        sources = [{ id = 's', paths = [['a']], utility = { kind = 'piecewise_linear', points = [[0, 0], [1, 1]] } }]",
    );
    let refusal =
        method("primal-dual", 1e-4).check([&*network.sources[0]]).unwrap_err().to_string();
    assert!(refusal.contains("source \"s\"") && refusal.contains("regularized-dual"), "{refusal}");
    assert_eq!(method("regularized-dual", 1e-4).check([&*network.sources[0]]), Ok(()));
}

#[test]
fn marginal_utilities_a_hundred_orders_apart_need_no_tuning() {
    for alpha in [4.0, 6.0, 8.0, 10.0] {
        let network = network(&format!(
            "links = [{{ id = 'a', capacity = 1e10 }}]
            sources = [{{ id = 's', paths = [['a']], utility = {{ kind = 'alpha_fair', alpha = {alpha} }} }}, {{ id = 't', paths = [['a']] }}]"
        ));
        let solution = run(&network, &method("scaled", 1e-4), 400);
        assert_eq!(solution.outcome, Outcome::Optimal, "{alpha}: {:?}", solution.result.progress);
        // The price is 1e-10, at which `s` wants this much.
        assert_near(&solution.result.rates, &[1e10f64.powf(1.0 / alpha), 1e10], 1e-2, 0.0);
        assert_near(&solution.result.rates[1..], &[1e10], 1e-4, 0.0);
    }
}

#[test]
fn a_price_that_climbs_from_far_too_low_is_not_taken_for_a_stall() {
    let network = network(
        "links = [{ id = 'free', capacity = 1e10 }, { id = 'paid', capacity = 5e9, congestion_cost = 1e-17 }]
        sources = [
          { id = 's', paths = [['paid']], utility = { kind = 'alpha_fair', alpha = 8 } },
          { id = 't', paths = [['free'], ['paid']], max_rate = 5e8 },
        ]",
    );
    assert_near(&total_rates(&optimum(&network, "scaled", 1e-4))[1..], &[5e8], 1e-4, 0.0);
}
