//! What must hold on any network.

use fastrand::Rng;

use super::{
    assert_near, method, optimum, oracle,
    random::{self, assemble, between, id},
    run, total_rates,
};
use crate::{
    algorithm::{Algorithm, Outcome},
    model::{Link, Network, Source, Utility},
};

/// Random networks with Clarabel's optimum, leaving out the few on which it stalls.
fn solved_networks(count: u64) -> Vec<(Network, oracle::Optimum)> {
    let networks = (0..count).map(|seed| random::network(&mut Rng::with_seed(seed)));
    let solved: Vec<_> =
        networks.filter_map(|n| oracle::solve(&n, 0.0).map(|best| (n, best))).collect();
    assert!(solved.len() as f64 > 0.9 * count as f64, "Clarabel solved only {}", solved.len());
    solved
}

#[test]
fn scaled_agrees_with_clarabel_in_rates_and_prices() {
    for (network, best) in solved_networks(500) {
        let solution = optimum(&network, "scaled", 1e-9);
        assert_near(&total_rates(&solution), &best.rates, 2e-3, 1e-3);
        assert_near(&solution.result.estimate.prices, &best.prices, 2e-3, 1e-3);
        assert_near(&[solution.result.progress.utility], &[best.utility], 1e-6, 1e-5);
    }
}

#[test]
fn a_source_that_swamps_the_gap_does_not_cut_the_others_short() {
    for (network, best) in solved_networks(50) {
        let (mut links, bulk) = (network.links.clone(), id("bulk", 0));
        links.push(Link::new(bulk.clone(), 1e10));
        let mut sources: Vec<_> = network.sources.iter().map(|source| (**source).clone()).collect();
        if !sources.iter().all(|source| source.utility.is_strictly_concave()) {
            continue;
        }
        let utility = Utility::Linear { weight: 1.0 };
        sources.push(Source { utility, ..Source::new(bulk.clone(), vec![[bulk].into()]) });
        let rates = total_rates(&optimum(&assemble(links, sources), "scaled", 1e-4));
        assert_near(&rates[..best.rates.len()], &best.rates, 2e-3, 1e-3);
    }
}

