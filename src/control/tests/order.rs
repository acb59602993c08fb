//! A server's rates are the optimal ones, in whatever order the sources come.

use std::sync::Arc;

use super::bench::Bench;
use crate::{
    algorithm::{
        Phase,
        tests::{
            assert_near,
            each_source::{VIDEO_AND_BACKUP, assert_optimal, known_optima},
            random::id,
        },
    },
    control::Change,
    formats::read_network,
    model::{Network, Source, Utility},
};

/// The sources' target rates, once the first `together` have come at once and the others one by one.
fn targets_after_joins(network: &Network, together: usize) -> Vec<f64> {
    let mut bench = Bench::new("links = []");
    for count in together..=network.sources.len() {
        let mut so_far = network.clone();
        so_far.sources.truncate(count);
        bench.change(&Change::Apply(so_far)).unwrap();
    }
    assert_eq!(bench.controller.status().phase, Phase::Optimal, "{network:?}");
    let filter = Default::default();
    let views: Vec<_> = bench.controller.inspect().sources_after("", &filter).unwrap().collect();
    let target = |source: &Arc<Source>| {
        views.iter().find(|view| view.source.id == source.id).unwrap().target_rate
    };
    network.sources.iter().map(target).collect()
}

/// One link of 900, and so many `linear` sources on it.
fn linear_crowd(algorithm: &str, count: usize) -> Network {
    let file = format!("algorithm = '{algorithm}'\nlinks = [{{ id = 'l0', capacity = 900 }}]");
    let mut network = read_network(&file).unwrap();
    let source = |n| Source {
        utility: Utility::linear(1.0),
        ..Source::new(id("s", n), vec![[id("l", 0)].into()])
    };
    network.sources = (0..count).map(|n| source(n).into()).collect();
    network
}

#[test]
fn a_heavy_source_that_came_first_makes_room_for_a_light_one() {
    let network = read_network(VIDEO_AND_BACKUP).unwrap();
    assert_near(&targets_after_joins(&network, 1), &[50e6, 10e6], 1e-3, 0.0);
}

#[test]
fn sources_with_weights_far_apart_each_get_their_rate() {
    for (network, best) in known_optima().step_by(2) {
        assert_optimal(&network, &targets_after_joins(&network, 1), &best);
    }
}

#[test]
fn linear_sources_on_equal_terms_get_equal_rates() {
    for algorithm in ["scaled", "virtual-queue"] {
        assert_near(&targets_after_joins(&linear_crowd(algorithm, 3), 1), &[300.0; 3], 1e-3, 0.0);
    }
}

#[test]
fn latecomers_to_a_large_crowd_get_the_same_as_the_rest_up_to_their_caps() {
    let mut network = linear_crowd("scaled", 1000);
    Arc::make_mut(&mut network.sources[998]).max_rate = Some(0.4);
    Arc::make_mut(&mut network.sources[999]).max_rate = Some(5.0);
    let mut expected = vec![899.6 / 999.0; 1000];
    expected[998] = 0.4;
    assert_near(&targets_after_joins(&network, 995), &expected, 1e-4, 0.0);
}

#[test]
fn a_tie_between_different_paths_is_shared_evenly_in_any_order() {
    let mut network = read_network(
        "links = [{ id = 'up', capacity = 900 }, { id = 'a', capacity = 500 }, { id = 'b', capacity = 2000 }]
         sources = [{ id = 'x', paths = [['a', 'up']], utility = { kind = 'linear' } },
                    { id = 'y', paths = [['b', 'up']], utility = { kind = 'linear' } },
                    { id = 'z', paths = [['up']], utility = { kind = 'linear' } }]",
    )
    .unwrap();
    for _ in 0..3 {
        assert_near(&targets_after_joins(&network, 1), &[300.0; 3], 1e-3, 0.0);
        network.sources.rotate_left(1);
    }
}