/// Within 3% of each rate, or of a typical one for a rate that is small.
#[test]
fn every_method_finds_clarabels_rates_untuned_in_any_unit() {
    let mut misses = Vec::new();
    for (seed, (network, best)) in solved_networks(30).into_iter().enumerate() {
        let factor = [1.0, 1e9, 1e-6][seed % 3];
        let (network, typical) =
            (rescaled(&network, factor), best.rates.iter().sum::<f64>() / best.rates.len() as f64);
        for algorithm in every_method_for(&network, 1e-5) {
            let solution = run(&network, &algorithm, 100_000);
            let (rates, progress) = (total_rates(&solution), solution.result.progress);
            let error =
                |(rate, best): (&f64, &f64)| (rate / factor - best).abs() / best.max(typical);
            let worst = rates.iter().zip(&best.rates).map(error).fold(0.0, f64::max);
            misses.extend((worst > 0.03).then(|| {
                format!("{seed} {} {worst:.3} {progress:?}", algorithm.choice().algorithm)
            }));
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

fn every_method_for(network: &Network, tolerance: f64) -> impl Iterator<Item = Algorithm> {
    let all = super::priced_methods().chain(["iplux"]).map(move |name| method(name, tolerance));
    all.filter(|algorithm| algorithm.check(network.sources.iter().map(|source| &**source)).is_ok())
}

fn worth((rate, source): (&f64, &std::sync::Arc<Source>)) -> f64 {
    rate * source.utility.steepness(rate.max(1e-9))
}

#[test]
fn every_method_cut_short_gives_rates_that_fit_and_a_gap_that_is_a_bound() {
    for (seed, (network, best)) in solved_networks(100).into_iter().enumerate() {
        for algorithm in every_method_for(&network, 1e-14) {
            let name = &algorithm.choice().algorithm;
            let solution = run(&network, &algorithm, 1 + seed as u64 % 20);
            let (rates, result) = (total_rates(&solution), &solution.result);
            let mut by_path = result.rates.iter();
            let mut room: Vec<_> = network.links.iter().map(|link| link.capacity).collect();
            for (source, &rate) in network.sources.iter().zip(&rates) {
                assert!(rate >= source.min_rate && rate <= source.max_rate.unwrap_or(1e9) + 1e-12);
                for (path, rate) in source.paths.iter().zip(&mut by_path) {
                    path.iter().for_each(|link| room[link[1..].parse::<usize>().unwrap()] -= rate);
                }
            }
            assert!(room.iter().all(|&room| room > -1e-12), "{name} overloads {network:?}");

            let to_sources: f64 = rates.iter().zip(&network.sources).map(worth).sum();
            let prices = network.links.iter().zip(&result.estimate.prices);
            let to_links: f64 = prices.map(|(link, price)| link.capacity * price).sum();
            let bound = result.progress.gap * to_sources.max(to_links);
            assert!(
                best.utility - result.progress.utility <= bound + 1e-5,
                "{name} on {network:?}"
            );
        }
    }
}

/// The same problem, with rates counted in a unit `factor` times smaller.
fn rescaled(network: &Network, factor: f64) -> Network {
    let links = network.links.iter().map(|link| Link {
        capacity: link.capacity * factor,
        congestion_cost: link.congestion_cost / factor / factor,
        ..link.clone()
    });
    let sources = network.sources.iter().map(|source| Source {
        min_rate: source.min_rate * factor,
        max_rate: source.max_rate.map(|rate| rate * factor),
        utility: match source.utility {
            Utility::Log { weight, offset } => Utility::Log { weight, offset: offset * factor },
            Utility::AlphaFair { weight, alpha } => {
                Utility::AlphaFair { weight: weight * factor.powf(alpha - 1.0), alpha }
            }
            Utility::Linear { weight } => Utility::Linear { weight: weight / factor },
            Utility::Quadratic { linear, quadratic } => Utility::Quadratic {
                linear: linear / factor,
                quadratic: quadratic / factor / factor,
            },
            Utility::PiecewiseLinear { ref points } => Utility::PiecewiseLinear {
                points: points.iter().map(|&[rate, value]| [rate * factor, value]).collect(),
            },
        },
        ..Source::clone(source)
    });
    assemble(links.collect(), sources.collect())
}

#[test]
fn the_unit_changes_nothing() {
    for seed in 0..100 {
        let network = random::network(&mut Rng::with_seed(seed));
        // Ties make the answers of `dual-subgradient` jump, so a last digit can change its course.
        for name in ["scaled", "virtual-queue"] {
            let plain = run(&network, &method(name, 1e-4), 200);
            for factor in [1e-6, 1e9] {
                let other = run(&rescaled(&network, factor), &method(name, 1e-4), 200);
                let rates: Vec<_> = other.result.rates.iter().map(|rate| rate / factor).collect();
                let prices: Vec<_> =
                    other.result.estimate.prices.iter().map(|p| p * factor).collect();
                assert_eq!(other.result.progress.rounds, plain.result.progress.rounds);
                assert_near(&rates, &plain.result.rates, 1e-6, 1e-6);
                assert_near(&prices, &plain.result.estimate.prices, 1e-6, 1e-6);
            }
        }
    }
}

#[test]
fn capacities_from_a_millionth_to_a_quadrillion_share_one_network() {
    // Each link has two sources of its own, which share it as 1 to 3 to the power of 1 / alpha,
    // and those of the smaller links also cross the largest, where they count for nothing.
    let capacities = [1e-6, 1e-2, 1e3, 1e9, 1e15];
    for alpha in [0.0, 0.5, 1.0, 2.0, 4.0] {
        let links = capacities.iter().enumerate().map(|(n, &c)| Link::new(id("l", n), c)).collect();
        let sources = (0..10).map(|n| {
            let path = if n < 8 { vec![id("l", n / 2), id("l", 4)] } else { vec![id("l", 4)] };
            let weight = [1.0, 3.0][n % 2] * if n < 8 { 2.0 } else { 1.0 };
            Source {
                utility: Utility::AlphaFair { weight, alpha },
                ..Source::new(id("s", n), vec![path])
            }
        });
        let rates = total_rates(&optimum(&assemble(links, sources.collect()), "scaled", 1e-4));
        let lesser = 1.0 / (1.0 + 3f64.powf(1.0 / alpha));
        for (pair, capacity) in rates.chunks(2).zip(capacities) {
            let shares = [pair[0] / capacity, pair[1] / capacity];
            assert_near(&shares, &[lesser, 1.0 - lesser], 0.0, 0.01);
        }
    }
}

#[test]
fn the_most_extreme_valid_numbers_give_finite_rates_that_fit() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let network = random::network(rng);
        let mut power =
            |low: f64, high: f64| 10f64.powf(between(rng, low - 2.0, high + 2.0).clamp(low, high));
        let links = network.links.iter().map(|link| Link {
            capacity: power(-11.9, 18.0),
            congestion_cost: link.congestion_cost.ceil() * power(-99.9, 99.9),
            ..link.clone()
        });
        let links: Vec<_> = links.collect();
        let sources = network.sources.iter().map(|source| {
            let weight = power(-99.9, 99.9);
            let utility = match source.utility {
                Utility::Log { offset, .. } => {
                    Utility::Log { weight, offset: offset.min(1.0).ceil() * power(-11.9, 18.0) }
                }
                Utility::AlphaFair { .. } => Utility::AlphaFair { weight, alpha: power(-3.0, 1.0) },
                Utility::Quadratic { .. } => {
                    Utility::Quadratic { linear: weight, quadratic: power(-99.9, 99.9) }
                }
                _ => Utility::Linear { weight },
            };
            Source { utility, ..Source::clone(source) }
        });
        let network = assemble(links, sources.collect());
        for algorithm in every_method_for(&network, 1e-14).filter(Algorithm::has_coordinator) {
            let name = &algorithm.choice().algorithm;
            let solution = run(&network, &algorithm, 100);
            assert_ne!(solution.outcome, Outcome::Diverged, "{name} on {network:?}");
            let result = solution.result;
            assert!(result.progress.gap.is_finite() && result.progress.utility.is_finite());
            for (link, load) in network.links.iter().zip(result.loads) {
                assert!(load <= link.capacity * (1.0 + 1e-9), "{name} on {network:?}");
            }
        }
    }
}
